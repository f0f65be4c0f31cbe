import { KEY_LENGTH } from "../../crypto/public-key.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { withSecret } from "../../encoding/bytes.js";
import { OlmError } from "../../errors.js";
import { InboundGroupSession } from "../../megolm/inbound-group-session.js";
import type { PkMessage } from "../../pk/cipher.js";
import { PkDecryption } from "../../pk/pk-decryption.js";
import { PkEncryption } from "../../pk/pk-encryption.js";
import { INTERNAL, requireFactory } from "../../state/internal.js";
import { MEGOLM } from "./algorithms.js";
import { argumentsOf, Fields, itemsOf, toJson, type JsonObject } from "./fields.js";
import { decodeRecoveryKey, encodeRecoveryKey } from "./recovery-key.js";

const ALGORITHM = "m.megolm_backup.v1.curve25519-aes-sha2";

/** The specification's `KeyBackupData`: what the server keeps for one room key. */
export interface BackupEntry {
  first_message_index: number;
  forwarded_count: number;
  is_verified: boolean;
  session_data: PkMessage;
}

/**
 * The private key of a server-side key backup. Entries are encrypted only to a public key derived from it, never to
 * one that the server names, which could be its own.
 * @see Matrix specification, "Server-side key backups".
 */
export class BackupKey {
  readonly #key: PkDecryption;

  private constructor(token: symbol, key: PkDecryption) {
    requireFactory(token, "BackupKey");
    this.#key = key;
  }

  static create(): BackupKey {
    return new BackupKey(INTERNAL, PkDecryption.create());
  }

  /**
   * From the secret `m.megolm_backup.v1`.
   * @throws {OlmError} `BAD_SECRET`.
   */
  static fromSecret(secret: string): BackupKey {
    return BackupKey.#adopt(new Fields({ secret }, "BAD_SECRET", "The backup key").bytes(KEY_LENGTH, "secret"));
  }

  /** @throws {OlmError} `BAD_RECOVERY_KEY`. */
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
    return { algorithm: ALGORITHM, auth_data: { public_key: this.#key.publicKey } };
  }

  /** Whether a response of `GET /room_keys/version` describes a backup under this key. */
  matches(versionInfo: unknown): boolean {
    const fields = argumentsOf(versionInfo);
    const key = fields.get("auth_data", "public_key");
    const ours = this.#key.publicKey;
    return fields.get("algorithm") === ALGORITHM && (key === ours || key === `${ours}=`);
  }

  /**
   * Makes the entry for one of the keys that `OlmDevice.exportRoomKeys` gives.
   * @throws {OlmError} `INVALID_ARGUMENT`, `BAD_SESSION_KEY` or `UNSUPPORTED_ALGORITHM` for anything else.
   */
  encryptEntry(roomKey: object): BackupEntry {
    const fields = argumentsOf(roomKey);
    fields.algorithm(MEGOLM, "algorithm");
    const session = InboundGroupSession.fromExport(fields.string("session_key"));
    const index = session.firstKnownIndex;
    session.wipe();
    const plaintext = toJson({ ...roomKey, room_id: undefined, session_id: undefined }, "The room key");
    return {
      first_message_index: index,
      forwarded_count: itemsOf(fields.get("forwarding_curve25519_key_chain")).length,
      is_verified: false,
      session_data: PkEncryption.fromPublicKey(this.#key.publicKey).encrypt(plaintext),
    };
  }

  /**
   * Opens an entry, giving a key for `OlmDevice.importRoomKeys`, which checks it. The format authenticates nothing:
   * the server can forge entries, so import them with the origin `"backup"`.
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
      return { ...roomKey.object(), ...place };
    } catch {
      // One error for every cause: the MAC omits the ciphertext, so telling bad padding from bad JSON is an oracle.
      throw new OlmError("BAD_BACKUP_ENTRY", "The backup entry was made for another backup key, or is damaged");
    }
  }
}
