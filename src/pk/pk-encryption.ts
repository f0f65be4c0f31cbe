import { runSync } from "../crypto/procedure.js";
import { decodePublicKey } from "../crypto/public-key.js";
import { randomOf, type Options, type Random } from "../crypto/random.js";
import { withSecret } from "../encoding/bytes.js";
import { copyData, type Data } from "../encoding/data.js";
import { INTERNAL, requireFactory } from "../state/internal.js";
import { MAX_PLAINTEXT_BYTES } from "../state/limits.js";
import { Opaque } from "../state/opaque.js";
import { Vault } from "../state/vault.js";
import { encryptPk, type PkMessage } from "./cipher.js";

/**
 * Encrypts to the public key of a `PkDecryption`, as key backup does. It holds no secret.
 *
 * **The MAC does not cover the ciphertext.** libolm computed it over nothing, and every implementation has to do the
 * same. Do not use this cipher in a new protocol.
 * @see [The backup
 * algorithm](https://spec.matrix.org/latest/client-server-api/#backup-algorithm-mmegolm_backupv1curve25519-aes-sha2).
 * @example
 * ```js
 * import assert from "node:assert";
 * import { PkDecryption, PkEncryption } from "olm-ts";
 *
 * const backupKey = PkDecryption.create();
 * const message = PkEncryption.fromPublicKey(backupKey.publicKey).encrypt("a room key");
 *
 * const restored = PkDecryption.fromPrivateKey(backupKey.exportPrivateKey());
 * assert.equal(restored.decrypt(message).text, "a room key");
 * ```
 */
export class PkEncryption extends Opaque {
  readonly #vault: Vault<Uint8Array>;
  readonly #random: Random;

  private constructor(token: symbol, recipientKey: Uint8Array, random: Random) {
    super();
    requireFactory(token, "PkEncryption", "PkEncryption.fromPublicKey");
    this.#vault = new Vault("PkEncryption", recipientKey, () => []);
    this.#random = random;
  }

  /**
   * Names the recipient by their Curve25519 key.
   * @throws {OlmError} `INVALID_KEY` for a key of the wrong size.
   */
  static fromPublicKey(recipientKey: string, options?: Options): PkEncryption {
    return new PkEncryption(INTERNAL, decodePublicKey(recipientKey, "The recipient's key"), randomOf(options));
  }

  /**
   * Encrypts under a new ephemeral key. The result is secret but not authenticated: its MAC omits the ciphertext.
   * @throws {OlmError} `INVALID_KEY` if the recipient's key is of low order; `LIMIT_EXCEEDED` above 64 MiB.
   */
  encrypt(plaintext: Data): PkMessage {
    return withSecret(copyData(plaintext, "The plaintext", MAX_PLAINTEXT_BYTES), (bytes) =>
      runSync(encryptPk(this.#vault.state, bytes, this.#random)),
    );
  }
}
