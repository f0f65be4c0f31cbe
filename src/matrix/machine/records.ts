// What this layer keeps in the device's store, as sealed JSON. These layouts are permanent: see docs/matrix.md.
import { jsonRecords, type RecordType } from "../../storage/record-type.js";
import { entriesOf, Fields, itemsOf, type JsonObject } from "../formats/fields.js";
import type { DeviceAddress } from "./types.js";

function records<Value>(kind: string, parse: (fields: Fields) => Value): RecordType<Value> {
  const json = jsonRecords(`matrix-${kind}`);
  return { ...json, read: (reader) => parse(fieldsOf(json.read(reader))) };
}

const fieldsOf = (value: unknown): Fields => new Fields(value, "STORE_CORRUPTED", "The record");
const listOf = <Item>(value: unknown, parse: (fields: Fields) => Item): Item[] =>
  itemsOf(value).map((item) => parse(fieldsOf(item)));
const optionalString = (fields: Fields, name: string) =>
  fields.get(name) === undefined ? undefined : fields.string(name);
const optionalInteger = (fields: Fields, name: string) =>
  fields.get(name) === undefined ? undefined : fields.integer(name);
const address = (fields: Fields): DeviceAddress => ({
  userId: fields.string("userId"),
  deviceId: fields.string("deviceId"),
});

/** Whose device this is, and whether the server has its keys. */
export const selfRecord = records("self", (fields) => ({
  ...address(fields),
  published: fields.get("published") === true,
}));

/** The `signatures` of our device keys, once a self-signing key's is among them. */
export const ownSignaturesRecord = records("signatures", (fields) => fields.object());

export interface KnownDevice {
  deviceId: string;
  ed25519: string;
  curve25519: string;
  /** Whether it was in the latest list. One that is gone stays here, so that its id cannot come back with other keys. */
  listed: boolean;
  /** The master key whose self-signing key signed it. */
  signedBy?: string | undefined;
  /** How often our Olm session with it was replaced. Room keys sent before that may have been lost. */
  resets: number;
  repairedAt?: number | undefined;
  claimFailedAt?: number | undefined;
}

const DEVICE_FAULTS = [
  "BAD_RESPONSE",
  "BAD_SIGNATURE",
  "DEVICE_KEYS_CHANGED",
  "LIMIT_EXCEEDED",
  "UNSUPPORTED_ALGORITHM",
] as const;

export const deviceFault = (code: unknown) => DEVICE_FAULTS.find((known) => known === code) ?? "BAD_RESPONSE";

export interface UserRecord {
  /** How often the server has said that the list changed. */
  changes: number;
  /** What `changes` was when the query that gave this list was sent. */
  fetched?: number | undefined;
  queryFailedAt?: number | undefined;
  masterKey?: string | undefined;
  pinnedMasterKey?: string | undefined;
  devices: KnownDevice[];
  refused: { deviceId: string; code: (typeof DEVICE_FAULTS)[number] }[];
}

/** By user id. */
export const userRecords = records<UserRecord>("user", (user) => ({
  changes: user.integer("changes"),
  fetched: optionalInteger(user, "fetched"),
  queryFailedAt: optionalInteger(user, "queryFailedAt"),
  masterKey: optionalString(user, "masterKey"),
  pinnedMasterKey: optionalString(user, "pinnedMasterKey"),
  devices: listOf(user.get("devices"), (device) => ({
    deviceId: device.string("deviceId"),
    ed25519: device.string("ed25519"),
    curve25519: device.string("curve25519"),
    listed: device.get("listed") === true,
    signedBy: optionalString(device, "signedBy"),
    resets: device.integer("resets"),
    repairedAt: optionalInteger(device, "repairedAt"),
    claimFailedAt: optionalInteger(device, "claimFailedAt"),
  })),
  refused: listOf(user.get("refused"), (device) => ({
    deviceId: device.string("deviceId"),
    code: deviceFault(device.get("code")),
  })),
}));

/** By Curve25519 key: the Ed25519 key that its holder named in their latest Olm payload. */
export const ownerRecords = records("owner", (fields) => fields.string());

/** The devices that are owed a new Olm session. */
export const wedgedRecord = records("wedged", ({ value }) => listOf(value, address));

export interface RoomRecord {
  sessionId: string;
  createdAt: number;
  /**
   * Every device that may have the key, by the JSON of its user and device id. The value is the device's
   * `resets` when the server took the key for it, or -1 until then.
   */
  holders: Record<string, number>;
}

/** By room id: the Megolm session that we send on. */
export const roomRecords = records<RoomRecord>("room", (room) => ({
  sessionId: room.string("sessionId"),
  createdAt: room.integer("createdAt"),
  holders: Object.fromEntries(entriesOf(room.get("holders")).map(([key]) => [key, room.integer("holders", key)])),
}));

/** By room id and session id: the user who sent us that room key. */
export const senderRecords = records("sender", (fields) => fields.string());

/** What an Olm event held. For a room key, `content` has only the room and session id. */
export interface Receipt {
  type: string;
  content: JsonObject;
  ed25519: string;
}

/** By a hash of the event: what the Olm events of the latest sync held. */
export const receiptRecords = records<Receipt>("receipt", (fields) => ({
  type: fields.string("type"),
  content: fields.object("content"),
  ed25519: fields.string("ed25519"),
}));

/** The hashes under which there may be receipts. */
export const receiptIndexRecord = records("receipts", ({ value }) => listOf(value, (fields) => fields.string()));
