// The envelope of every record, and the header that holds the keys to the rest. See docs/reference/formats.md.
import { hkdfSha256 } from "../crypto/hashes/sha2.js";
import { keyedHmacSha256, type KeyedHmac } from "../crypto/hashes/keyed-hmac.js";
import { KEY_LENGTH } from "../crypto/public-key.js";
import type { Random } from "../crypto/random.js";
import { XCHACHA_NONCE_LENGTH, XCHACHA_TAG_LENGTH, xchachaDecrypt, xchachaEncrypt } from "../crypto/xchacha.js";
import { tooLarge } from "../encoding/arguments.js";
import { encodeBase64 } from "../encoding/base64.js";
import { byteAt, equalBytes, wipe, withSecret } from "../encoding/bytes.js";
import { copyData, type Data } from "../encoding/data.js";
import { encodeUtf8 } from "../encoding/utf8.js";
import { OlmError } from "../errors.js";
import { Reader } from "../pickle/binary.js";
import { moveError, unmarkHeader } from "./move-mark.js";
import { withEncoded, type RecordType } from "./record-type.js";

export const HEADER_KEY = "header";

const FORMAT_VERSION = 1;
const BODY_OFFSET = 1 + XCHACHA_NONCE_LENGTH;
const HEADER_INFO = /* @__PURE__ */ encodeUtf8("olm-ts store header");

/** What every store must take. */
const MAX_RECORD_BYTES = 16 * 1024 * 1024;

/** Nobody without the key can search for a collision, so 144 bits are ample, and short keys keep an index small. */
const NAME_BYTES = 18;

/** A draw costs about as much as sealing a record, however few bytes it asks for. */
const NONCES_PER_DRAW = 32;

/** In each of two generations. That is enough for the records of a few batches of devices, and about a megabyte. */
const REMEMBERED_NAMES = 4096;
const MAX_REMEMBERED_ID_LENGTH = 256;

let sealerCount = 0;

/** Where a record lies. */
export interface Named {
  readonly name: string;
}

/** Where a record lies, and what it holds. */
export interface RecordKey<Value> extends Named {
  readonly type: RecordType<Value>;
}

/** noble takes a view of the associated data, which for a new short array costs a tenth of the sealing. */
const scratch = /* @__PURE__ */ new Uint8Array(128);

/** Lent until the next call. */
function associatedDataOf(name: string): Uint8Array {
  const bytes = encodeUtf8(String.fromCharCode(FORMAT_VERSION) + name);
  if (bytes.length > scratch.length) return bytes;
  scratch.set(bytes);
  return scratch.subarray(0, bytes.length);
}

function seal(key: Uint8Array, name: string, plaintext: Uint8Array, nonce: Uint8Array): Uint8Array {
  const length = BODY_OFFSET + plaintext.length + XCHACHA_TAG_LENGTH;
  if (length > MAX_RECORD_BYTES) throw tooLarge("The record to store", MAX_RECORD_BYTES);
  const sealed = new Uint8Array(length);
  sealed.set(nonce, 1);
  sealed[0] = FORMAT_VERSION;
  xchachaEncrypt({ key, nonce, associatedData: associatedDataOf(name) }, plaintext, sealed, BODY_OFFSET);
  return sealed;
}

/** Undefined unless it was sealed with this key and under this name. */
function unseal(key: Uint8Array, name: string, sealed: Uint8Array): Uint8Array | undefined {
  const version = byteAt(sealed, 0);
  if (version > FORMAT_VERSION) {
    const fault = `has format ${version}, and this release reads ${FORMAT_VERSION}: upgrade olm-ts`;
    throw new OlmError("STORE_FORMAT_TOO_NEW", `The record "${name}" ${fault}`);
  }
  if (version !== FORMAT_VERSION || sealed.length <= BODY_OFFSET) return undefined;
  const parameters = { key, nonce: sealed.subarray(1, BODY_OFFSET), associatedData: associatedDataOf(name) };
  return xchachaDecrypt(parameters, sealed.subarray(BODY_OFFSET));
}

export const damaged = (name: string): OlmError =>
  new OlmError("STORE_CORRUPTED", `The record "${name}" is damaged, missing, or was moved here from elsewhere`);

/** The key to the header. The caller wipes it. */
export function headerKeyOf(pickleKey: Data): Uint8Array {
  const key = copyData(pickleKey, "The pickle key");
  if (key.length === 0) throw new OlmError("INVALID_ARGUMENT", "The pickle key is empty: use 32 random bytes");
  return withSecret(key, () => hkdfSha256(key, undefined, HEADER_INFO, KEY_LENGTH));
}

/** Names, seals and opens the records of one device, with the two random keys in its header. */
export class Sealer {
  /** Tells it from the others of this process. */
  readonly scope = ++sealerCount;
  readonly #keys: Uint8Array;
  readonly #sealingKey: Uint8Array;
  readonly #naming: KeyedHmac;
  readonly #random: Random;
  #names = [new Map<string, string>(), new Map<string, string>()] as const;
  #nonces: Uint8Array = new Uint8Array(0);

  private constructor(keys: Uint8Array, random: Random) {
    this.#keys = keys;
    this.#sealingKey = keys.subarray(0, KEY_LENGTH);
    this.#naming = keyedHmacSha256(keys.subarray(KEY_LENGTH, 2 * KEY_LENGTH));
    this.#random = random;
  }

  static create(random: Random): Sealer {
    return new Sealer(random(2 * KEY_LENGTH), random);
  }

  static fromHeader(headerKey: Uint8Array, header: Uint8Array, random: Random): Sealer {
    const { mark } = unmarkHeader(header);
    if (mark) throw moveError(mark);
    if (header[0] === 0 || header.length <= BODY_OFFSET) throw damaged(HEADER_KEY);
    const keys = unseal(headerKey, HEADER_KEY, header);
    if (!keys) throw new OlmError("BAD_PICKLE_KEY", "The pickle key is not this store's, or its header is damaged");
    if (keys.length < 2 * KEY_LENGTH) throw damaged(HEADER_KEY);
    return new Sealer(keys, random);
  }

  header(headerKey: Uint8Array): Uint8Array {
    return seal(headerKey, HEADER_KEY, this.#keys, this.#nonce());
  }

  equals(other: Sealer): boolean {
    return equalBytes(this.#keys.subarray(0, 2 * KEY_LENGTH), other.#keys.subarray(0, 2 * KEY_LENGTH));
  }

  /** Whether both give records the same names, as those of one device do in every store that it has been copied to. */
  namesLike(other: Sealer): boolean {
    return equalBytes(
      this.#keys.subarray(KEY_LENGTH, 2 * KEY_LENGTH),
      other.#keys.subarray(KEY_LENGTH, 2 * KEY_LENGTH),
    );
  }

  /** The naming key has to stay, since most records do not hold the ids that their names were made from. */
  withNewSealingKey(): Sealer {
    const keys = this.#keys.slice();
    withSecret(this.#random(KEY_LENGTH), (key) => {
      keys.set(key);
    });
    return new Sealer(keys, this.#random);
  }

  sealBytes(name: string, plaintext: Uint8Array): Uint8Array {
    return seal(this.#sealingKey, name, plaintext, this.#nonce());
  }

  /** For a record of any kind. Undefined if it is damaged. The caller wipes the result. */
  openBytes(name: string, sealed: Uint8Array): Uint8Array | undefined {
    return unseal(this.#sealingKey, name, sealed);
  }

  /** Hashing makes any id a valid key, and keeps rooms and contacts from whoever reads the store. */
  key<Value>(type: RecordType<Value>, ids: readonly string[]): RecordKey<Value> {
    const { prefix } = type;
    if (ids.length === 0) return { name: prefix, type };
    const hash = withEncoded([prefix, ids], (bytes) => this.#naming.of(bytes));
    return { name: prefix + encodeBase64(hash.slice(0, NAME_BYTES)), type };
  }

  /** {@link key}, remembered for a while: the steps of one operation name the same few records again and again. */
  recentKey<Value>(type: RecordType<Value>, ids: readonly string[]): RecordKey<Value> {
    let id = type.prefix;
    for (const part of ids) id += ` ${part.length} ${part}`;
    const [recent, older] = this.#names;
    let name = recent.get(id);
    if (name === undefined) {
      name = older.get(id) ?? this.key(type, ids).name;
      if (id.length <= MAX_REMEMBERED_ID_LENGTH) recent.set(id, name);
      if (recent.size === REMEMBERED_NAMES) this.#names = [new Map<string, string>(), recent];
    }
    return { name, type };
  }

  seal<Value>({ name, type }: RecordKey<Value>, value: Value): Uint8Array {
    const nonce = this.#nonce();
    return withEncoded(type.write(value), (bytes) => seal(this.#sealingKey, name, bytes, nonce));
  }

  open<Value>({ name, type }: RecordKey<Value>, sealed: Uint8Array): Value {
    const plaintext = unseal(this.#sealingKey, name, sealed);
    if (!plaintext) throw damaged(name);
    try {
      return type.read(new Reader(plaintext, "record"));
    } catch {
      // The reader speaks of pickles, and the JSON parser may quote its input.
      throw damaged(name);
    } finally {
      wipe(plaintext);
    }
  }

  wipe(): void {
    wipe(this.#keys);
    this.#naming.wipe();
    for (const names of this.#names) names.clear();
  }

  /** Each is handed out once. */
  #nonce(): Uint8Array {
    if (this.#nonces.length === 0) this.#nonces = this.#random(NONCES_PER_DRAW * XCHACHA_NONCE_LENGTH);
    const nonce = this.#nonces.subarray(0, XCHACHA_NONCE_LENGTH);
    this.#nonces = this.#nonces.subarray(XCHACHA_NONCE_LENGTH);
    return nonce;
  }
}
