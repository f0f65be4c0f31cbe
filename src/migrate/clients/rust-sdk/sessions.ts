// The Rust SDK's records of Olm and Megolm sessions.
import { KEY_LENGTH } from "../../../crypto/public-key.js";
import { propertyOf } from "../../../encoding/arguments.js";
import { encodeBase64 } from "../../../encoding/base64.js";
import { bytes, optionalText, text, time } from "../../fields.js";
import type { Found, FoundRoomKey } from "../../source.js";

const timeInSeconds = (record: unknown, name: string): number =>
  time({ [name]: 1000 * Number(propertyOf(record, name)) }, name);

export const olmSession = (record: unknown): Found => ({
  kind: "olmSessions",
  pickle: propertyOf(record, "pickle"),
  theirIdentityKey: encodeBase64(bytes(record, "sender_key", KEY_LENGTH)),
  // Sending moves it too, so the session that comes first is the one that received last or the one that the SDK sent on.
  lastReceived: timeInSeconds(record, "last_use_time"),
});

function originOf(record: unknown): FoundRoomKey["origin"] {
  // Nothing tells a file from a backup or a forward, except that a key from a history bundle names who forwarded it.
  if (propertyOf(record, "imported") !== false) return propertyOf(record, "forwarder_data") ? "forwarded" : "file";
  const senderData = propertyOf(record, "sender_data");
  const undecided = propertyOf(senderData, "UnknownDevice") ?? propertyOf(senderData, "DeviceInfo");
  // Legacy matrix-js-sdk, whose keys the SDK took over, trusted those from a file as well.
  return !senderData || propertyOf(undecided, "legacy_session") === true ? "confirmed" : "direct";
}

export const roomKey = (record: unknown): Found => ({
  kind: "roomKeys",
  pickle: propertyOf(record, "pickle"),
  roomId: text(record, "room_id"),
  sessionId: undefined,
  senderKey: text(record, "sender_key"),
  claimedEd25519Key: optionalText(propertyOf(record, "signing_key"), "ed25519"),
  forwardingChain: [],
  sharedHistory: propertyOf(record, "shared_history") === true,
  origin: originOf(record),
});
