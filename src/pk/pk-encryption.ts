import { decodePublicKey } from "../crypto/public-key.js";
import { randomOf, type Options, type Random } from "../crypto/random.js";
import { withSecret } from "../encoding/bytes.js";
import { copyData, type Data } from "../encoding/data.js";
import { INTERNAL, requireFactory } from "../state/internal.js";
import { MAX_PLAINTEXT_BYTES } from "../state/limits.js";
import { Opaque } from "../state/opaque.js";
import { Vault } from "../state/vault.js";
import { encryptPk, type PkMessage } from "./cipher.js";

/** Encrypts to a `PkDecryption`'s public key, as key backup does. It holds no secret. */
export class PkEncryption extends Opaque {
  readonly #vault: Vault<Uint8Array>;
  readonly #random: Random;

  private constructor(token: symbol, recipientKey: Uint8Array, random: Random) {
    super();
    requireFactory(token, "PkEncryption", "PkEncryption.fromPublicKey");
    this.#vault = new Vault("PkEncryption", recipientKey, () => []);
    this.#random = random;
  }

  /** @throws {OlmError} `INVALID_KEY` for a key of the wrong size. */
  static fromPublicKey(recipientKey: string, options?: Options): PkEncryption {
    return new PkEncryption(INTERNAL, decodePublicKey(recipientKey, "The recipient's key"), randomOf(options));
  }

  /**
   * Encrypts under a new ephemeral key. The result is secret but not authenticated: its MAC omits the ciphertext.
   * @throws {OlmError} `INVALID_KEY` if the recipient's key is of low order; `LIMIT_EXCEEDED` above 64 MiB.
   */
  encrypt(plaintext: Data): PkMessage {
    return withSecret(copyData(plaintext, "The plaintext", MAX_PLAINTEXT_BYTES), (bytes) =>
      encryptPk(this.#vault.state, bytes, this.#random),
    );
  }
}
