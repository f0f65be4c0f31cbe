import { curve25519KeyPair } from "../crypto/curve25519.js";
import { runSync } from "../crypto/procedure.js";
import { decodePublicKey, KEY_LENGTH } from "../crypto/public-key.js";
import { randomOf, type Options } from "../crypto/random.js";
import { optionOf, requireString } from "../encoding/arguments.js";
import { encodeBase64 } from "../encoding/base64.js";
import { wipe, withSecret } from "../encoding/bytes.js";
import { copyData, toPlaintext, type Data, type Plaintext } from "../encoding/data.js";
import { OlmError } from "../errors.js";
import { INTERNAL, requireFactory } from "../state/internal.js";
import type { Curve25519KeyPair } from "../state/keys.js";
import { MAX_PLAINTEXT_BYTES } from "../state/limits.js";
import { Opaque } from "../state/opaque.js";
import { Vault } from "../state/vault.js";
import { channelSecrets, decryptEcies, deriveChannel, encryptEcies, type Channel } from "./channel.js";

/** The private key goes once the channel stands. */
type EciesState = Curve25519KeyPair | Channel;

const secretsOf = (state: EciesState) => ("privateKey" in state ? [state.privateKey] : channelSecrets(state));

/**
 * One end of vodozemac's channel for QR-code login (MSC4108), on X25519 and ChaCha20-Poly1305. One device shows its key
 * in a QR code, and the other scans it and sends the first message. Anyone who sees the code can do that, so send no
 * secret until the user has confirmed that both devices show the same {@link checkCode}. If they differ, start again.
 *
 * A call in the wrong phase throws `INVALID_STATE`. A refused message leaves the channel as it was, whereas in
 * vodozemac it uses up a nonce. There is no pickle. The later HPKE channel of MSC4388 is not implemented.
 * @example
 * ```js
 * import assert from "node:assert";
 * import { Ecies } from "olm-ts";
 *
 * const [shower, scanner] = [Ecies.create(), Ecies.create()];
 * const first = scanner.establishOutbound(shower.publicKey, "MATRIX_QR_CODE_LOGIN_INITIATE");
 * assert.equal(shower.establishInbound(first).text, "MATRIX_QR_CODE_LOGIN_INITIATE");
 * assert.equal(scanner.decrypt(shower.encrypt("MATRIX_QR_CODE_LOGIN_OK")).text, "MATRIX_QR_CODE_LOGIN_OK");
 *
 * assert.equal(shower.checkCode, scanner.checkCode); // the user's part
 * ```
 */
export class Ecies extends Opaque {
  readonly #vault: Vault<EciesState>;
  readonly #prefix: string;

  private constructor(token: symbol, state: EciesState, prefix: string) {
    super();
    requireFactory(token, "Ecies", "Ecies.create");
    this.#vault = new Vault("Ecies", state, secretsOf);
    this.#prefix = prefix;
  }

  /**
   * Both ends must use the same `options.prefix`, which names the application. Default: "MATRIX_QR_CODE_LOGIN".
   * @throws {OlmError} `NO_SECURE_RANDOM`.
   */
  static create(options?: Options & { prefix?: string }): Ecies {
    const prefix = requireString(optionOf(options, "prefix") ?? "MATRIX_QR_CODE_LOGIN", "options.prefix");
    return new Ecies(INTERNAL, runSync(curve25519KeyPair(randomOf(options)(KEY_LENGTH))), prefix);
  }

  /** The ephemeral Curve25519 key, for the QR code. */
  get publicKey(): string {
    return encodeBase64(this.#vault.state.publicKey);
  }

  /**
   * Opens the channel to the key in a QR code, and gives the first message.
   * @throws {OlmError} `INVALID_KEY` for a key of the wrong size or of low order.
   */
  establishOutbound(theirPublicKey: string, plaintext: Data): string {
    return this.#establish("S", theirPublicKey, (channel) => `${this.#encrypt(channel, plaintext)}|${this.publicKey}`);
  }

  /**
   * Opens the channel from the other side's first message, and decrypts that.
   * @throws {OlmError} `BAD_MESSAGE_FORMAT`; `BAD_MESSAGE_MAC`; `INVALID_KEY`.
   */
  establishInbound(message: string): Plaintext {
    const bar = requireString(message, "The first ECIES message").indexOf("|");
    if (bar < 0)
      throw new OlmError("BAD_MESSAGE_FORMAT", 'The first ECIES message must be a ciphertext, "|" and a key');
    return this.#establish("G", message.slice(bar + 1), (channel) => this.#decrypt(channel, message.slice(0, bar)));
  }

  /** Two digits, "00" to "99": the same on both sides unless someone is in between. */
  get checkCode(): string {
    return Array.from(this.#channel.checkCode, (byte) => byte % 10).join("");
  }

  /** @internal The two bytes of the check code. */
  [INTERNAL](): Uint8Array {
    return this.#channel.checkCode.slice();
  }

  /**
   * Encrypts the next message.
   * @throws {OlmError} `LIMIT_EXCEEDED` above 64 MiB.
   */
  encrypt(plaintext: Data): string {
    return this.#encrypt(this.#channel, plaintext);
  }

  /**
   * Decrypts their next message, once.
   * @throws {OlmError} `BAD_MESSAGE_MAC` if it is forged, replayed or out of order.
   */
  decrypt(message: string): Plaintext {
    return this.#decrypt(this.#channel, message);
  }

  /** Zeroes the secrets. Any later use throws `OBJECT_WIPED`. */
  wipe(): void {
    this.#vault.wipe();
  }

  get #channel(): Channel {
    const { state } = this.#vault;
    if (!("privateKey" in state)) return state;
    throw new OlmError("INVALID_STATE", "This Ecies has no channel: call establishOutbound or establishInbound first");
  }

  #establish<Result>(role: "G" | "S", theirKey: string, firstUse: (channel: Channel) => Result): Result {
    const { state } = this.#vault;
    if (!("privateKey" in state)) throw new OlmError("INVALID_STATE", "This Ecies has a channel already");
    const channel = deriveChannel(role, state, decodePublicKey(theirKey, "Their ECIES key"), this.#prefix);
    try {
      return firstUse(channel);
    } catch (error) {
      wipe(...channelSecrets(channel));
      throw error;
    }
  }

  #encrypt(current: Channel, plaintext: unknown): string {
    const { channel, message } = withSecret(copyData(plaintext, "The plaintext", MAX_PLAINTEXT_BYTES), (bytes) =>
      encryptEcies(current, bytes),
    );
    this.#vault.adopt(channel);
    return message;
  }

  #decrypt(current: Channel, message: unknown): Plaintext {
    const { channel, plaintext } = decryptEcies(current, message);
    const result = toPlaintext(plaintext);
    this.#vault.adopt(channel);
    return result;
  }
}
