import { invalidArgument } from "../../../encoding/arguments.js";
import { OlmError } from "../../../errors.js";
import { INTERNAL, requireFactory } from "../../../state/internal.js";
import { Opaque } from "../../../state/opaque.js";
import { BackupKey, newBackupKey } from "../../formats/backup/backup-key.js";
import { field, type JsonObject } from "../../formats/fields.js";
import { disableBackup, enableBackup, getBackupTarget, startSweep } from "../../machine/backup/target.js";
import { nextUpload } from "../../machine/backup/upload.js";
import { signAs } from "../../machine/trust/private-keys.js";
import { flagOption } from "../arguments.js";
import type { Driver } from "../driver.js";
import { restoreFrom, restoreOptionsIn, type RestoreOptions, type RestoreResult } from "./restore.js";
import { createBackup, currentBackup, noBackup, trustedPublicKey, useBackupKey } from "./versions.js";

/** The account's current backup, as this device sees it. */
export interface BackupStatus {
  version: string;
  /** How many room keys the server says that it holds. */
  keyCount: number;
  /** Whether this device uploads to it. */
  enabled: boolean;
  /** Whether this device holds its private key, or has verified a signature on it by one whom it trusts. */
  trusted: boolean;
  /** Whether this device holds its private key. */
  canRestore: boolean;
}

/**
 * `MatrixCrypto.backup`: the server-side backup of room keys. Most applications need only `setUpRecovery` and
 * `recover`, which enable it and keep its private key in the store. From then on each new room key is queued in the
 * commit that stores it, and each `flush` uploads up to 1,000.
 *
 * Nothing is uploaded on the server's word. A backup is `trusted` if this device holds its private key, or if it is
 * signed by this device, by our verified master key, or by a verified device of ours that is still logged in.
 * @see [Server-side key backups](https://spec.matrix.org/latest/client-server-api/#server-side-key-backups).
 */
export class KeyBackup extends Opaque {
  readonly #driver: Driver;

  private constructor(token: symbol, driver: Driver) {
    super();
    requireFactory(token, "KeyBackup", "the `backup` of a MatrixCrypto");
    this.#driver = driver;
  }

  /** @internal */
  static [INTERNAL](driver: Driver): KeyBackup {
    return new KeyBackup(INTERNAL, driver);
  }

  /** Asks the server. Undefined if the account has no backup. */
  async status(): Promise<BackupStatus | undefined> {
    const driver = this.#driver;
    const backup = await currentBackup(driver);
    if (!backup) return undefined;
    const [publicKey, count] = [await trustedPublicKey(driver, backup), field(backup.info, "count")];
    return {
      version: backup.version,
      keyCount: typeof count === "number" ? count : 0,
      enabled: (await driver.machine.database.transact(getBackupTarget))?.version === backup.version,
      trusted: publicKey !== undefined,
      canRestore: backup.key !== undefined,
    };
  }

  /**
   * Makes a backup and enables it. It is signed by this device, and by the master key if that is kept here. Without
   * `key` nothing can be restored: store it somewhere else.
   * @throws {OlmError} `ALREADY_SET_UP` if the account has a backup and `replace` is not set.
   */
  async create(options?: { replace?: boolean }): Promise<{ version: string; key: BackupKey }> {
    const [driver, replace] = [this.#driver, flagOption(options, "replace")];
    const { machine } = driver;
    const sign = async (authData: JsonObject) =>
      (await machine.database.transact((tx) => signAs(machine, tx, "master", authData))) ?? authData;
    return driver.locks.hold("backup", async () => {
      if (!replace && (await currentBackup(driver))) {
        throw new OlmError("ALREADY_SET_UP", "The account has a key backup: enable it, or set `replace`", {
          reason: "backup",
        });
      }
      const key = await newBackupKey();
      return { version: await createBackup(driver, key, sign), key };
    });
  }

  /**
   * Uploads to the account's current backup from now on, also after a restart.
   * @param key Its private key, which is then kept in the store. Without one, the backup must be `trusted` already.
   * @throws {OlmError} `NOT_SET_UP`; `BAD_SECRET` if the key is another backup's; `TRUST_REQUIRED`.
   */
  async enable(key?: BackupKey): Promise<void> {
    if (key !== undefined && !(key instanceof BackupKey)) throw invalidArgument("The key", "a BackupKey", key);
    const driver = this.#driver;
    return driver.locks.hold("backup", async () => {
      const backup = await currentBackup(driver);
      if (!backup) throw noBackup();
      if (key && !key.matches(backup.info)) throw notItsKey("The key given is not that of the account's backup");
      const held = key ?? backup.key;
      if (held) return useBackupKey(driver, held, backup.version);
      const publicKey = await trustedPublicKey(driver, backup);
      if (publicKey === undefined) {
        throw new OlmError("TRUST_REQUIRED", "Nobody whom this device trusts has signed the backup: give its key");
      }
      return driver.machine.database.transact((tx) => enableBackup(tx, { version: backup.version, publicKey }));
    });
  }

  /** Stops uploading from this device. The backup stays on the server, and its key in the store. */
  disable(): Promise<void> {
    const { locks, machine } = this.#driver;
    return locks.hold("backup", () => machine.database.transact(disableBackup));
  }

  /**
   * Looks at every stored key, and uploads all that the backup lacks, but for any that the server refuses. Call it
   * before logging out, and after importing keys while no `MatrixCrypto` was open.
   * @throws {OlmError} `NOT_SET_UP` if no backup is enabled, or it has been replaced.
   */
  async upload(): Promise<void> {
    const driver = this.#driver;
    const { machine } = driver;
    const requireEnabled = (then?: typeof startSweep) =>
      machine.database.transact(async (tx) => {
        if (!(await getBackupTarget(tx)))
          throw new OlmError("NOT_SET_UP", "No backup is enabled", { reason: "backup" });
        then?.(tx);
      });
    await requireEnabled(startSweep);
    for (let request = await nextUpload(machine); request; request = await nextUpload(machine)) {
      await driver.send([request]);
    }
    await requireEnabled();
  }

  /**
   * Downloads and stores all keys, or a room's, or one. Sending and decrypting go on meanwhile. If it stops early, what
   * it has stored stays. The server can forge entries, so events under these keys have the trust `unknown`.
   *
   * When an event fails with `UNKNOWN_SESSION` or `UNKNOWN_MESSAGE_INDEX`, another of our devices may have backed its
   * key up. Restore that one key, and decrypt again if it was added or improved.
   * @throws {OlmError} `NOT_SET_UP`; `BAD_SECRET` if this device lacks the backup's key; `ABORTED`.
   * @example
   * ```ts
   * const sessionId = encryptedEvent.content.session_id;
   * const { added, improved } = await e2ee.backup.restore({ roomId, sessionId });
   * ```
   */
  async restore(options?: RestoreOptions): Promise<RestoreResult> {
    const checked = restoreOptionsIn(options);
    const backup = await currentBackup(this.#driver);
    if (!backup) throw noBackup();
    if (!backup.key) throw notItsKey("This device lacks the key of the account's backup: call `recover` first");
    return restoreFrom(this.#driver, backup, backup.key, checked);
  }
}

const notItsKey = (message: string): OlmError => new OlmError("BAD_SECRET", message, { reason: "mismatch" });
