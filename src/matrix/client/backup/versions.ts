// Looking at, making and enabling the account's backup.
import { OlmError, orRefusal } from "../../../errors.js";
import { backupKeyOf, isBackupUnder, type BackupKey } from "../../formats/backup/backup-key.js";
import { field, Fields, type JsonObject } from "../../formats/fields.js";
import { BACKUP_ALGORITHM } from "../../formats/names.js";
import { getBackupKey, putBackupKey } from "../../machine/backup/records.js";
import { checkBackupSignatures } from "../../machine/backup/signatures.js";
import { enableBackup, getBackupTarget } from "../../machine/backup/target.js";
import { noteBackupReplaced } from "../../machine/backup/upload.js";
import { queryUsers } from "../../machine/devices/lists.js";
import { signWith, withSigners, type CrossSigningKeys } from "../../machine/trust/cross-signing.js";
import type { Driver } from "../driver.js";

/** The server's current backup. Nothing in it is to be believed until a key or a signature of ours bears it out. */
export interface CurrentBackup {
  readonly version: string;
  readonly info: JsonObject;
  /** Ours, if we hold its private key. */
  readonly key: BackupKey | undefined;
}

export const publicKeyOf = (key: BackupKey): string => key.versionInfo.auth_data.public_key;

export const noBackup = (): OlmError =>
  new OlmError("NOT_SET_UP", "The account has no key backup", { reason: "backup" });

/** Asks the server, and stops uploading if the enabled backup is no longer the current one. */
export async function currentBackup(driver: Driver): Promise<CurrentBackup | undefined> {
  const { machine } = driver;
  // Read first, so that a backup which is enabled meanwhile is not judged by an older reply.
  const target = await machine.database.transact(getBackupTarget);
  const info = await driver.find("room_keys/version");
  const version = info && new Fields(info, "BAD_RESPONSE", "The backup").id("version");
  const { secret } = await machine.database.transact(async (tx) => {
    if (target && (target.version !== version || !isBackupUnder(target.publicKey, info)))
      await noteBackupReplaced(machine, tx, target);
    return getBackupKey(tx);
  });
  if (!info || version === undefined) return undefined;
  const held = secret === undefined ? undefined : await backupKeyOf(secret);
  return { version, info, key: held?.matches(info) ? held : undefined };
}

/** The backup's public key, if we hold its private key or one whom we trust has signed it. */
export async function trustedPublicKey(driver: Driver, { info, key }: CurrentBackup): Promise<string | undefined> {
  if (key) return publicKeyOf(key);
  const { machine } = driver;
  const publicKey = orRefusal(() => new Fields(info, "BAD_RESPONSE", "The backup").key("auth_data", "public_key"));
  if (field(info, "algorithm") !== BACKUP_ALGORITHM || publicKey instanceof OlmError) return undefined;
  await driver.send(await queryUsers(machine, [machine.self.userId]));
  return (await checkBackupSignatures(machine, info)).isTrusted ? publicKey : undefined;
}

/** Keeps the key and uploads to that version. The public key is derived, never taken from the server. */
export function useBackupKey({ machine }: Driver, key: BackupKey, version: string): Promise<void> {
  return machine.database.transact((tx) => {
    putBackupKey(tx, { secret: key.secret(), version });
    return enableBackup(tx, { version, publicKey: publicKeyOf(key) });
  });
}

export const masterSigner =
  (driver: Driver, keys: CrossSigningKeys) =>
  (authData: JsonObject): Promise<JsonObject> =>
    withSigners(keys, ({ master }) => signWith(driver.machine, master, authData));

/** Makes a backup under `key` the current one, and enables it. `sign` adds a cross-signing key's signature. */
export async function createBackup(
  driver: Driver,
  key: BackupKey,
  sign: (authData: JsonObject) => Promise<JsonObject>,
): Promise<string> {
  const { algorithm, auth_data } = key.versionInfo;
  const body = { algorithm, auth_data: await sign(await driver.machine.sign(auth_data)) };
  const reply = await driver.call({ method: "POST", endpoint: "room_keys/version", body });
  const version = new Fields(reply, "BAD_RESPONSE", "The new backup").id("version");
  await useBackupKey(driver, key, version);
  return version;
}
