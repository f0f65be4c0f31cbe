import { KEY_LENGTH } from "../../crypto/public-key.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { withSecret } from "../../encoding/bytes.js";
import { encodeUtf8 } from "../../encoding/utf8.js";
import { OlmError } from "../../errors.js";
import { PkDecryption } from "../../pk/pk-decryption.js";
import { INTERNAL, requireFactory } from "../../state/internal.js";
import { Opaque } from "../../state/opaque.js";
import { encryptBackupEntry, type BackupEntry } from "./backup-entry.js";
import { withProvedMark } from "./backup-room-tag.js";
import { argumentsOf, Fields, type JsonObject } from "./fields.js";
import { decodeRecoveryKey, encodeRecoveryKey } from "./recovery-key.js";

export type { BackupEntry };

export const BACKUP_ALGORITHM = "m.megolm_backup.v1.curve25519-aes-sha2";

/**
 * The private key of a server-side key backup. Entries are encrypted only to a public key derived from it, never to
 * one that the server names, which could be its own.
 * @see [Server-side key backups](https://spec.matrix.org/latest/client-server-api/#server-side-key-backups).
 */
export class BackupKey extends Opaque {
  readonly #key: PkDecryption;

  private constructor(token: symbol, key: PkDecryption) {
    super();
    requireFactory(token, "BackupKey");
    this.#key = key;
  }

  /** Makes a new key. */
  static create(): BackupKey {
    return new BackupKey(INTERNAL, PkDecryption.create());
  }

  /**
   * From the secret `m.megolm_backup.v1`.
   * @throws {OlmError} `BAD_SECRET`.
   */
  static fromSecret(secret: string): BackupKey {
    return BackupKey.#adopt(decodeBackupSecret(secret));
  }

  /**
   * Reads the key as its user wrote it down.
   * @throws {OlmError} `BAD_RECOVERY_KEY`.
   */
  static fromRecoveryKey(recoveryKey: string): BackupKey {
    return BackupKey.#adopt(decodeRecoveryKey(recoveryKey));
  }

  static #adopt(privateKey: Uint8Array): BackupKey {
    return new BackupKey(
      INTERNAL,
      withSecret(privateKey, (bytes) => PkDecryption.fromPrivateKey(bytes)),
    );
  }

  /** The key as secret storage holds it. */
  secret(): string {
    return withSecret(this.#key.exportPrivateKey(), encodeBase64);
  }

  /** The key as its user writes it down. */
  recoveryKey(): string {
    return withSecret(this.#key.exportPrivateKey(), encodeRecoveryKey);
  }

  /** The body of `POST /room_keys/version`, which creates the backup. */
  get versionInfo(): { algorithm: string; auth_data: { public_key: string } } {
    return { algorithm: BACKUP_ALGORITHM, auth_data: { public_key: this.#key.publicKey } };
  }

  /** Whether a response of `GET /room_keys/version` describes a backup under this key. */
  matches(versionInfo: unknown): boolean {
    return isBackupUnder(this.#key.publicKey, versionInfo);
  }

  /**
   * Makes the entry for one of the keys that `OlmDevice.exportRoomKeys` gives.
   * @throws {OlmError} `INVALID_ARGUMENT`, `BAD_SESSION_KEY` or `UNSUPPORTED_ALGORITHM` for anything else.
   */
  encryptEntry(roomKey: object): BackupEntry {
    return encryptBackupEntry(this.#key.publicKey, roomKey);
  }

  /**
   * Opens an entry, giving a key for `OlmDevice.importRoomKeys`, which checks it. The format authenticates nothing:
   * the server can forge entries, so import them with the origin `"backup"`. It can also file an entry under another
   * room, so a mark for shared history is cleared unless `encryptEntry` tied it to this one.
   * @throws {OlmError} `BAD_BACKUP_ENTRY`.
   */
  decryptEntry(roomId: string, sessionId: string, entry: unknown): JsonObject {
    const ids = argumentsOf({ roomId, sessionId });
    const place = { room_id: ids.id("roomId"), session_id: ids.id("sessionId") };
    const fields = new Fields(entry, "BAD_BACKUP_ENTRY", "The backup entry");
    const text = (name: string) => fields.string("session_data", name);
    const message = { ciphertext: text("ciphertext"), mac: text("mac"), ephemeral: text("ephemeral") };
    try {
      const roomKey = Fields.parse(this.#key.decrypt(message).text, "BAD_BACKUP_ENTRY", "The backup entry");
      return withProvedMark({ ...roomKey.object(), ...place });
    } catch {
      // One error for every cause: the MAC omits the ciphertext, so telling bad padding from bad JSON is an oracle.
      throw new OlmError("BAD_BACKUP_ENTRY", "The backup entry was made for another backup key, or is damaged");
    }
  }
}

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
