// Server-side key backup. The caller talks to the server, and decides which backup to trust.
import { runAsync } from "../../crypto/async/run.js";
import { isRecord } from "../../encoding/arguments.js";
import { argumentsOf, field, type JsonObject } from "../../matrix/formats/fields.js";
import { getBackupKey, isSameBackup, putBackupKey, type BackupTarget } from "../../matrix/machine/backup/records.js";
import { importBackedUpKeys } from "../../matrix/machine/backup/restore.js";
import { checkBackupSignatures } from "../../matrix/machine/backup/signatures.js";
import { countRoomKeys } from "../../matrix/machine/backup/sweep.js";
import { disableBackup, enableBackup, getBackupTarget } from "../../matrix/machine/backup/target.js";
import { nextUpload } from "../../matrix/machine/backup/upload.js";
import { requireInstance } from "../arguments.js";
import { RequestType, SignatureState } from "../enums.js";
import { BackupDecryptionKey, BackupKeys, readBackupKey } from "../primitives/backup-key.js";
import type { Runtime } from "../runtime/runtime.js";
import { roomIdOf, type RoomId } from "../values/ids.js";
import { KeysBackupRequest } from "../values/requests.js";
import { RoomKeyCounts, RoomKeyImportResult } from "../values/room-keys.js";
import { SignatureVerification } from "../values/signatures.js";
import { collectImported, progressForEachKey } from "./transfer.js";

const STATES = {
  missing: SignatureState.Missing,
  invalid: SignatureState.Invalid,
  untrusted: SignatureState.ValidButNotTrusted,
  trusted: SignatureState.ValidAndTrusted,
};

export type RestoreListener = (progress: bigint, total: bigint, failures: bigint) => unknown;

export class Backup {
  readonly #runtime: Runtime;
  /** The store remembers the backup, so that it knows what that lacks. Uploading waits for the caller's word in each run. */
  #enabled: BackupTarget | undefined;
  /** It is given again until it has been marked as sent. */
  #unconfirmed: KeysBackupRequest | undefined;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  isEnabled(): Promise<boolean> {
    return this.#inTurn(() => this.#isEnabled());
  }

  /** Another tab may have disabled it, or enabled another. The caller then finds it off, and checks the backup again. */
  async #isEnabled(): Promise<boolean> {
    const enabled = this.#enabled;
    return (
      enabled !== undefined && isSameBackup(await this.#runtime.machine.database.transact(getBackupTarget), enabled)
    );
  }

  /** Without a target, it disables the backup. */
  switchTo(target: BackupTarget | undefined): Promise<void> {
    return this.#inTurn(async () => {
      await this.#runtime.machine.database.transact(async (tx) => {
        if (target) await enableBackup(tx, target);
        else disableBackup(tx);
      });
      this.#enabled = target;
      this.#unconfirmed = undefined;
    });
  }

  nextRequest(): Promise<KeysBackupRequest | undefined> {
    const { machine, requests } = this.#runtime;
    return this.#inTurn(async () => {
      if (!(await this.#isEnabled())) return undefined;
      if (this.#unconfirmed && requests.isAwaited(this.#unconfirmed.id)) return this.#unconfirmed;
      const upload = await nextUpload(machine);
      if (!upload) return undefined;
      const id = requests.newId();
      requests.expect(id, RequestType.KeysBackup, upload);
      return (this.#unconfirmed = new KeysBackupRequest(id, JSON.stringify(upload.body), upload.version));
    });
  }

  async counts(): Promise<RoomKeyCounts> {
    const { total, backedUp } = await this.#runtime.run(countRoomKeys);
    return new RoomKeyCounts({ total, backedUp: this.#enabled ? backedUp : 0 });
  }

  async verify(info: unknown): Promise<SignatureVerification> {
    const auth_data = argumentsOf(info).object("auth_data");
    const { device, identity, isTrusted } = await this.#runtime.run((machine) =>
      checkBackupSignatures(machine, { auth_data }),
    );
    return new SignatureVerification({ deviceState: STATES[device], userState: STATES[identity] }, isTrusted);
  }

  saveKey(key: unknown, version: string): Promise<void> {
    const stored = {
      secret: requireInstance(key, BackupDecryptionKey, "The backup key").toBase64(),
      version: argumentsOf({ version }).string("version"),
    };
    return this.#runtime.transact((tx) => {
      putBackupKey(tx, stored);
    });
  }

  async getKeys(): Promise<BackupKeys> {
    const { secret, version } = await this.#runtime.transact(getBackupKey);
    return new BackupKeys(secret === undefined ? undefined : await runAsync(readBackupKey(secret)), version);
  }

  async restore(
    rooms: Map<RoomId, Map<string, unknown>>,
    listener: RestoreListener | undefined,
    version: string,
  ): Promise<RoomKeyImportResult> {
    const entries: JsonObject[] = [];
    let total = 0;
    for (const [roomId, sessions] of rooms) {
      const room_id = roomIdOf(roomId);
      total += sessions.size;
      for (const [session_id, entry] of sessions) {
        if (isRecord(entry) && typeof field(entry, "session_key") === "string")
          entries.push({ ...entry, room_id, session_id });
      }
    }
    const onProgress = listener && progressForEachKey(listener, total, total - entries.length);
    const backup = { version: argumentsOf({ version }).string("version") };
    const imported = await collectImported(this.#runtime, entries, () =>
      importBackedUpKeys(this.#runtime.machine, entries, backup, { onProgress }),
    );
    return new RoomKeyImportResult(imported, entries.length);
  }

  #inTurn<Result>(task: () => Promise<Result>): Promise<Result> {
    return this.#runtime.run(() => this.#runtime.locks.hold("backup", task));
  }
}
