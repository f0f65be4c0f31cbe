import { hkdfSha256, hmacSha256 } from "../../../crypto/hashes/sha2.js";
import { KEY_LENGTH } from "../../../crypto/public-key.js";
import { platformRandom } from "../../../crypto/random.js";
import { aesCtr } from "../../../crypto/async/aes-ctr.js";
import { optionOf, requireString } from "../../../encoding/arguments.js";
import { encodeBase64 } from "../../../encoding/base64.js";
import { equalBytes, wipe, withSecret } from "../../../encoding/bytes.js";
import { decodeUtf8, encodeUtf8 } from "../../../encoding/utf8.js";
import { OlmError } from "../../../errors.js";
import { INTERNAL, requireFactory } from "../../../state/internal.js";
import { Opaque } from "../../../state/opaque.js";
import { entriesOf, field, Fields, tryBase64, type JsonObject } from "../fields.js";
import { decodeRecoveryKey, encodeRecoveryKey } from "./recovery-key.js";
import {
  isUnset,
  IV_LENGTH,
  MAC_LENGTH,
  MIN_ROUNDS,
  passphraseBytes,
  randomId,
  randomIv,
  roundsForNew,
  deriveFromPassphrase,
  withAesHmacKeys,
} from "../symmetric.js";

const ALGORITHM = "m.secret_storage.v1.aes-hmac-sha2";
const PBKDF2 = "m.pbkdf2";

/**
 * The key to the secrets that a user keeps in their account data, such as cross-signing keys and the backup key.
 *
 * Only 256-bit keys are opened, and a passphrase of under 100,000 rounds only if the description has a `mac`.
 * docs/examples/key-files.mjs uses it by hand, which `MatrixCrypto.setUpRecovery` and `recover` spare you.
 * @see [Secret storage](https://spec.matrix.org/latest/client-server-api/#storage).
 */
export class SecretStorageKey extends Opaque {
  readonly #key: Uint8Array;

  private constructor(
    token: symbol,
    readonly id: string,
    /** The content of the account data `m.secret_storage.key.<id>`. It is not secret. */
    readonly description: JsonObject,
    key: Uint8Array,
  ) {
    super();
    requireFactory(token, "SecretStorageKey");
    this.#key = key;
  }

  /** Makes a random key, or one that a passphrase also opens (`rounds` of PBKDF2: 500,000 by default). */
  static async create(options?: { passphrase?: string; rounds?: number }): Promise<SecretStorageKey> {
    const passphrase = optionOf(options, "passphrase");
    const description: JsonObject = { algorithm: ALGORITHM };
    let key: Uint8Array;
    if (passphrase === undefined) {
      key = platformRandom(KEY_LENGTH);
    } else {
      const [iterations, salt] = [roundsForNew(passphrase, options), randomId()];
      key = await deriveFromPassphrase(passphraseBytes(passphrase), encodeUtf8(salt), iterations, KEY_LENGTH);
      description.passphrase = { algorithm: PBKDF2, salt, iterations };
    }
    const iv = randomIv();
    const check = { iv: encodeBase64(iv), mac: encodeBase64(await checkValue(key, iv)) };
    return new SecretStorageKey(INTERNAL, randomId(), { ...description, ...check }, key);
  }

  /**
   * Opens the key that the account data `m.secret_storage.key.<id>` describes, with its recovery key.
   * @throws {OlmError} `BAD_RECOVERY_KEY` if it is mistyped or not the one described; `BAD_SECRET`.
   */
  static async fromRecoveryKey(id: string, description: unknown, recoveryKey: string): Promise<SecretStorageKey> {
    const fields = readDescription(id, description);
    const key = decodeRecoveryKey(recoveryKey);
    if (await isDescribed(key, fields)) return new SecretStorageKey(INTERNAL, id, fields.object(), key);
    throw new OlmError("BAD_RECOVERY_KEY", "The recovery key is well formed, but not the one for this secret storage");
  }

  /**
   * Opens the key that the account data `m.secret_storage.key.<id>` describes, with its passphrase.
   * @throws {OlmError} `BAD_PASSPHRASE`; `BAD_SECRET`; `LIMIT_EXCEEDED` for over 10,000,000 rounds.
   */
  static async fromPassphrase(id: string, description: unknown, passphrase: string): Promise<SecretStorageKey> {
    const fields = readDescription(id, description);
    if (isUnset(fields.get("passphrase"))) {
      throw new OlmError("BAD_PASSPHRASE", "This secret storage has no passphrase: use its recovery key");
    }
    fields.algorithm(PBKDF2, "passphrase", "algorithm");
    const rounds = fields.integer("passphrase", "iterations");
    if (rounds < 1) fields.refuse(["passphrase", "iterations"], "positive");
    // Without a check value the server may have written this, to guess the passphrase cheaply from what we then store.
    if (rounds < MIN_ROUNDS && isUnset(fields.get("mac"))) {
      fields.refuse(["passphrase", "iterations"], `at least ${MIN_ROUNDS} if there is no "mac"`);
    }
    // A shorter key would let the server weaken what we store, and a longer one has no recovery key.
    // mautrix-go writes 0 for a size that it was not given.
    const bits = fields.get("passphrase", "bits") ?? 0;
    if (bits !== 0 && bits !== 256) fields.refuse(["passphrase", "bits"], "256");
    const key = await deriveFromPassphrase(
      passphraseBytes(passphrase),
      encodeUtf8(fields.id("passphrase", "salt")),
      rounds,
      KEY_LENGTH,
    );
    if (await isDescribed(key, fields)) return new SecretStorageKey(INTERNAL, id, fields.object(), key);
    throw new OlmError("BAD_PASSPHRASE", "The passphrase is not the one for this secret storage");
  }

  /** The key as its user writes it down. It is secret. */
  recoveryKey(): string {
    return encodeRecoveryKey(this.#key);
  }

  /**
   * Returns the content for the account data `name`.
   * @param existing Its present content, if the copies there under other keys are to stay.
   */
  async encrypt(name: string, secret: string, existing?: unknown): Promise<{ encrypted: JsonObject }> {
    const plaintext = encodeUtf8(requireString(secret, "The secret"));
    const iv = randomIv();
    const { ciphertext, mac } = await seal(this.#key, name, iv, plaintext);
    const copy = { iv: encodeBase64(iv), ciphertext: encodeBase64(ciphertext), mac: encodeBase64(mac) };
    return { encrypted: Object.fromEntries([...entriesOf(field(existing, "encrypted")), [this.id, copy]]) };
  }

  /**
   * Opens the content of the account data `name`. The format lets the server turn a secret into noise unnoticed,
   * though only one of a few bytes is then likely to pass as text.
   * @throws {OlmError} `BAD_SECRET` if it has no copy for this key, was altered, or was stored under another name.
   */
  async decrypt(name: string, content: unknown): Promise<string> {
    const copy = field(content, "encrypted", this.id);
    if (isUnset(copy)) throw new OlmError("BAD_SECRET", "The secret is not stored under this key");
    return decryptSecret(this.#key, name, copy);
  }
}

/** Opens `{ iv, ciphertext, mac }`. @throws {OlmError} `BAD_SECRET`. */
export async function decryptSecret(key: Uint8Array, name: string, copy: unknown): Promise<string> {
  const fields = new Fields(copy, "BAD_SECRET", "The secret");
  const iv = ivIn(fields);
  const ciphertext = fields.bytes("any", "ciphertext");
  const mac = fields.bytes(MAC_LENGTH, "mac");
  return withAesHmacKeys(keysFor(key, name), async (aesKey, macKey) => {
    if (!equalBytes(hmacSha256(macKey, ciphertext), mac)) {
      throw new OlmError("BAD_SECRET", "The secret fails its MAC: it was altered, or the key or name is wrong");
    }
    return withSecret(await aesCtr(aesKey, iv, ciphertext), textOf);
  });
}

/** The format's MAC leaves out the IV. Under another IV the secret comes out as noise, which is seldom UTF-8. */
function textOf(plaintext: Uint8Array): string {
  const text = decodeUtf8(plaintext);
  if (withSecret(encodeUtf8(text), (again) => equalBytes(again, plaintext))) return text;
  throw new OlmError("BAD_SECRET", "The secret is not text: its IV was altered");
}

/** Nheko wrote 32 bytes, of which OpenSSL used the first 16. */
function ivIn(fields: Fields): Uint8Array {
  const iv = tryBase64(fields.string("iv"));
  if (iv?.length === IV_LENGTH || iv?.length === 2 * IV_LENGTH) return iv.subarray(0, IV_LENGTH);
  return fields.refuse(["iv"], `${IV_LENGTH} bytes in base64`);
}

function keysFor(key: Uint8Array, name: unknown): Uint8Array {
  return hkdfSha256(key, undefined, encodeUtf8(requireString(name, "The name")), 64);
}

/** Wipes the plaintext. */
function seal(key: Uint8Array, name: string, iv: Uint8Array, plaintext: Uint8Array) {
  return withAesHmacKeys(keysFor(key, name), async (aesKey, macKey) => {
    const ciphertext = await aesCtr(aesKey, iv, plaintext);
    wipe(plaintext);
    return { ciphertext, mac: hmacSha256(macKey, ciphertext) };
  });
}

async function checkValue(key: Uint8Array, iv: Uint8Array): Promise<Uint8Array> {
  return (await seal(key, "", iv, new Uint8Array(32))).mac;
}

function readDescription(id: unknown, description: unknown): Fields {
  requireString(id, "The key id");
  const fields = new Fields(description, "BAD_SECRET", "The key description");
  fields.algorithm(ALGORITHM, "algorithm");
  return fields;
}

/** Old descriptions have no check value. A wrong key then shows when a secret fails its MAC. */
async function isDescribed(key: Uint8Array, description: Fields): Promise<boolean> {
  if (isUnset(description.get("mac"))) return true;
  return equalBytes(await checkValue(key, ivIn(description)), description.bytes(MAC_LENGTH, "mac"));
}
