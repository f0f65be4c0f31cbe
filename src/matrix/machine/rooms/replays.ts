// Replay detection for room events. The device ties each Megolm message to the first event that carried it. That is not
// enough for a key from a backup or a file, which names no user: the first event may be a member's copy of another's.
import type { SeenEvent } from "../../../device/megolm/records.js";
import { noteEvent, replayedMessage } from "../../../device/megolm/replays.js";
import type { RecordKey } from "../../../storage/seal.js";
import type { Transaction } from "../../../storage/transaction.js";
import { findDevice, getUser } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { firstSenderRecords, rivalEventRecords } from "./records.js";

export interface Reading {
  readonly seen: SeenEvent;
  /** Of the device's record of the message, which must have been loaded. */
  readonly key: RecordKey<SeenEvent>;
  readonly sender: string;
  /** Whether the room key is known to be the sender's, or their bridge's. */
  readonly isBound: boolean;
  /** The keys of the device that the room key is said to be from. */
  readonly claimed: { readonly curve25519: string; readonly ed25519: string | undefined };
}

/** @throws {OlmError} `REPLAYED_MESSAGE` if the message came in another event of this sender's, or of its author's. */
export async function checkReplay(machine: Machine, tx: Transaction, reading: Reading): Promise<void> {
  const { seen, key, sender, isBound, claimed } = reading;
  const { roomId, eventId, timestamp } = seen;
  const ids = [roomId, seen.sessionId, String(seen.messageIndex)];
  if (!tx.peek(key)) {
    if (!isBound) tx.put(tx.key(firstSenderRecords, ...ids), { roomId, sender });
    noteEvent(tx, key, seen);
    return;
  }

  const first = (await tx.get(tx.key(firstSenderRecords, ...ids)))?.sender;
  if (first === undefined || first === sender) {
    noteEvent(tx, key, seen);
    return;
  }
  // Under another sender it is another event, even if the server gives it the id and time of the first.
  if (!isBound && findDevice(await getUser(machine, tx, first), claimed.curve25519, claimed.ed25519)) {
    throw replayedMessage(seen);
  }
  const rivalKey = tx.key(rivalEventRecords, ...ids, sender);
  const rival = await tx.get(rivalKey);
  if (!rival) tx.put(rivalKey, { roomId, eventId, timestamp });
  else if (rival.eventId !== eventId || rival.timestamp !== timestamp) throw replayedMessage(seen);
}
