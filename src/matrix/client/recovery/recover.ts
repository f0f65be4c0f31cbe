// Taking a new login from the recovery key to a cross-signed device that has the account's history.
import type { TransferOptions } from "../../../device/megolm/key-transfer.js";
import { optionOf } from "../../../encoding/arguments.js";
import { OlmError } from "../../../errors.js";
import { backupKeyOf, newBackupKey } from "../../formats/backup/backup-key.js";
import type { SecretStorageKey } from "../../formats/secrets/secret-storage.js";
import { BACKUP_SECRET } from "../../machine/backup/records.js";
import { getBackupTarget } from "../../machine/backup/target.js";
import { noteBackupReplaced } from "../../machine/backup/upload.js";
import type { CrossSigningKeys } from "../../machine/trust/cross-signing.js";
import { flagOption } from "../arguments.js";
import { crossSign, keepOption } from "../sign-own-device.js";
import type { Driver } from "../driver.js";
import { openSecretStorage, readSecret, writeSecret } from "./secret-storage.js";
import { restoreFrom, restoreOptionsIn, type RestoreResult } from "../backup/restore.js";
import { forgetSetUp } from "./set-up-recovery.js";
import { createBackup, currentBackup, masterSigner, useBackupKey } from "../backup/versions.js";

/** Give `recoveryKey` or `passphrase`. `onProgress` and `signal` are for the download of the room keys. */
export interface RecoverOptions extends TransferOptions {
  recoveryKey?: string;
  passphrase?: string;
  /** With `false`, no room key is downloaded until `backup.restore` is called. */
  restore?: boolean;
  /** Make a backup if the account has none. By default its user is taken not to want one. */
  createBackup?: boolean;
  /** Keep the private cross-signing keys in the store, to sign with. Default: only with `shareSecrets`. */
  keepSigningKeys?: boolean;
}

export interface RecoverResult {
  /**
   * `other-key` means that secret storage lacks the key of the account's backup. This device then neither reads it nor
   * uploads to it, and warns with `BACKUP_REPLACED`, until `backup.enable` is called.
   */
  backup: "enabled" | "none" | "other-key";
  /** Undefined if no keys were downloaded. */
  restored: RestoreResult | undefined;
}

export async function recover(driver: Driver, options: RecoverOptions): Promise<RecoverResult> {
  const [keepSigningKeys, mayCreate] = [keepOption(options), flagOption(options, "createBackup")];
  const restores = optionOf(options, "restore") === undefined || flagOption(options, "restore");
  const storage = await openSecretStorage(driver, options);
  const transfer = restoreOptionsIn({ onProgress: options.onProgress, signal: options.signal });
  const signingKeys = await readSigningKeys(driver, storage);
  const secret = await readSecret(driver, storage, BACKUP_SECRET);
  const key = await (secret === undefined ? newBackupKey() : backupKeyOf(secret));
  await driver.flush();

  const backup = await driver.locks.hold("backup", async () => {
    await crossSign(driver, signingKeys, { keepSigningKeys });
    await driver.machine.database.transact(forgetSetUp);
    const current = await currentBackup(driver);
    if (current) {
      if (!key.matches(current.info)) {
        await stopUploading(driver);
        return "other-key";
      }
      await useBackupKey(driver, key, current.version);
      return current;
    }
    if (!mayCreate) return "none";
    // A stored key is used again and never overwritten, since the server may only be hiding its backup.
    if (secret === undefined) await writeSecret(driver, storage, BACKUP_SECRET, key.secret());
    await createBackup(driver, key, masterSigner(driver, signingKeys));
    return "enabled";
  });
  if (typeof backup === "string") return { backup, restored: undefined };
  return { backup: "enabled", restored: restores ? await restoreFrom(driver, backup, key, transfer) : undefined };
}

/** The server may be showing a former backup, whose key has leaked. It can also hide the secret that would prove it. */
function stopUploading({ machine }: Driver): Promise<void> {
  return machine.database.transact(async (tx) => {
    const target = await getBackupTarget(tx);
    if (target) await noteBackupReplaced(machine, tx, target);
  });
}

async function readSigningKeys(driver: Driver, storage: SecretStorageKey): Promise<CrossSigningKeys> {
  async function read(name: keyof CrossSigningKeys): Promise<string> {
    const secret = await readSecret(driver, storage, name);
    if (secret !== undefined) return secret;
    throw new OlmError("NOT_SET_UP", `The account's secret storage lacks ${name}`, { reason: "identity" });
  }
  return {
    "m.cross_signing.master": await read("m.cross_signing.master"),
    "m.cross_signing.self_signing": await read("m.cross_signing.self_signing"),
    "m.cross_signing.user_signing": await read("m.cross_signing.user_signing"),
  };
}
