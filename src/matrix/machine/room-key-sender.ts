// Tying room keys to users. OlmDevice knows only which keys sent one.
import { addRoomKey, sessionIdOfRoomKey, withRoomKey, type OfferedRoomKey } from "../../device/megolm/room-keys.js";
import type { Transaction } from "../../storage/transaction.js";
import { OlmError } from "../../errors.js";
import { senderRecords } from "./records.js";

/** @throws {OlmError} `SENDER_MISMATCH` if another user sent us that room key. */
export async function checkSender(tx: Transaction, roomId: string, sessionId: string, userId: string): Promise<void> {
  if (((await tx.get(tx.key(senderRecords, roomId, sessionId))) ?? userId) !== userId) {
    throw new OlmError("SENDER_MISMATCH", "The session's room key came from another user than this event's sender");
  }
}

/** Stores a room key that we made or were sent over Olm, with its user. Returns its session id. */
export function addRoomKeyFrom(tx: Transaction, userId: string, offered: OfferedRoomKey): Promise<string> {
  return withRoomKey(offered, async (key) => {
    const sessionId = sessionIdOfRoomKey(key);
    await checkSender(tx, key.roomId, sessionId, userId);
    await addRoomKey(tx, key);
    tx.put(tx.key(senderRecords, key.roomId, sessionId), userId);
    return sessionId;
  });
}
