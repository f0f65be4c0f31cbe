// Cross-signing and backup secrets, on their way in or out.
import { KEY_LENGTH } from "../../crypto/public-key.js";
import { platformRandom } from "../../crypto/random.js";
import { requireBytes } from "../../encoding/arguments.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { withSecret } from "../../encoding/bytes.js";
import { Fields } from "../../matrix/formats/fields.js";
import { BACKUP_ALGORITHM } from "../../matrix/formats/names.js";
import { Freeable, type FieldsOf } from "../freeable.js";

/** Which private cross-signing keys this device holds. */
export class CrossSigningStatus extends Freeable {
  readonly #fields: FieldsOf<CrossSigningStatus>;

  /** @internal */
  constructor(fields: FieldsOf<CrossSigningStatus>) {
    super();
    this.#fields = fields;
  }

  get hasMaster(): boolean {
    return this.#fields.hasMaster;
  }

  get hasSelfSigning(): boolean {
    return this.#fields.hasSelfSigning;
  }

  get hasUserSigning(): boolean {
    return this.#fields.hasUserSigning;
  }
}

/** The private cross-signing keys that this device holds, in base64. */
export class CrossSigningKeyExport extends Freeable {
  readonly #fields: FieldsOf<CrossSigningKeyExport>;

  /** @internal */
  constructor(fields: FieldsOf<CrossSigningKeyExport>) {
    super();
    this.#fields = fields;
  }

  get masterKey(): string | undefined {
    return this.#fields.masterKey;
  }

  get self_signing_key(): string | undefined {
    return this.#fields.self_signing_key;
  }

  get userSigningKey(): string | undefined {
    return this.#fields.userSigningKey;
  }
}

export class BackupSecretsBundle extends Freeable {
  readonly #fields: FieldsOf<BackupSecretsBundle>;

  /** @internal */
  constructor(fields: FieldsOf<BackupSecretsBundle>) {
    super();
    this.#fields = fields;
  }

  /** The backup's private key, in base64. */
  get key(): string {
    return this.#fields.key;
  }
  set key(value: string) {
    this.#fields.key = value;
  }

  get backup_version(): string {
    return this.#fields.backup_version;
  }
  set backup_version(value: string) {
    this.#fields.backup_version = value;
  }
}

/** All that a new device needs to be verified and to read the backup: the last message of a QR login. */
export class SecretsBundle extends Freeable {
  readonly #fields: FieldsOf<SecretsBundle>;

  /** @internal */
  constructor(fields: FieldsOf<SecretsBundle>) {
    super();
    this.#fields = fields;
  }

  get masterKey(): string {
    return this.#fields.masterKey;
  }

  get selfSigningKey(): string {
    return this.#fields.selfSigningKey;
  }

  get userSigningKey(): string {
    return this.#fields.userSigningKey;
  }

  get backupBundle(): BackupSecretsBundle | undefined {
    return this.#fields.backupBundle;
  }

  /** Reads what {@link to_json} gives: an object, not text. */
  static from_json(json: unknown): SecretsBundle {
    const fields = new Fields(json, "BAD_SECRET", "The secrets bundle");
    const hasBackup = (fields.get("backup") ?? undefined) !== undefined;
    if (hasBackup) fields.algorithm(BACKUP_ALGORITHM, "backup", "algorithm");
    return new SecretsBundle({
      masterKey: fields.string("cross_signing", "master_key"),
      selfSigningKey: fields.string("cross_signing", "self_signing_key"),
      userSigningKey: fields.string("cross_signing", "user_signing_key"),
      backupBundle: hasBackup
        ? new BackupSecretsBundle({
            key: fields.key("backup", "key"),
            backup_version: fields.string("backup", "backup_version"),
          })
        : undefined,
    });
  }

  to_json(): unknown {
    const { masterKey, selfSigningKey, userSigningKey, backupBundle: backup } = this.#fields;
    return {
      cross_signing: { master_key: masterKey, user_signing_key: userSigningKey, self_signing_key: selfSigningKey },
      backup: backup && { algorithm: BACKUP_ALGORITHM, key: backup.key, backup_version: backup.backup_version },
    };
  }
}

/** The key that seals a dehydrated device. */
export class DehydratedDeviceKey extends Freeable {
  readonly #key: string;

  /** @internal */
  constructor(key: string) {
    super();
    this.#key = key;
  }

  static createRandomKey(): DehydratedDeviceKey {
    return new DehydratedDeviceKey(withSecret(platformRandom(KEY_LENGTH), encodeBase64));
  }

  /** @param array 32 bytes. */
  static createKeyFromArray(array: Uint8Array): DehydratedDeviceKey {
    return new DehydratedDeviceKey(encodeBase64(requireBytes(array, "The dehydration key", KEY_LENGTH)));
  }

  toBase64(): string {
    return this.#key;
  }
}
