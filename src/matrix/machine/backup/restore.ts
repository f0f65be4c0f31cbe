// Storing the keys that came out of a backup.
import type { ImportResult } from "../../../device/megolm/key-importer.js";
import { importRoomKeys, type TransferOptions } from "../../../device/megolm/key-transfer.js";
import { wipeRoomKey, type PlacedRoomKey } from "../../../device/megolm/room-keys.js";
import type { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { withProvedMark } from "../../formats/backup/room-tag.js";
import type { JsonObject } from "../../formats/fields.js";
import type { Machine } from "../machine.js";
import { recordBeside, isSameBackup, markBackedUp, queueRecords, type BackupId } from "./records.js";
import { getBackupTarget } from "./target.js";

export interface Restored extends Omit<ImportResult, "refused"> {
  /** Refusals are counted and not listed, since the server decides how many there are. */
  readonly failed: number;
  readonly firstRefusal: OlmError | undefined;
}

/** Undefined stands for an entry that could not be decrypted. */
type Entry = JsonObject | undefined;

const proved = (entry: Entry): Entry => entry && withProvedMark(entry);

async function* eachProved(entries: AsyncIterable<Entry>): AsyncGenerator<Entry, void> {
  for await (const entry of entries) yield proved(entry);
}

/**
 * Imports decrypted entries, each with its `room_id` and `session_id`, and notes in the same commits that the backup
 * has them. The server can forge and move entries, so they get the origin `backup`, which vouches for no sender, and
 * stay marked for shared history only in the room that they were tagged for.
 */
export async function importBackedUpKeys(
  { database }: Machine,
  entries: readonly Entry[] | AsyncIterable<Entry>,
  backup: BackupId,
  { onProgress, signal }: TransferOptions = {},
): Promise<Restored> {
  let failed = 0;
  let firstRefusal: OlmError | undefined;
  const keys = Symbol.asyncIterator in entries ? eachProved(entries) : entries.map(proved);
  const options = { origin: "backup", onProgress, signal } as const;
  const { added, improved, kept } = await importRoomKeys(database, keys, options, {
    onBatch: (tx, batch) => noteRestored(tx, batch, backup),
    onRefused(error) {
      failed++;
      firstRefusal ??= error;
    },
  });
  return { added, improved, kept, failed, firstRefusal };
}

/** Part of the step that has just stored these copies. */
async function noteRestored(tx: Transaction, copies: readonly PlacedRoomKey[], backup: BackupId): Promise<void> {
  const target = await getBackupTarget(tx);
  // What comes from an earlier backup is still owed to the enabled one.
  if (target && !isSameBackup(target, backup)) return;
  for (const { key: record, offered } of copies) {
    markBackedUp(tx, record, offered, backup);
    const stored = target && tx.peek(record);
    if (stored?.state.initial.index === offered.state.initial.index) tx.delete(recordBeside(record, queueRecords));
    wipeRoomKey(stored);
  }
}
