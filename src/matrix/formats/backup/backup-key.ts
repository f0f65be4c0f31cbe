import { runAsync } from "../../../crypto/async/run.js";
import { curve25519KeyPair } from "../../../crypto/curve25519.js";
import { runSync, type Procedure } from "../../../crypto/procedure.js";
import { KEY_LENGTH } from "../../../crypto/public-key.js";
import { platformRandom } from "../../../crypto/random.js";
import { encodeBase64 } from "../../../encoding/base64.js";
import { encodeUtf8 } from "../../../encoding/utf8.js";
import { INTERNAL, requireFactory } from "../../../state/internal.js";
import type { Curve25519KeyPair } from "../../../state/keys.js";
import { Opaque } from "../../../state/opaque.js";
import { BACKUP_ALGORITHM } from "../names.js";
import { decryptBackupEntry, encryptBackupEntry, type BackupEntry } from "./entry.js";
import { argumentsOf, Fields, type JsonObject } from "../fields.js";
import { decodeRecoveryKey, encodeRecoveryKey } from "../secrets/recovery-key.js";

export type { BackupEntry };

/**
 * The private key of a server-side key backup. Entries are encrypted only to a public key derived from it, never to
 * one that the server names, which could be its own.
 * @see [Server-side key backups](https://spec.matrix.org/latest/client-server-api/#server-side-key-backups).
 */
export class BackupKey extends Opaque {
  readonly #key: Curve25519KeyPair;

  private constructor(token: symbol, key: Curve25519KeyPair) {
    super();
    requireFactory(token, "BackupKey");
    this.#key = key;
  }

  /** @internal Takes ownership of the 32 bytes. */
  static *[INTERNAL](privateKey: Uint8Array): Procedure<BackupKey> {
    return new BackupKey(INTERNAL, yield* curve25519KeyPair(privateKey));
  }

  /** @internal */
  [INTERNAL](): Curve25519KeyPair {
    return this.#key;
  }

  /** Makes a new key. */
  static create(): BackupKey {
    return runSync(BackupKey[INTERNAL](platformRandom(KEY_LENGTH)));
  }

  /**
   * From the secret `m.megolm_backup.v1`.
   * @throws {OlmError} `BAD_SECRET`.
   */
  static fromSecret(secret: string): BackupKey {
    return runSync(BackupKey[INTERNAL](decodeBackupSecret(secret)));
  }

  /**
   * Reads the key as its user wrote it down.
   * @throws {OlmError} `BAD_RECOVERY_KEY`.
   */
  static fromRecoveryKey(recoveryKey: string): BackupKey {
    return runSync(BackupKey[INTERNAL](decodeRecoveryKey(recoveryKey)));
  }

  /** The key as secret storage holds it. */
  secret(): string {
    return encodeBase64(this.#key.privateKey);
  }

  /** The key as its user writes it down. */
  recoveryKey(): string {
    return encodeRecoveryKey(this.#key.privateKey);
  }

  /** The body of `POST /room_keys/version`, which creates the backup. */
  get versionInfo(): { algorithm: string; auth_data: { public_key: string } } {
    return { algorithm: BACKUP_ALGORITHM, auth_data: { public_key: encodeBase64(this.#key.publicKey) } };
  }

  /** Whether a response of `GET /room_keys/version` describes a backup under this key. */
  matches(versionInfo: unknown): boolean {
    return isBackupUnder(encodeBase64(this.#key.publicKey), versionInfo);
  }

  /**
   * Makes the entry for one of the keys that `OlmDevice.exportRoomKeys` gives.
   * @throws {OlmError} `INVALID_ARGUMENT`, `BAD_SESSION_KEY` or `UNSUPPORTED_ALGORITHM` for anything else.
   */
  encryptEntry(roomKey: object): BackupEntry {
    return runSync(encryptBackupEntry(encodeBase64(this.#key.publicKey), roomKey, platformRandom));
  }

  /**
   * Opens an entry, giving a key for `OlmDevice.importRoomKeys`, which checks it. The format authenticates nothing:
   * the server can forge entries, so import them with the origin `"backup"`. It can also file an entry under another
   * room, so a mark for shared history is cleared unless `encryptEntry` tied it to this one.
   * @throws {OlmError} `BAD_BACKUP_ENTRY`.
   */
  decryptEntry(roomId: string, sessionId: string, entry: unknown): JsonObject {
    return runSync(decryptBackupEntry(this.#key, roomId, sessionId, entry));
  }
}

/** `BackupKey.create`, for a caller that can wait for WebCrypto. */
export const newBackupKey = (): Promise<BackupKey> => runAsync(BackupKey[INTERNAL](platformRandom(KEY_LENGTH)));

/** `BackupKey.fromSecret`, likewise. */
export const backupKeyOf = (secret: string): Promise<BackupKey> =>
  runAsync(BackupKey[INTERNAL](decodeBackupSecret(secret)));

export function isBackupUnder(publicKey: string, versionInfo: unknown): boolean {
  const fields = argumentsOf(versionInfo);
  // Nheko encoded the key twice when it made a backup, though it encrypts to the right one.
  const spellings: unknown[] = [publicKey, `${publicKey}=`, encodeBase64(encodeUtf8(publicKey))];
  return fields.get("algorithm") === BACKUP_ALGORITHM && spellings.includes(fields.get("auth_data", "public_key"));
}

/** The secret is base64, except where Element in 2020 stored the key's bytes as "12,250,7,…". */
function decodeBackupSecret(secret: unknown): Uint8Array {
  const fields = new Fields({ secret }, "BAD_SECRET", "The backup key");
  if (!fields.string("secret").includes(",")) return fields.bytes(KEY_LENGTH, "secret");
  const numbers = fields.string("secret").split(",", KEY_LENGTH + 1);
  const areBytes = numbers.length === KEY_LENGTH && numbers.every((text) => /^\d{1,3}$/.test(text) && +text < 256);
  return areBytes ? Uint8Array.from(numbers, Number) : fields.refuse(["secret"], `${KEY_LENGTH} bytes`);
}
