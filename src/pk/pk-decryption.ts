import { curve25519KeyPair } from "../crypto/curve25519.js";
import { runSync } from "../crypto/procedure.js";
import { KEY_LENGTH } from "../crypto/public-key.js";
import { randomOf, type Options } from "../crypto/random.js";
import { requireBytes } from "../encoding/arguments.js";
import { encodeBase64 } from "../encoding/base64.js";
import type { Bytes } from "../encoding/bytes.js";
import { toPlaintext, type Data, type Plaintext } from "../encoding/data.js";
import type { PickleOptions, Warned } from "../pickle/format.js";
import { pkDecryptionLayouts } from "../pickle/libolm/pk.js";
import { readPickle, writePickle } from "../pickle/pickle.js";
import { INTERNAL, requireFactory } from "../state/internal.js";
import type { Curve25519KeyPair } from "../state/keys.js";
import { Opaque } from "../state/opaque.js";
import { Vault } from "../state/vault.js";
import { decryptPk, pkSecrets, readPkMessage, type PkMessage } from "./cipher.js";

/** The Curve25519 private key of a key backup. */
export class PkDecryption extends Opaque {
  readonly #vault: Vault<Curve25519KeyPair>;

  private constructor(token: symbol, key: Curve25519KeyPair) {
    super();
    requireFactory(token, "PkDecryption", "PkDecryption.create, .fromPrivateKey or .fromPickle");
    this.#vault = new Vault("PkDecryption", key, pkSecrets);
  }

  /**
   * Makes a new key.
   * @throws {OlmError} `NO_SECURE_RANDOM`.
   */
  static create(options?: Options): PkDecryption {
    return new PkDecryption(INTERNAL, runSync(curve25519KeyPair(randomOf(options)(KEY_LENGTH))));
  }

  /** Copies the key, which must be 32 bytes. */
  static fromPrivateKey(privateKey: Uint8Array): PkDecryption {
    return new PkDecryption(
      INTERNAL,
      runSync(curve25519KeyPair(new Uint8Array(requireBytes(privateKey, "The private key", KEY_LENGTH)))),
    );
  }

  /**
   * Restores the key from libolm's pickle, which is the only format for it.
   * @throws {OlmError} `BAD_PICKLE_KEY`, or another pickle error.
   */
  static fromPickle(pickle: string, key: Data, options?: Options & Warned): PkDecryption {
    return new PkDecryption(INTERNAL, readPickle(pkDecryptionLayouts, pickle, key, options));
  }

  get publicKey(): string {
    return encodeBase64(this.#vault.state.publicKey);
  }

  /** A copy of the 32 secret bytes. */
  exportPrivateKey(): Bytes {
    return this.#vault.state.privateKey.slice();
  }

  /**
   * Decrypts, but authenticates nothing: the MAC omits the ciphertext, so an altered one can give altered text, and
   * anyone with the public key can make a message. Never let the message's source learn whether this call failed. By
   * trying altered copies, it could recover the plaintext from the padding errors.
   * @throws {OlmError} `BAD_MESSAGE_MAC` if it was made for another key; `BAD_MESSAGE_PADDING`; `INVALID_KEY`.
   */
  decrypt(message: PkMessage): Plaintext {
    return toPlaintext(this.#vault.lend((key) => runSync(decryptPk(key, readPkMessage(message)))));
  }

  /**
   * The key pair, encrypted under `key`.
   * @throws {OlmError} `UNSUPPORTED_BY_FORMAT` for any format but libolm's.
   */
  pickle(key: Data, options?: PickleOptions): string {
    return this.#vault.lend((state) => writePickle(pkDecryptionLayouts, state, key, options));
  }

  /** Zeroes the key. Any later use throws `OBJECT_WIPED`. */
  wipe(): void {
    this.#vault.wipe();
  }
}
