import { curve25519KeyPair } from "../../crypto/curve25519.js";
import { runSync, type Procedure } from "../../crypto/procedure.js";
import { KEY_LENGTH } from "../../crypto/public-key.js";
import { platformRandom } from "../../crypto/random.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { withSecret } from "../../encoding/bytes.js";
import { decodeUtf8 } from "../../encoding/utf8.js";
import { badBackupEntry } from "../../matrix/formats/backup/entry.js";
import { Fields } from "../../matrix/formats/fields.js";
import { BACKUP_ALGORITHM } from "../../matrix/formats/names.js";
import { decryptPk, readPkMessage } from "../../pk/cipher.js";
import type { Curve25519KeyPair } from "../../state/keys.js";
import { Freeable, type FieldsOf } from "../freeable.js";

/** The public half of a {@link BackupDecryptionKey}. */
export class MegolmV1BackupKey extends Freeable {
  readonly #fields: FieldsOf<MegolmV1BackupKey>;

  /** @internal */
  constructor(fields: FieldsOf<MegolmV1BackupKey>) {
    super();
    this.#fields = fields;
  }

  get algorithm(): string {
    return this.#fields.algorithm;
  }

  get publicKeyBase64(): string {
    return this.#fields.publicKeyBase64;
  }
}

/** The private key of a server-side key backup. */
export class BackupDecryptionKey extends Freeable {
  readonly #key: Curve25519KeyPair;

  /** @internal */
  constructor(key: Curve25519KeyPair) {
    super();
    this.#key = key;
  }

  static createRandomKey(): BackupDecryptionKey {
    return new BackupDecryptionKey(runSync(curve25519KeyPair(platformRandom(KEY_LENGTH))));
  }

  static fromBase64(key: string): BackupDecryptionKey {
    return runSync(readBackupKey(key));
  }

  toBase64(): string {
    return encodeBase64(this.#key.privateKey);
  }

  get megolmV1PublicKey(): MegolmV1BackupKey {
    return new MegolmV1BackupKey({ algorithm: BACKUP_ALGORITHM, publicKeyBase64: encodeBase64(this.#key.publicKey) });
  }

  /** Opens an entry's `session_data`. The format authenticates nothing: whoever has the public key can make one. */
  decryptV1(ephemeralKey: string, mac: string, ciphertext: string): string {
    try {
      return withSecret(
        runSync(decryptPk(this.#key, readPkMessage({ ephemeral: ephemeralKey, mac, ciphertext }))),
        decodeUtf8,
      );
    } catch {
      throw badBackupEntry();
    }
  }
}

export function* readBackupKey(key: string): Procedure<BackupDecryptionKey> {
  const privateKey = new Fields({ key }, "BAD_SECRET", "The backup key").bytes(KEY_LENGTH, "key");
  return new BackupDecryptionKey(yield* curve25519KeyPair(privateKey));
}

/** The backup key that this device has saved, if any, and the version that it is for. */
export class BackupKeys extends Freeable {
  readonly #fields: Omit<FieldsOf<BackupKeys>, "decryptionKeyBase64">;

  /** @internal */
  constructor(decryptionKey: BackupDecryptionKey | undefined, backupVersion: string | undefined) {
    super();
    this.#fields = { decryptionKey, backupVersion };
  }

  get decryptionKey(): BackupDecryptionKey | undefined {
    return this.#fields.decryptionKey;
  }
  set decryptionKey(value: BackupDecryptionKey | null | undefined) {
    this.#fields.decryptionKey = value ?? undefined;
  }

  get backupVersion(): string | undefined {
    return this.#fields.backupVersion;
  }
  set backupVersion(value: string | null | undefined) {
    this.#fields.backupVersion = value ?? undefined;
  }

  /** @deprecated Use {@link decryptionKey}. */
  get decryptionKeyBase64(): string | undefined {
    return this.#fields.decryptionKey?.toBase64();
  }
}
