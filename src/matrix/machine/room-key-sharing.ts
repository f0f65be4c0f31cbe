// The Megolm session that we send on in a room: when it is replaced, and who has been given it.
import * as groups from "../../device/megolm/outbound.js";
import type { Transaction } from "../../storage/transaction.js";
import { OlmError } from "../../errors.js";
import { MEGOLM, ROOM_KEY_EVENT } from "../formats/algorithms.js";
import type { Context } from "./context.js";
import { field, type Fields } from "../formats/fields.js";
import { sendOverOlm, type Target, type Unreached } from "./olm-send.js";
import { isWithin } from "./pacing.js";
import { roomRecords, type RoomRecord } from "./records.js";
import { refusal } from "./refusal.js";
import { addRoomKeyFrom } from "./room-key-sender.js";
import { addressKey } from "./users.js";

const WEEK_MS = 7 * 24 * 60 * 60 * 1000;
const MAX_MESSAGES = 10_000;
const NOT_YET_SENT = -1;

export interface Rotation {
  readonly messages: number;
  readonly periodMs: number;
}

/** Room state is the server's word, so it cannot stretch a key's life past a week or 10,000 messages. */
export function rotationOf(encryption: Fields): Rotation {
  encryption.algorithm(MEGOLM, "algorithm");
  const setting = (name: string, usual: number, most: number) => {
    const value = encryption.get(name);
    return typeof value === "number" && !Number.isNaN(value) ? Math.max(1, Math.min(value, most)) : usual;
  };
  return {
    messages: setting("rotation_period_msgs", 100, MAX_MESSAGES),
    periodMs: setting("rotation_period_ms", WEEK_MS, WEEK_MS),
  };
}

export interface RoomSession {
  readonly room: RoomRecord;
  readonly sessionKey: string;
}

/**
 * The session to send on, which is new if the last is used up, too old, or known to a device that is not a target.
 * @param justShared A session that is not too old, however long sharing it took.
 */
export async function sessionFor(
  { self }: Context,
  tx: Transaction,
  roomId: string,
  targets: readonly Target[],
  rotation: Rotation,
  justShared: string | undefined,
): Promise<RoomSession> {
  const key = tx.key(roomRecords, roomId);
  const room = await tx.get(key);
  if (room) {
    // A migration that is run again drops the sessions that it finds.
    const current = await groups.getOutboundGroupSessionKey(tx, room.sessionId).catch(refusal);
    const allowed = new Set(targets.map(addressKey));
    const isUsable =
      !(current instanceof OlmError) &&
      current.chainIndex < rotation.messages &&
      (room.sessionId === justShared || isWithin(room.createdAt, rotation.periodMs)) &&
      Object.keys(room.holders).every((holder) => allowed.has(holder));
    if (isUsable) return { room, sessionKey: current.key };
    await discardSession(tx, roomId);
  }

  const sessionId = await groups.createOutboundGroupSession(tx);
  const { key: sessionKey } = await groups.getOutboundGroupSessionKey(tx, sessionId);
  const keysClaimed = { ed25519: self.ed25519 };
  const ownCopy = { roomId, senderKey: self.curve25519, sessionId, sessionKey, keysClaimed, origin: "own" };
  await addRoomKeyFrom(tx, self.userId, ownCopy);
  const created = { sessionId, createdAt: Date.now(), holders: {} };
  tx.put(key, created);
  return { room: created, sessionKey };
}

export async function discardSession(tx: Transaction, roomId: string): Promise<void> {
  const key = tx.key(roomRecords, roomId);
  const room = await tx.get(key);
  if (!room) return;
  groups.discardOutboundGroupSession(tx, room.sessionId);
  tx.delete(key);
}

export const hasKey = ({ holders }: RoomRecord, target: Target): boolean =>
  field(holders, addressKey(target)) === target.resets;

/** Before the key leaves: from now on these devices may have it, even if we never hear that it was sent. */
export function noteOffered(tx: Transaction, roomId: string, room: RoomRecord, targets: readonly Target[]): void {
  const added = targets.filter((target) => field(room.holders, addressKey(target)) === undefined);
  if (added.length > 0) putHolders(tx, roomId, room, added, () => NOT_YET_SENT);
}

function putHolders(
  tx: Transaction,
  roomId: string,
  room: RoomRecord,
  targets: readonly Target[],
  valueOf: (target: Target) => number,
): void {
  const changes = Object.fromEntries(targets.map((target) => [addressKey(target), valueOf(target)]));
  tx.put(tx.key(roomRecords, roomId), { ...room, holders: { ...room.holders, ...changes } });
}

/** Sends the key. A device counts as having it only once the server has accepted the request. */
export function shareKey(
  context: Context,
  roomId: string,
  { room: { sessionId }, sessionKey }: RoomSession,
  targets: readonly Target[],
): Promise<Unreached[]> {
  return sendOverOlm(context, targets, {
    type: ROOM_KEY_EVENT,
    content: { algorithm: MEGOLM, room_id: roomId, session_id: sessionId, session_key: sessionKey },
    onSent: (sent) =>
      context.database.transact(async (tx) => {
        const room = await tx.get(tx.key(roomRecords, roomId));
        if (room?.sessionId === sessionId) putHolders(tx, roomId, room, sent, ({ resets }) => resets);
      }),
  });
}
