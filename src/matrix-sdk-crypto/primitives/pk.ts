// The cipher of key backups, for any message. It keeps a message secret, but does not authenticate it.
import { curve25519KeyPair } from "../../crypto/curve25519.js";
import { runSync } from "../../crypto/procedure.js";
import { decodePublicKey, KEY_LENGTH } from "../../crypto/public-key.js";
import { platformRandom } from "../../crypto/random.js";
import { requireBytes, requireString } from "../../encoding/arguments.js";
import { decodeBase64, encodeBase64 } from "../../encoding/base64.js";
import { withSecret, type Bytes } from "../../encoding/bytes.js";
import { copyData, toPlaintext, type Plaintext } from "../../encoding/data.js";
import { argumentsOf } from "../../matrix/formats/fields.js";
import { decryptPk, encryptPk, readPkMessage } from "../../pk/cipher.js";
import { MAX_PLAINTEXT_BYTES } from "../../state/limits.js";
import { requireInstance } from "../arguments.js";
import { Freeable, type FieldsOf } from "../freeable.js";
import { curve25519KeyOf, Curve25519PublicKey } from "../values/keys.js";

export class Curve25519SecretKey extends Freeable {
  readonly #key: Bytes;

  /** @internal */
  constructor(key: Bytes) {
    super();
    this.#key = key;
  }

  /** A random key. */
  static new(): Curve25519SecretKey {
    return new Curve25519SecretKey(platformRandom(KEY_LENGTH));
  }

  static fromBase64(key: string): Curve25519SecretKey {
    return new Curve25519SecretKey(new Uint8Array(argumentsOf({ key }).bytes(KEY_LENGTH, "key")));
  }

  static fromUint8Array(key: Uint8Array): Curve25519SecretKey {
    return new Curve25519SecretKey(new Uint8Array(requireBytes(key, "The secret key", KEY_LENGTH)));
  }

  toBase64(): string {
    return encodeBase64(this.#key);
  }

  toUint8Array(): Bytes {
    return this.#key.slice();
  }
}

/** A {@link PkMessage} as it is written in JSON. */
export class Base64EncodedPkMessage extends Freeable {
  readonly #fields: FieldsOf<Base64EncodedPkMessage>;

  constructor(ciphertext: string, mac: string, ephemeralKey: string) {
    super();
    this.#fields = { ciphertext, mac, ephemeralKey };
  }

  get ciphertext(): string {
    return this.#fields.ciphertext;
  }
  set ciphertext(value: string) {
    this.#fields.ciphertext = value;
  }

  get mac(): string {
    return this.#fields.mac;
  }
  set mac(value: string) {
    this.#fields.mac = value;
  }

  get ephemeralKey(): string {
    return this.#fields.ephemeralKey;
  }
  set ephemeralKey(value: string) {
    this.#fields.ephemeralKey = value;
  }
}

export class PkMessage extends Freeable {
  readonly #ciphertext: Bytes;
  readonly #mac: Bytes;
  readonly #ephemeralKey: Curve25519PublicKey;

  /** @internal */
  constructor(ciphertext: string, mac: string, ephemeralKey: string) {
    super();
    this.#ciphertext = decodeBase64(ciphertext, "The ciphertext");
    this.#mac = decodeBase64(mac, "The MAC");
    this.#ephemeralKey = new Curve25519PublicKey(ephemeralKey);
  }

  static fromParts(ciphertext: Uint8Array, mac: Uint8Array, ephemeralKey: Curve25519PublicKey): PkMessage {
    return new PkMessage(
      encodeBase64(requireBytes(ciphertext, "The ciphertext")),
      encodeBase64(requireBytes(mac, "The MAC")),
      curve25519KeyOf(ephemeralKey),
    );
  }

  static fromBase64(message: Base64EncodedPkMessage): PkMessage {
    const { ciphertext, mac, ephemeralKey } = requireInstance(message, Base64EncodedPkMessage, "The message");
    return new PkMessage(ciphertext, mac, ephemeralKey);
  }

  ciphertext(): Bytes {
    return this.#ciphertext.slice();
  }

  mac(): Bytes {
    return this.#mac.slice();
  }

  ephemeralKey(): Curve25519PublicKey {
    return this.#ephemeralKey;
  }

  toBase64(): Base64EncodedPkMessage {
    return new Base64EncodedPkMessage(
      encodeBase64(this.#ciphertext),
      encodeBase64(this.#mac),
      this.#ephemeralKey.toBase64(),
    );
  }
}

export class PkEncryption extends Freeable {
  readonly #publicKey: Uint8Array;

  /** @internal */
  constructor(publicKey: string) {
    super();
    this.#publicKey = decodePublicKey(publicKey, "The recipient's key");
  }

  static fromKey(publicKey: Curve25519PublicKey): PkEncryption {
    return new PkEncryption(curve25519KeyOf(publicKey));
  }

  encrypt(message: Uint8Array): PkMessage {
    return this.#encrypt(requireBytes(message, "The message"));
  }

  encryptString(message: string): PkMessage {
    return this.#encrypt(requireString(message, "The message"));
  }

  #encrypt(message: string | Uint8Array): PkMessage {
    const { ciphertext, mac, ephemeral } = withSecret(copyData(message, "The message", MAX_PLAINTEXT_BYTES), (bytes) =>
      runSync(encryptPk(this.#publicKey, bytes, platformRandom)),
    );
    return new PkMessage(ciphertext, mac, ephemeral);
  }
}

/** A key pair: a random one, unless it is made by {@link fromKey}. */
export class PkDecryption extends Freeable {
  #key = runSync(curve25519KeyPair(platformRandom(KEY_LENGTH)));

  static fromKey(key: Curve25519SecretKey): PkDecryption {
    const bytes = requireInstance(key, Curve25519SecretKey, "The secret key").toUint8Array();
    const made = new PkDecryption();
    made.#key = runSync(curve25519KeyPair(bytes));
    return made;
  }

  publicKey(): Curve25519PublicKey {
    return new Curve25519PublicKey(encodeBase64(this.#key.publicKey));
  }

  secretKey(): Curve25519SecretKey {
    return new Curve25519SecretKey(new Uint8Array(this.#key.privateKey));
  }

  decrypt(message: PkMessage): Bytes {
    return this.#decrypt(message).bytes;
  }

  decryptString(message: PkMessage): string {
    return this.#decrypt(message).text;
  }

  #decrypt(message: unknown): Plaintext {
    const { ciphertext, mac, ephemeralKey } = requireInstance(message, PkMessage, "The message").toBase64();
    return toPlaintext(runSync(decryptPk(this.#key, readPkMessage({ ciphertext, mac, ephemeral: ephemeralKey }))));
  }
}
