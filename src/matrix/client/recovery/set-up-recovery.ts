// Giving an account cross-signing keys, a backup, and a secret storage that holds the private keys of both.
//
// Secrets are stored before anything that depends on them is published, and the account's default key changes last. New
// keys stay in the store until then, so that a call which failed half way can be made again.
import { callbackOf, optionOf } from "../../../encoding/arguments.js";
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { backupKeyOf, newBackupKey } from "../../formats/backup/backup-key.js";
import { SecretStorageKey } from "../../formats/secrets/secret-storage.js";
import { BACKUP_SECRET, setUpRecord, type SetUp } from "../../machine/backup/records.js";
import { queryUsers } from "../../machine/devices/lists.js";
import { getUser } from "../../machine/devices/users.js";
import { newCrossSigningKeys, withSigners, type CrossSigningKeys } from "../../machine/trust/cross-signing.js";
import { heldCrossSigningKeys } from "../../machine/trust/private-keys.js";
import { choiceOption } from "../arguments.js";
import { crossSign, keepOption } from "../sign-own-device.js";
import type { Driver } from "../driver.js";
import { DEFAULT_KEY, defaultKeyId, descriptionType, putAccountData, writeSecret } from "./secret-storage.js";
import { createBackup, currentBackup, masterSigner, useBackupKey } from "../backup/versions.js";

/**
 * An identity or backup that the account already has is used if this device holds its private keys. Otherwise, or if
 * there is a secret storage, `setUpRecovery` needs `replace`.
 *
 * A repeated call carries on with the same identity and backup, and only the latest recovery key counts. A former
 * recovery key works until the last step. Other secrets under that key, such as a dehydrated device's, are not carried
 * over.
 */
export interface SetUpRecoveryOptions {
  /** Opens the secret storage too. The server can try to guess it, so it must be strong. */
  passphrase?: string;
  /** Is given the recovery key, and awaited, before anything is sent: a key saved here survives a crash. */
  onRecoveryKey?: (recoveryKey: string) => unknown;
  /**
   * `recovery-key` replaces the secret storage alone, with the keys that this device holds. `everything` also replaces
   * the backup and the identity, about which everyone who knows the user is then warned.
   */
  replace?: "recovery-key" | "everything";
  /** The answer to the server's user-interactive authentication, which replacing an identity needs. */
  auth?: object;
  /** Keep the private cross-signing keys in the store, to sign with. Default: only with `shareSecrets`. */
  keepSigningKeys?: boolean;
}

const alreadyHas = (what: string, reason: string): OlmError =>
  new OlmError("ALREADY_SET_UP", `The account already has ${what}: call \`recover\`, or set \`replace\``, { reason });

export async function setUpRecovery(driver: Driver, options?: SetUpRecoveryOptions): Promise<{ recoveryKey: string }> {
  const replace = choiceOption(options, "replace", ["recovery-key", "everything"] as const);
  const [keepSigningKeys, onRecoveryKey] = [keepOption(options), callbackOf(options, "onRecoveryKey")];
  const made = await SecretStorageKey.create(optionOf(options, "passphrase") === undefined ? {} : options);
  const recoveryKey = made.recoveryKey();
  await driver.flush();

  return driver.locks.hold("backup", async () => {
    const { database } = driver.machine;
    const setUp = (await database.transact((tx) => tx.get(tx.key(setUpRecord)))) ?? {
      keyId: made.id,
      signingKeys: newCrossSigningKeys(database.random),
      backupSecret: (await newBackupKey()).secret(),
    };
    const formerKeyId = await defaultKeyId(driver);
    if (formerKeyId !== undefined && formerKeyId !== setUp.keyId && !replace) {
      throw alreadyHas("a secret storage", "secret-storage");
    }
    const signingKeys = await chooseSigningKeys(driver, setUp, replace === "everything");
    const backup = await chooseBackup(driver, setUp, replace === "everything");

    await onRecoveryKey?.(recoveryKey);
    await database.transact((tx) => {
      tx.put(tx.key(setUpRecord), setUp);
    });
    // Under the id of an earlier attempt, whose traces it thereby overwrites.
    const key = await SecretStorageKey.fromRecoveryKey(setUp.keyId, made.description, recoveryKey);
    const secrets = Object.entries<string>({ ...signingKeys, [BACKUP_SECRET]: backup.key.secret() });
    await putAccountData(driver, descriptionType(key.id), key.description);
    for (const [name, secret] of secrets) await writeSecret(driver, key, name, secret);

    await crossSign(driver, signingKeys, { replace: replace === "everything", auth: options?.auth, keepSigningKeys });
    if (backup.version === undefined) await createBackup(driver, backup.key, masterSigner(driver, signingKeys));
    else await useBackupKey(driver, backup.key, backup.version);

    await putAccountData(driver, DEFAULT_KEY, { key: key.id });
    // Until now the former key had to go on working, in case this call failed.
    for (const [name, secret] of formerKeyId === undefined ? [] : secrets) {
      await putAccountData(driver, name, await key.encrypt(name, secret));
    }
    await database.transact(forgetSetUp);
    return { recoveryKey };
  });
}

export function forgetSetUp(tx: Transaction): void {
  tx.delete(tx.key(setUpRecord));
}

async function chooseSigningKeys(driver: Driver, { signingKeys }: SetUp, replaces: boolean): Promise<CrossSigningKeys> {
  const { machine } = driver;
  await driver.send(await queryUsers(machine, [machine.self.userId], true));
  // The last master key shown stays in the store, so a server that hides the identity does not get it replaced.
  const { masterKey, held } = await machine.database.transact(async (tx) => ({
    masterKey: (await getUser(machine, tx, machine.self.userId)).masterKey,
    held: await heldCrossSigningKeys(machine, tx),
  }));
  const newMasterKey = await withSigners(signingKeys, ({ master }) => Promise.resolve(master.publicKey));
  if (replaces || masterKey === undefined || masterKey === newMasterKey) return signingKeys;
  if (!held) throw alreadyHas("cross-signing keys, which this device does not hold", "identity");
  return held;
}

/** Without a version, the backup is still to be made. */
async function chooseBackup(driver: Driver, setUp: SetUp, replaces: boolean) {
  const [current, key] = [await currentBackup(driver), await backupKeyOf(setUp.backupSecret)];
  if (current && key.matches(current.info)) return { key, version: current.version };
  if (replaces || !current) return { key, version: undefined };
  if (!current.key) throw alreadyHas("a key backup, whose key this device does not hold", "backup");
  return { key: current.key, version: current.version };
}
