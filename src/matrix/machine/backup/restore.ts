// Storing the keys that came out of a backup.
import type { ImportResult } from "../../../device/megolm/key-importer.js";
import { importRoomKeys, type TransferOptions } from "../../../device/megolm/key-transfer.js";
import { wipeRoomKey, type PlacedRoomKey } from "../../../device/megolm/room-keys.js";
import type { Transaction } from "../../../storage/transaction.js";
import type { Machine } from "../machine.js";
import { beside, isSameBackup, markBackedUp, queueRecords, type BackupId } from "./records.js";
import { getTarget } from "./target.js";

/**
 * Imports decrypted entries, each with its `room_id` and `session_id`, and notes in the same commits that the backup
 * has them. The server can forge entries, so they get the origin `backup`, which vouches for no sender.
 */
export function importBackedUpKeys(
  { database }: Machine,
  keys: Iterable<unknown> | AsyncIterable<unknown>,
  backup: BackupId,
  { onProgress, signal }: TransferOptions = {},
): Promise<ImportResult> {
  const options = { origin: "backup", onProgress, signal } as const;
  return importRoomKeys(database, keys, options, (tx, batch) => noteRestored(tx, batch, backup));
}

/** Part of the step that has just stored these copies. */
export async function noteRestored(tx: Transaction, copies: readonly PlacedRoomKey[], backup: BackupId): Promise<void> {
  const target = await getTarget(tx);
  // What comes from an earlier backup is still owed to the enabled one.
  if (target && !isSameBackup(target, backup)) return;
  for (const { key: record, offered } of copies) {
    markBackedUp(tx, record, offered, backup);
    const stored = target && tx.peek(record);
    if (stored?.state.initial.index === offered.state.initial.index) tx.delete(beside(record, queueRecords));
    wipeRoomKey(stored);
  }
}
