import { curve25519KeyPair, diffieHellman } from "../crypto/curve25519.js";
import { runSync } from "../crypto/procedure.js";
import { decodePublicKey, KEY_LENGTH } from "../crypto/public-key.js";
import { randomOf, type Options } from "../crypto/random.js";
import { invalidArgument, optionOf, requireString } from "../encoding/arguments.js";
import { encodeBase64 } from "../encoding/base64.js";
import { equalBytes, type Bytes } from "../encoding/bytes.js";
import { copyData, type Data } from "../encoding/data.js";
import { encodeUtf8 } from "../encoding/utf8.js";
import { OlmError } from "../errors.js";
import { INTERNAL, requireFactory } from "../state/internal.js";
import { MAX_PLAINTEXT_BYTES } from "../state/limits.js";
import { Opaque } from "../state/opaque.js";
import { Vault } from "../state/vault.js";
import { bitGroup, encodeBrokenBase64, sasBytes, sasMac, sasSecrets, type SasState } from "./derive.js";

export interface SasMacOptions {
  /**
   * The `message_authentication_code` that was agreed on. The default is `.v2`. The other is deprecated: it has
   * libolm's broken base64, which keeps 48 bits of the MAC, so use it only if a peer has no other.
   */
  method?: "hkdf-hmac-sha256.v2" | "hkdf-hmac-sha256";
}

function encoderOf(options: unknown): (mac: Uint8Array) => string {
  const method = optionOf(options, "method");
  if (method === undefined || method === "hkdf-hmac-sha256.v2") return encodeBase64;
  if (method === "hkdf-hmac-sha256") return encodeBrokenBase64;
  throw invalidArgument("options.method", '"hkdf-hmac-sha256.v2" or "hkdf-hmac-sha256"', method);
}

const readInfo = (info: unknown): Uint8Array => copyData(info, "The info", MAX_PLAINTEXT_BYTES);

/**
 * One side of a short-authentication-string verification, in which two devices swap ephemeral keys and their users
 * compare emoji or numbers. `MatrixCrypto.verify` runs the whole protocol; this class is only its cryptography.
 *
 * You build the `info` strings, and you check the commitment to the accepting side's key. Without that check, someone
 * in between can search for keys that give matching codes. Until {@link establish} is called, whatever needs the shared
 * secret throws `INVALID_STATE`.
 * @see [SAS
 * verification](https://spec.matrix.org/latest/client-server-api/#short-authentication-string-sas-verification).
 * @example
 * ```js
 * import assert from "node:assert";
 * import { Sas } from "olm-ts";
 *
 * const [alice, bob] = [Sas.create(), Sas.create()];
 * alice.establish(bob.publicKey);
 * bob.establish(alice.publicKey);
 *
 * const info = `MATRIX_KEY_VERIFICATION_SAS|@alice:a.org|A|${alice.publicKey}|@bob:b.org|B|${bob.publicKey}|txn`;
 * assert.deepEqual(alice.emojiIndices(info), bob.emojiIndices(info));
 *
 * // Once the users have confirmed, each side vouches for its long-term keys.
 * const macInfo = "MATRIX_KEY_VERIFICATION_MAC@alice:a.orgA@bob:b.orgBtxned25519:A";
 * const mac = alice.mac("Alice's Ed25519 key", macInfo);
 * bob.verifyMac("Alice's Ed25519 key", macInfo, mac);
 * ```
 */
export class Sas extends Opaque {
  readonly #vault: Vault<SasState>;

  private constructor(token: symbol, state: SasState) {
    super();
    requireFactory(token, "Sas", "Sas.create");
    this.#vault = new Vault("Sas", state, sasSecrets);
  }

  /** @internal */
  static [INTERNAL](state: SasState): Sas {
    return new Sas(INTERNAL, state);
  }

  /**
   * Makes the ephemeral key, for one verification.
   * @throws {OlmError} `NO_SECURE_RANDOM`.
   */
  static create(options?: Options): Sas {
    return new Sas(INTERNAL, {
      keyPair: runSync(curve25519KeyPair(randomOf(options)(KEY_LENGTH))),
      sharedSecret: undefined,
    });
  }

  /** The ephemeral Curve25519 key to send. */
  get publicKey(): string {
    return encodeBase64(this.#vault.state.keyPair.publicKey);
  }

  /**
   * Takes their ephemeral key, once: with a second try, an attacker could search for matching codes.
   * @throws {OlmError} `INVALID_KEY` for a key of the wrong size or of low order; `INVALID_STATE` the second time.
   */
  establish(theirPublicKey: string): void {
    const { keyPair, sharedSecret } = this.#vault.state;
    if (sharedSecret) throw new OlmError("INVALID_STATE", "This Sas has their key already: create a new one");
    const theirs = decodePublicKey(theirPublicKey, "Their SAS key");
    this.#vault.adopt({ keyPair, sharedSecret: runSync(diffieHellman(keyPair, theirs, "Their SAS key")) });
  }

  /**
   * Bytes that are the same on both sides unless someone is in between.
   * @throws {OlmError} `LIMIT_EXCEEDED` above 8,160.
   */
  bytes(info: Data, length: number): Bytes {
    return sasBytes(this.#sharedSecret, readInfo(info), length);
  }

  /** Seven numbers from 0 to 63: rows of the Matrix specification's emoji table. */
  emojiIndices(info: Data): number[] {
    const bytes = this.bytes(info, 6);
    return Array.from({ length: 7 }, (_, position) => bitGroup(bytes, 6, position));
  }

  /** Three numbers from 1000 to 9191. */
  decimals(info: Data): [number, number, number] {
    const bytes = this.bytes(info, 5);
    const decimal = (position: number) => bitGroup(bytes, 13, position) + 1000;
    return [decimal(0), decimal(1), decimal(2)];
  }

  /** The MAC of `input`, as 43 characters. */
  mac(input: Data, info: Data, options?: SasMacOptions): string {
    const message = copyData(input, "The input", MAX_PLAINTEXT_BYTES);
    return encoderOf(options)(sasMac(this.#sharedSecret, message, readInfo(info)));
  }

  /**
   * Checks their MAC, padded or not, without an early exit.
   * @throws {OlmError} `BAD_MESSAGE_MAC` unless it is what {@link Sas.mac} gives.
   */
  verifyMac(input: Data, info: Data, mac: string, options?: SasMacOptions): void {
    const padding = requireString(mac, "The MAC").endsWith("=") ? "=" : "";
    const expected = this.mac(input, info, options) + padding;
    if (mac.length !== expected.length || !equalBytes(encodeUtf8(mac), encodeUtf8(expected))) {
      throw new OlmError("BAD_MESSAGE_MAC", "The MAC is wrong: the two sides differ in key, input, info or method");
    }
  }

  /** Zeroes the secrets. Any later use throws `OBJECT_WIPED`. */
  wipe(): void {
    this.#vault.wipe();
  }

  get #sharedSecret(): Uint8Array {
    const { sharedSecret } = this.#vault.state;
    if (!sharedSecret) throw new OlmError("INVALID_STATE", "This Sas does not have their key: call establish first");
    return sharedSecret;
  }
}
