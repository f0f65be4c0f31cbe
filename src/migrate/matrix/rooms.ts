// Storing what another client knew about room keys: who sent each, which are backed up, and who holds ours.
import { isTrusted, type RoomKey } from "../../device/megolm/room-key.js";
import { sessionIdOfRoomKey } from "../../device/megolm/room-keys.js";
import { addressKey } from "../../matrix/formats/device-keys.js";
import { evidenceRecords, roomRecords, senderRecords, sharingRecords } from "../../matrix/machine/rooms/records.js";
import { NOT_YET_SENT } from "../../matrix/machine/rooms/session.js";
import type { Transaction } from "../../storage/transaction.js";
import type { RoomKeyFacts, Sharing } from "../found.js";

/** The records of a key's sender, if there is anything to put in them. They are to be loaded before they are put. */
export function senderKeysOf(tx: Transaction, key: RoomKey, { sender }: RoomKeyFacts) {
  // What is said of an imported key's sender proves nothing.
  const evidence = isTrusted(key.origin) ? sender : sender.forwarder === undefined ? undefined : forwarderOf(sender);
  if (!evidence || (evidence.userId ?? evidence.legacy ?? evidence.forwarder) === undefined) return undefined;
  const ids = [key.roomId, sessionIdOfRoomKey(key)];
  return { evidence, keys: [tx.key(senderRecords, ...ids), tx.key(evidenceRecords, ...ids)] as const };
}

const forwarderOf = ({ forwarder, forwarderDevice }: RoomKeyFacts["sender"]): RoomKeyFacts["sender"] => ({
  level: "unknown",
  forwarder,
  forwarderDevice,
});

/** What the device has found out for itself stays. */
export function putSender(tx: Transaction, { evidence, keys }: NonNullable<ReturnType<typeof senderKeysOf>>): void {
  const [senderKey, evidenceKey] = keys;
  if (tx.sealed(senderKey) ?? (evidence.userId === undefined && tx.sealed(evidenceKey))) return;
  if (evidence.userId !== undefined) tx.put(senderKey, evidence.userId);
  tx.put(evidenceKey, evidence);
}

/** Makes a session the one that its room sends on. */
export function putSharing(tx: Transaction, sessionId: string, sharing: Sharing): void {
  const { roomId, createdAt, historyVisibility } = sharing;
  const holders = Object.fromEntries(sharing.holders.map((held) => [addressKey(held), held.resets ?? NOT_YET_SENT]));
  const withheld = Object.fromEntries(sharing.withheld.map((told) => [addressKey(told), told.code]));
  tx.put(tx.key(roomRecords, roomId), { sessionId, createdAt, holders });
  tx.put(tx.key(sharingRecords, roomId), { sessionId, historyVisibility, restores: 0, pending: [], withheld });
}
