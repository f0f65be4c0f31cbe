// Tying room keys to users, and keeping what was proved of their devices. OlmDevice knows only which keys sent one.
import { isTrusted, sharedHistoryIn, type RoomKey } from "../../../device/megolm/room-key.js";
import { withRoomKey, type OfferedRoomKey } from "../../../device/megolm/offered-key.js";
import { addRoomKey, sessionIdOfRoomKey } from "../../../device/megolm/room-keys.js";
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { MEGOLM } from "../../formats/names.js";
import { Fields, type JsonObject } from "../../formats/fields.js";
import { announce, type RoomKeyId } from "../changes.js";
import type { KnownDevice } from "../devices/records.js";
import { findDevice, getUser, type User } from "../devices/users.js";
import type { Machine } from "../machine.js";
import type { Receipt } from "../olm/records.js";
import { isCrossSigned } from "../trust/status.js";
import { evidenceRecords, SENDER_LEVELS, senderRecords, type Evidence, type SenderLevel } from "./records.js";

export const senderMismatch = (): OlmError =>
  new OlmError("SENDER_MISMATCH", "The session's room key came from another user than this event's sender");

/** How far a device is trusted today. */
export function levelOf(user: User, device: KnownDevice | undefined): SenderLevel {
  if (!device) return "unknown";
  if (!isCrossSigned(user, device)) return "unsigned";
  return user.verification === "unverified" ? "cross-signed" : user.verification;
}

const rank = (level: SenderLevel): number => SENDER_LEVELS.indexOf(level);

/** `stored` itself, unless what is known of the device today adds to it. */
function withEvidenceOf(
  stored: Evidence | undefined,
  user: User,
  device: KnownDevice | undefined,
): Evidence | undefined {
  if (!device) return stored;
  const before = stored?.userId === user.userId ? stored : undefined;
  const today = levelOf(user, device);
  // Once its owner has vouched for the device, nothing later changes what that meant when the key came.
  const level = before && rank(before.level) >= Math.min(rank(today), rank("cross-signed")) ? before.level : today;
  const signedBy = isCrossSigned(user, device) ? device.signedBy : (before?.signedBy ?? device.signedBy);
  if (before?.level === level && before.signedBy === signedBy && before.deviceId !== undefined) return before;
  return { userId: user.userId, deviceId: device.deviceId, signedBy, level, legacy: stored?.legacy };
}

/** Stores a room key that we made or were sent over Olm, with its user and what is known of the device. Gives its id. */
export function addRoomKeyFrom(tx: Transaction, user: User, offered: OfferedRoomKey): Promise<string> {
  return withRoomKey(offered, async (key) => {
    const sessionId = sessionIdOfRoomKey(key);
    const senderKey = tx.key(senderRecords, key.roomId, sessionId);
    const evidenceKey = tx.key(evidenceRecords, key.roomId, sessionId);
    await tx.load([senderKey, evidenceKey]);
    if ((tx.peek(senderKey) ?? user.userId) !== user.userId) throw senderMismatch();
    await addRoomKey(tx, key);
    tx.put(senderKey, user.userId);
    const evidence = withEvidenceOf(
      tx.peek(evidenceKey),
      user,
      findDevice(user, key.senderKey, key.keysClaimed.ed25519),
    );
    if (evidence) tx.put(evidenceKey, evidence);
    return sessionId;
  });
}

/** Takes in the payload of an `m.room_key`. Gives its content without the key. */
export async function takeRoomKey(
  { policy }: Machine,
  tx: Transaction,
  user: User,
  senderKey: string,
  payload: Receipt,
): Promise<JsonObject> {
  const fields = new Fields(payload.content, "BAD_EVENT", "The room key");
  fields.algorithm(MEGOLM, "algorithm");
  const roomId = policy.checksRoomIds ? fields.roomId("room_id") : fields.id("room_id");
  const sessionId = await addRoomKeyFrom(tx, user, {
    roomId,
    senderKey,
    sessionId: fields.string("session_id"),
    sessionKey: fields.string("session_key"),
    keysClaimed: { ed25519: payload.ed25519 },
    origin: "direct",
    sharedHistory: sharedHistoryIn((name) => fields.get(name)),
  });
  return { room_id: roomId, session_id: sessionId };
}

/** Who stands behind a room key. */
export interface KeySender {
  /** The user who sent us the key over Olm, if one did. */
  readonly owner: string | undefined;
  /** That user, or else the event's sender. */
  readonly user: User;
  /** Their device, if it gave us the key. Its `signedBy` is the one that was proved. */
  readonly device: KnownDevice | undefined;
  readonly evidence: Evidence;
}

type KeyFacts = RoomKeyId & Pick<RoomKey, "senderKey" | "keysClaimed" | "origin">;

export const senderRecordKeys = (tx: Transaction, { roomId, sessionId }: RoomKeyId) => ({
  sender: tx.key(senderRecords, roomId, sessionId),
  evidence: tx.key(evidenceRecords, roomId, sessionId),
});

/** Also stores what has been proved since the key was last used. */
export async function senderOf(
  machine: Machine,
  tx: Transaction,
  key: KeyFacts,
  eventSender: string,
  keys = senderRecordKeys(tx, key),
): Promise<KeySender> {
  await tx.load([keys.sender, keys.evidence]);
  const [owner, stored] = [tx.peek(keys.sender), tx.peek(keys.evidence)];
  const user = await getUser(machine, tx, owner ?? eventSender);
  const { senderKey: curve25519, keysClaimed, origin } = key;
  const { ed25519 } = keysClaimed;
  const unproved = { ...stored, deviceId: undefined, signedBy: undefined, level: "unknown" } as const;
  if (!isTrusted(origin) || ed25519 === undefined) return { owner, user, device: undefined, evidence: unproved };

  const known = findDevice(user, curve25519, ed25519);
  const evidence = withEvidenceOf(stored, user, known);
  if (evidence && evidence !== stored) {
    tx.put(keys.evidence, evidence);
    const { roomId, sessionId } = key;
    const hasRisen = stored !== undefined && evidence.level !== stored.level;
    if (hasRisen) announce(machine, tx, { type: "room-keys", keys: [{ roomId, sessionId, senderKey: curve25519 }] });
  }
  if (evidence?.deviceId === undefined || evidence.userId !== user.userId) {
    return { owner, user, device: undefined, evidence: unproved };
  }
  const { deviceId, signedBy } = evidence;
  return {
    owner,
    user,
    device: { listed: false, resets: 0, ...known, deviceId, ed25519, curve25519, signedBy },
    evidence,
  };
}
