// Which backup keys go to, and noting each new key for it, as parts of a step.
import type { RoomKeyChange } from "../../../device/megolm/room-key.js";
import { sessionIdOfRoomKey } from "../../../device/megolm/room-keys.js";
import { encodeHex } from "../../../encoding/hex.js";
import type { Transaction } from "../../../storage/transaction.js";
import type { Subject } from "../machine.js";
import { holdBackStarts, isFromBundle } from "./rank.js";
import { BACKUP_SECRET, recordBeside, getBackupKey, isSameBackup, owedBackup, queueRecords } from "./records.js";
import { heldBackRecords, markRecords, sweepRecord, targetRecord, type BackupTarget } from "./records.js";

export const OWED_BACKUP_ID = "upload";

export const getBackupTarget = (tx: Transaction): Promise<BackupTarget | undefined> => tx.get(tx.key(targetRecord));

export const newStamp = (tx: Transaction): string => encodeHex(tx.random(8));

/** Has every stored key looked at once, and queued unless the backup has it. */
export function startSweep(tx: Transaction, notBefore = tx.now()): void {
  tx.put(tx.key(sweepRecord), { stamp: newStamp(tx), after: undefined, notBefore, repeats: false });
}

/**
 * Uploads to this backup from now on, beginning with the keys that it lacks. The caller answers for `publicKey`: the
 * server's word for it is not enough.
 */
export async function enableBackup(tx: Transaction, target: BackupTarget): Promise<void> {
  if (isSameBackup(await getBackupTarget(tx), target)) return;
  tx.put(tx.key(targetRecord), { version: target.version, publicKey: target.publicKey });
  startSweep(tx);
  owedBackup.owe(tx, OWED_BACKUP_ID, null);
}

/** The private key stays, and so does what is known to be in the backup. */
export function disableBackup(tx: Transaction): void {
  tx.delete(tx.key(targetRecord));
  tx.delete(tx.key(sweepRecord));
  owedBackup.settle(tx, OWED_BACKUP_ID);
}

async function queueKeys(tx: Transaction, changes: readonly RoomKeyChange[]): Promise<void> {
  // The new copy may have displaced a false one with a lower index, whose mark would pass for its own.
  for (const change of changes) if (change.outcome === "improved") tx.delete(recordBeside(change, markRecords));
  if (!(await getBackupTarget(tx))) return;
  const stamp = newStamp(tx);
  for (const { name, key } of changes) {
    tx.put(recordBeside({ name }, queueRecords), { roomId: key.roomId, sessionId: sessionIdOfRoomKey(key), stamp });
  }
  if (!(await owedBackup.get(tx, OWED_BACKUP_ID))) owedBackup.owe(tx, OWED_BACKUP_ID, null);
}

/** Queues each key in the commit that adds or improves it. It queues none while no backup is enabled. */
export const backupQueue: Subject = {
  async onRoomKeys(_machine, tx, changes) {
    await holdBackStarts(tx, changes);
    await queueKeys(tx, changes);
  },

  /** What a bundle gave may be missing from the backup: held back, or displaced by a later copy with fewer forwards. */
  async onRoomKeyProved(_machine, tx, name, key) {
    const held = recordBeside({ name }, heldBackRecords);
    await tx.load([held]);
    if (tx.sealed(held)) tx.delete(held);
    else if (!isFromBundle(key)) return;
    await queueKeys(tx, [{ name, key, outcome: "improved" }]);
  },

  async secretOf(_machine, tx, name) {
    if (name !== BACKUP_SECRET) return undefined;
    // A key without a version is one whose backup has been replaced.
    const { secret, version } = await getBackupKey(tx);
    return version === undefined ? undefined : secret;
  },
};
