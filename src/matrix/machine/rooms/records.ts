import { choiceOf, flag, optionalInteger, optionalString, records, stringsOf, tableOf } from "../records/declare.js";

export interface RoomRecord {
  readonly sessionId: string;
  readonly createdAt: number;
  /**
   * Every device that may have the key, by its `addressKey`. The value is the device's `resets` when the server took
   * the key for it, or -1 until then.
   */
  readonly holders: Readonly<Record<string, number>>;
}

/** By room id: the Megolm session that we send on. */
export const roomRecords = /* @__PURE__ */ records<RoomRecord>("room", (room) => ({
  sessionId: room.string("sessionId"),
  createdAt: room.integer("createdAt"),
  holders: tableOf(room.get("holders"), (resets) => resets.integer()),
}));

export interface SharingRecord {
  /** It says nothing of any other session. */
  readonly sessionId: string;
  /** The room's `m.room.history_visibility` when the session was made, if we were told. */
  readonly historyVisibility?: string | undefined;
  /** Whether it is to be replaced when the key is next shared. */
  readonly isRetired?: boolean | undefined;
  /** How often the store had been found to be an old copy by then. */
  readonly restores: number;
  /** The ids of the messages in the outbox that carry its key, or that it is withheld. */
  readonly pending: readonly string[];
  /** By `addressKey`: the code that a device was told in place of the key. */
  readonly withheld: Readonly<Record<string, string>>;
}

/** By room id: more about the session that we send on. */
export const sharingRecords = /* @__PURE__ */ records<SharingRecord>("sharing", (sharing) => ({
  sessionId: sharing.string("sessionId"),
  historyVisibility: optionalString(sharing, "historyVisibility"),
  isRetired: flag(sharing, "isRetired") || undefined,
  restores: sharing.integer("restores"),
  pending: stringsOf(sharing.get("pending")),
  withheld: tableOf(sharing.get("withheld"), (code) => code.string()),
}));

/** By room id and session id: the user who sent us that room key. */
export const senderRecords = /* @__PURE__ */ records("sender", (fields) => fields.string());

/** From least trust to most. `broken` is a cross-signed device of a user whose verification was broken. */
export const SENDER_LEVELS = ["unknown", "unsigned", "broken", "cross-signed", "verified"] as const;

export type SenderLevel = (typeof SENDER_LEVELS)[number];

/** What has been proved about a room key's sender. It outlasts their device, and only ever grows. */
export interface Evidence {
  readonly userId?: string | undefined;
  readonly deviceId?: string | undefined;
  /** The master key that vouched for the device. */
  readonly signedBy?: string | undefined;
  readonly level: SenderLevel;
  /** Whether the key comes from a client that kept no evidence. */
  readonly legacy?: boolean | undefined;
  /** The user, and their device, who passed the key on with a room's history. */
  readonly forwarder?: string | undefined;
  readonly forwarderDevice?: string | undefined;
}

/** By room id and session id. */
export const evidenceRecords = /* @__PURE__ */ records<Evidence>("evidence", (fields) => ({
  userId: optionalString(fields, "userId"),
  deviceId: optionalString(fields, "deviceId"),
  signedBy: optionalString(fields, "signedBy"),
  level: choiceOf(fields.get("level"), SENDER_LEVELS) ?? "unknown",
  legacy: flag(fields, "legacy") || undefined,
  forwarder: optionalString(fields, "forwarder"),
  forwarderDevice: optionalString(fields, "forwarderDevice"),
}));

/** By room id, session id and message index: who sent the first event with that message, if its key named nobody. */
export const firstSenderRecords = /* @__PURE__ */ records("first-sender", (fields) => ({
  roomId: fields.string("roomId"),
  sender: fields.string("sender"),
}));

/** By those three and a user id: that user's event, if it carried a message that another's had carried first. */
export const rivalEventRecords = /* @__PURE__ */ records("rival-event", (fields) => ({
  roomId: fields.string("roomId"),
  eventId: fields.string("eventId"),
  timestamp: fields.integer("timestamp"),
}));

/** By room id, session id and sender. For `m.no_olm`, by sender and Curve25519 key, with no room or session. */
export const withheldRecords = /* @__PURE__ */ records("withheld", (fields) => ({
  roomId: optionalString(fields, "roomId"),
  sessionId: optionalString(fields, "sessionId"),
  sender: fields.string("sender"),
  code: fields.string("code"),
}));

export interface RoomSettings {
  readonly rotationMessages?: number | undefined;
  readonly rotationPeriodMs?: number | undefined;
  readonly onlyVerifiedDevices: boolean;
  readonly encryptsState: boolean;
}

/** By room id. Its presence says that the room is encrypted, with Megolm. */
export const settingsRecords = /* @__PURE__ */ records<RoomSettings>("settings", (fields) => ({
  rotationMessages: optionalInteger(fields, "rotationMessages"),
  rotationPeriodMs: optionalInteger(fields, "rotationPeriodMs"),
  onlyVerifiedDevices: flag(fields, "onlyVerifiedDevices"),
  encryptsState: flag(fields, "encryptsState"),
}));
