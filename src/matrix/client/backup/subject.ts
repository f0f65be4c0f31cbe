// What backup adds to each flush.
import { backupKeyOf } from "../../formats/backup/backup-key.js";
import { BACKUP_SECRET } from "../../machine/backup/records.js";
import { backupQueue } from "../../machine/backup/target.js";
import { dueBackupUploads } from "../../machine/backup/upload.js";
import type { Subject } from "../../machine/machine.js";
import { clearInbox, readInbox } from "../../machine/secrets/inbox.js";
import type { Driver } from "../driver.js";
import { currentBackup, useBackupKey } from "./versions.js";

/** 1,000 keys, so that a large backlog does not hold up the application's sync loop. */
const BATCHES_PER_FLUSH = 10;

/** It does nothing until a backup is enabled, or a verified device of ours has sent a backup's key. */
export function backupSubject(driverOf: () => Driver): Subject {
  return {
    ...backupQueue,
    async due(machine) {
      await adoptSharedKey(driverOf());
      return dueBackupUploads(machine, BATCHES_PER_FLUSH);
    },
  };
}

/** Our other devices may hold the keys of earlier backups. Only that of the current one is kept. */
async function adoptSharedKey(driver: Driver): Promise<void> {
  const { database } = driver.machine;
  const secrets = await database.transact((tx) => readInbox(tx, BACKUP_SECRET));
  if (secrets.length === 0) return;
  await driver.locks.hold("backup", async () => {
    const backup = await currentBackup(driver);
    const key = backup && (await Promise.all(secrets.map(backupKeyOf))).find((it) => it.matches(backup.info));
    if (key) await useBackupKey(driver, key, backup.version);
    await database.transact((tx) => clearInbox(tx, BACKUP_SECRET, secrets));
  });
}
