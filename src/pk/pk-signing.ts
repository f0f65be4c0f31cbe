import { ed25519KeyPair, signData } from "../crypto/ed25519.js";
import { runSync } from "../crypto/procedure.js";
import { KEY_LENGTH } from "../crypto/public-key.js";
import { randomOf, type Options } from "../crypto/random.js";
import { requireBytes } from "../encoding/arguments.js";
import { encodeBase64 } from "../encoding/base64.js";
import type { Bytes } from "../encoding/bytes.js";
import type { Data } from "../encoding/data.js";
import { INTERNAL, requireFactory } from "../state/internal.js";
import { ed25519Secrets, type Ed25519KeyPair } from "../state/keys.js";
import { Opaque } from "../state/opaque.js";
import { Vault } from "../state/vault.js";

type SeededKeyPair = Ed25519KeyPair & { readonly seed: Uint8Array };

const keyPairOf = (seed: Uint8Array): SeededKeyPair => ({ ...runSync(ed25519KeyPair(seed)), seed });

/**
 * An Ed25519 key that belongs to no account, such as a cross-signing key.
 * @example
 * ```js
 * import { PkSigning, verifySignature } from "olm-ts";
 *
 * const masterKey = PkSigning.create();
 * const signature = PkSigning.fromSeed(masterKey.exportSeed()).sign("canonical JSON");
 * verifySignature(masterKey.publicKey, "canonical JSON", signature);
 * ```
 */
export class PkSigning extends Opaque {
  readonly #vault: Vault<SeededKeyPair>;

  private constructor(token: symbol, key: SeededKeyPair) {
    super();
    requireFactory(token, "PkSigning", "PkSigning.create or .fromSeed");
    this.#vault = new Vault<SeededKeyPair>("PkSigning", key, ed25519Secrets);
  }

  /**
   * Makes a new key.
   * @throws {OlmError} `NO_SECURE_RANDOM`.
   */
  static create(options?: Options): PkSigning {
    return new PkSigning(INTERNAL, keyPairOf(randomOf(options)(KEY_LENGTH)));
  }

  /** Copies the seed, which must be 32 bytes. */
  static fromSeed(seed: Uint8Array): PkSigning {
    return new PkSigning(INTERNAL, keyPairOf(new Uint8Array(requireBytes(seed, "The seed", KEY_LENGTH))));
  }

  get publicKey(): string {
    return encodeBase64(this.#vault.state.publicKey);
  }

  /** A copy of the 32 secret bytes, which are all there is to store. */
  exportSeed(): Bytes {
    return this.#vault.state.seed.slice();
  }

  /** The Ed25519 signature, which `verifySignature` checks. */
  sign(message: Data): string {
    return runSync(signData(this.#vault.state, message));
  }

  /** Zeroes the key. Any later use throws `OBJECT_WIPED`. */
  wipe(): void {
    this.#vault.wipe();
  }
}
