// The Rust SDK's store cipher: a key for values and a key for hashing ids, both wrapped under the user's secret.
import { blake3Mac } from "../../../crypto/hashes/blake3.js";
import { hkdfSha256 } from "../../../crypto/hashes/sha2.js";
import { KEY_LENGTH } from "../../../crypto/public-key.js";
import { pbkdf2Sha256 } from "../../../crypto/async/pbkdf2.js";
import { XCHACHA_NONCE_LENGTH, xchachaDecrypt } from "../../../crypto/xchacha.js";
import { propertyOf } from "../../../encoding/arguments.js";
import { decodeBase64, encodeBase64, encodePaddedBase64 } from "../../../encoding/base64.js";
import { wipe, withSecret } from "../../../encoding/bytes.js";
import { copyData, type Data } from "../../../encoding/data.js";
import { decodeUtf8, encodeUtf8 } from "../../../encoding/utf8.js";
import { OlmError, orRefusal } from "../../../errors.js";
import { bytes, oddRecord, parseJson, wholeNumber } from "../../fields.js";
import { loadMessagePack } from "./message-pack.js";

export type Backend = "indexeddb" | "sqlite";

/** Ten times what the SDK uses. */
const MAX_ROUNDS = 2_000_000;
const NO_DATA = /* @__PURE__ */ new Uint8Array(0);
const OPENING_BRACE = 0x7b;

const hkdf = (key: Uint8Array, info: string) => hkdfSha256(key, undefined, encodeUtf8(info), KEY_LENGTH);

/** Reads the members now, so that a misshapen value is never taken for a wrong secret. */
function ciphertextIn(envelope: unknown): (key: Uint8Array) => Uint8Array | undefined {
  const [nonce, ciphertext] = [bytes(envelope, "nonce", XCHACHA_NONCE_LENGTH), bytes(envelope, "ciphertext")];
  return (key) => xchachaDecrypt({ key, nonce, associatedData: NO_DATA }, ciphertext);
}

/** The SDK and Element X use a key's base64 as the passphrase of a store that has one. */
function passphrasesFor(secret: Uint8Array): Uint8Array[] {
  const spellings = secret.length === KEY_LENGTH ? [encodeBase64(secret), encodePaddedBase64(secret)] : [];
  return [secret.slice(), ...spellings.map((text) => encodeUtf8(text))];
}

/** Element Web keeps its key as base64. */
function keysFor(secret: Uint8Array): Uint8Array[] {
  const decoded = orRefusal(() => decodeBase64(decodeUtf8(secret), "The key"));
  return decoded instanceof OlmError ? [secret.slice()] : [secret.slice(), decoded];
}

interface Kdf {
  /** What the secret may stand for. The caller wipes them. */
  candidates(secret: Uint8Array): Uint8Array[];
  derive(candidate: Uint8Array): Uint8Array | Promise<Uint8Array>;
  readonly secretName: string;
}

function kdfOf(info: unknown, backend: Backend): Kdf {
  if (info === "None" || info === "HkdfSha256") {
    const derive = (candidate: Uint8Array) => {
      const key = backend === "indexeddb" ? hkdf(candidate, "CRYPTOSTORE_CIPHER") : candidate.slice();
      return info === "None" ? key : withSecret(key, () => hkdf(key, "matrix-sdk-store-encryption"));
    };
    return { candidates: keysFor, derive, secretName: "key" };
  }
  const parameters = propertyOf(info, "Pbkdf2ToChaCha20Poly1305");
  if (parameters === undefined) {
    throw new OlmError("STORE_FORMAT_TOO_NEW", "The Rust SDK store derives its key in a way that is newer than olm-ts");
  }
  const [salt, rounds] = [bytes(parameters, "kdf_salt"), wholeNumber(parameters, "rounds")];
  if (rounds < 1 || rounds > MAX_ROUNDS) throw oddRecord(`The field rounds is not from 1 to ${MAX_ROUNDS}`);
  const derive = (passphrase: Uint8Array) => pbkdf2Sha256(passphrase, salt, rounds, KEY_LENGTH);
  return { candidates: passphrasesFor, derive, secretName: "passphrase" };
}

export class StoreCipher {
  readonly #keys: Uint8Array;

  private constructor(keys: Uint8Array) {
    this.#keys = keys;
  }

  /**
   * Without a secret, tries the empty passphrase, which is matrix-bot-sdk's.
   * @throws {OlmError} `BAD_PICKLE_KEY`, `STORE_FORMAT_TOO_NEW` or `STORE_CORRUPTED`.
   */
  static async unwrap(wrapped: Uint8Array, secret: Data | undefined, backend: Backend): Promise<StoreCipher> {
    // It was JSON until February 2023.
    const fields = wrapped[0] === OPENING_BRACE ? parseJson(decodeUtf8(wrapped)) : (await loadMessagePack())(wrapped);
    const decrypt = ciphertextIn(propertyOf(propertyOf(fields, "ciphertext_info"), "ChaCha20Poly1305"));
    const kdf = kdfOf(propertyOf(fields, "kdf_info"), backend);
    const candidates = withSecret(copyData(secret ?? "", "The source's pickle key"), (given) => kdf.candidates(given));
    try {
      for (const candidate of candidates) {
        const keys = withSecret(await kdf.derive(candidate), decrypt);
        if (keys?.length === 2 * KEY_LENGTH) return new StoreCipher(keys);
      }
    } finally {
      wipe(...candidates);
    }
    const fault = secret === undefined ? "needs its" : "has another";
    throw new OlmError("BAD_PICKLE_KEY", `The Rust SDK store ${fault} ${kdf.secretName}`);
  }

  /** The caller wipes the result. */
  decrypt(envelope: unknown): Uint8Array {
    if (propertyOf(envelope, "version") !== 1) throw oddRecord("The value is not encrypted in a known way");
    const plaintext = ciphertextIn(envelope)(this.#keys.subarray(0, KEY_LENGTH));
    if (!plaintext) throw oddRecord("The value is damaged, or comes from another store");
    return plaintext;
  }

  /** What stands for `id` among the keys of a table. */
  hash(table: string, id: string): Uint8Array {
    return blake3Mac(this.#keys.subarray(KEY_LENGTH), encodeUtf8(table), encodeUtf8(id));
  }

  wipe(): void {
    wipe(this.#keys);
  }
}
