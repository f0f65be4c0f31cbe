// The Rust SDK's records of Olm and Megolm sessions, and of rooms.
import { KEY_LENGTH } from "../../../crypto/public-key.js";
import { propertyOf } from "../../../encoding/arguments.js";
import { encodeBase64 } from "../../../encoding/base64.js";
import { OlmError } from "../../../errors.js";
import { MEGOLM } from "../../../matrix/formats/names.js";
import { entriesOf, field, itemsOf } from "../../../matrix/formats/fields.js";
import type { Evidence, SenderLevel } from "../../../matrix/machine/rooms/records.js";
import { bytes, id, oddRecord, optionalText, optionalWholeNumber, text, time, wholeNumber } from "../../fields.js";
import type { Found, FoundOutboundGroupSession, FoundRoomKey, Sharing } from "../../found.js";

function timeInSeconds(record: unknown, name: string): number {
  const seconds = propertyOf(record, name);
  return typeof seconds === "number" ? time({ [name]: 1000 * seconds }, name) : 0;
}

export const olmSession = (record: unknown): Found => ({
  kind: "olmSessions",
  pickle: propertyOf(record, "pickle"),
  theirIdentityKey: encodeBase64(bytes(record, "sender_key", KEY_LENGTH)),
  // Sending moves it too, so the session that comes first is the one that received last or the one that the SDK sent on.
  lastReceived: timeInSeconds(record, "last_use_time"),
});

const KNOWN_SENDERS = new Map<string, SenderLevel>([
  ["SenderUnverifiedButPreviouslyVerified", "broken"],
  ["VerificationViolation", "broken"],
  ["SenderKnown", "cross-signed"],
  ["SenderUnverified", "cross-signed"],
  ["SenderVerified", "verified"],
]);

/** Reads a `SenderData`. A kind that is new to us proves nothing. */
function evidenceIn(senderData: unknown): Evidence {
  const [first] = entriesOf(senderData);
  if (!first) return { level: "unknown", legacy: true };
  const [variant, data] = first;
  const legacy = propertyOf(data, "legacy_session") === true || undefined;
  if (variant === "DeviceInfo") {
    const keys = propertyOf(data, "device_keys");
    return { level: "unsigned", userId: id(keys, "user_id"), deviceId: id(keys, "device_id"), legacy };
  }
  const level = KNOWN_SENDERS.get(variant);
  if (!level) return { level: "unknown", legacy };
  return {
    level: propertyOf(data, "master_key_verified") === true ? "verified" : level,
    userId: id(data, "user_id"),
    deviceId: optionalText(data, "device_id"),
    signedBy: encodeBase64(bytes(data, "master_key", KEY_LENGTH)),
  };
}

export function roomKey(record: unknown, backedUpTo: string | undefined): FoundRoomKey {
  const sender = evidenceIn(propertyOf(record, "sender_data"));
  const { userId: forwarder, deviceId: forwarderDevice } = evidenceIn(propertyOf(record, "forwarder_data"));
  // Nothing tells a file from a backup or a forward, except that a key from a history bundle names who passed it on.
  const imported = forwarder === undefined ? "file" : "forwarded";
  // Legacy matrix-js-sdk, whose keys the SDK took over, trusted those from a file as well.
  const received = sender.legacy ? "confirmed" : "direct";
  return {
    kind: "roomKeys",
    pickle: propertyOf(record, "pickle"),
    roomId: text(record, "room_id"),
    sessionId: undefined,
    senderKey: text(record, "sender_key"),
    claimedEd25519Key: optionalText(propertyOf(record, "signing_key"), "ed25519"),
    forwardingChain: [],
    sharedHistory: propertyOf(record, "shared_history") === true,
    origin: propertyOf(record, "imported") === false ? received : imported,
    facts: { sender: { ...sender, forwarder, forwarderDevice }, backedUpTo },
  };
}

/** Reads a map from user to device to `ShareInfo`. Not to know who has a key is not to know when to replace it. */
function sharesIn(map: unknown) {
  const members = (value: unknown) => {
    if (typeof value !== "object" || value === null) throw oddRecord("The list of who has the key is malformed");
    return Object.entries(value);
  };
  return members(map).flatMap(([userId, devices]) =>
    members(devices).map(([deviceId, info]) => ({
      userId,
      deviceId,
      code: optionalText(info, "Withheld"),
      resets: optionalWholeNumber(propertyOf(info, "Shared"), "olm_wedging_index") ?? 0,
    })),
  );
}

function sharingOf(record: unknown): Sharing {
  const sent = sharesIn(propertyOf(record, "shared_with_set"));
  const unconfirmed = entriesOf(propertyOf(record, "requests")).flatMap(([, pair]) => sharesIn(itemsOf(pair)[1]));
  const shares = [...unconfirmed.map((share) => ({ ...share, resets: undefined })), ...sent];
  return {
    roomId: id(record, "room_id"),
    createdAt: timeInSeconds(record, "creation_time"),
    historyVisibility: optionalText(propertyOf(record, "settings"), "history_visibility"),
    holders: shares.filter(({ code }) => code === undefined),
    withheld: sent.flatMap(({ code, ...address }) => (code === undefined ? [] : { ...address, code })),
  };
}

/** One that has been invalidated must never be sent on again. */
export const outboundGroupSession = (record: unknown): FoundOutboundGroupSession | undefined =>
  propertyOf(record, "invalidated") === true
    ? undefined
    : { kind: "outboundGroupSessions", pickle: propertyOf(record, "pickle"), sharing: sharingOf(record) };

export function roomSettings(record: unknown, roomId: string | undefined): Found {
  if (roomId === undefined) throw oddRecord("The store has only a hash of the room's id, and no key of that room");
  if (text(record, "algorithm") !== MEGOLM)
    throw new OlmError("UNSUPPORTED_ALGORITHM", `The room does not use ${MEGOLM}`);
  const period = propertyOf(record, "session_rotation_period") ?? undefined;
  const milliseconds = period && 1000 * wholeNumber(period, "secs") + Math.floor(wholeNumber(period, "nanos") / 1e6);
  const settings = {
    rotationMessages: optionalWholeNumber(record, "session_rotation_period_messages"),
    rotationPeriodMs: typeof milliseconds === "number" ? Math.min(milliseconds, Number.MAX_SAFE_INTEGER) : undefined,
    onlyVerifiedDevices: propertyOf(record, "only_allow_trusted_devices") === true,
    encryptsState: propertyOf(record, "encrypt_state_events") === true,
  };
  return { kind: "roomSettings", roomId, settings };
}

export function withheldNotice(record: unknown): Found {
  const content = field(record, "content");
  const [roomId, sessionId, code] = [id(content, "room_id"), id(content, "session_id"), id(content, "code")];
  return { kind: "withheldNotices", roomId, sessionId, code, sender: id(record, "sender") };
}
