import { platformRandom } from "../../crypto/random.js";
import { sha256Stream } from "../../crypto/sha256-stream.js";
import { aesCtr } from "../../crypto/web-crypto.js";
import { invalidArgument, isBytes, isIterable, isRecord, requireBytes } from "../../encoding/arguments.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { byteAt, concatBytes, equalBytes, wipe } from "../../encoding/bytes.js";
import { OlmError } from "../../errors.js";
import { Fields, tryBase64 } from "./fields.js";
import { IV_LENGTH } from "./symmetric.js";

/** The specification's `EncryptedFile`, less the `url` that the upload will give. It holds the key. */
export interface AttachmentInfo {
  v: "v2";
  key: { kty: "oct"; key_ops: string[]; alg: "A256CTR"; k: string; ext: true };
  iv: string;
  hashes: { sha256: string };
}

/** Chunks of any size: an array, a generator, a Node stream or a web stream. */
export type ByteSource = Iterable<Uint8Array> | AsyncIterable<Uint8Array> | ReadableStream<Uint8Array>;

/** Takes a chunk, and may keep it. If it returns a promise, no more is read until that resolves. */
export type ByteSink = (chunk: Uint8Array) => unknown;

const BLOCK = 16;
/** The most that is hashed and encrypted between two turns of the event loop. */
const STEP = 1 << 20;

/**
 * Encrypts a file under a new key, passing the ciphertext to `write` as it is read.
 * @see Matrix specification, "Sending encrypted attachments".
 */
export async function encryptAttachmentStream(source: ByteSource, write: ByteSink): Promise<AttachmentInfo> {
  requireSink(write);
  const { key, iv, infoFor } = newAttachmentKey();
  const hash = sha256Stream();
  await transform(key, iv, source, (_, ciphertext) => {
    hash.update(ciphertext);
    return write(ciphertext);
  });
  return infoFor(hash.digest());
}

/**
 * Decrypts a file, passing the plaintext to `write` as it is read. **Until the promise resolves, none of it is
 * authenticated**: the format has one hash, of the whole. Write to a temporary place, and discard it on rejection.
 * @param info The event's `file`.
 * @throws {OlmError} `BAD_ATTACHMENT` or `UNSUPPORTED_ALGORITHM`, before reading, for a faulty `info`;
 * `BAD_ATTACHMENT`, at the end, if the data was altered or cut short.
 */
export async function decryptAttachmentStream(source: ByteSource, info: unknown, write: ByteSink): Promise<void> {
  requireSink(write);
  const { key, iv, checkHash } = readAttachmentInfo(info);
  const hash = sha256Stream();
  await transform(key, iv, source, (ciphertext, plaintext) => {
    hash.update(ciphertext);
    return write(plaintext);
  });
  checkHash(hash.digest());
}

/** Encrypts a whole file under a new key. Upload `data`, and send `{ ...info, url }` as the event's `file`. */
export async function encryptAttachment(file: Uint8Array): Promise<{ data: Uint8Array; info: AttachmentInfo }> {
  const data = new Uint8Array(requireBytes(file, "The file").length);
  return { data, info: await encryptAttachmentStream([file], filling(data)) };
}

/**
 * Decrypts a whole file. What it returns is authenticated.
 * @throws {OlmError} `BAD_ATTACHMENT`, `UNSUPPORTED_ALGORITHM`.
 */
export async function decryptAttachment(data: Uint8Array, info: unknown): Promise<Uint8Array> {
  const file = new Uint8Array(requireBytes(data, "The data").length);
  await decryptAttachmentStream([data], info, filling(file));
  return file;
}

/** The caller wipes `key`. */
export function newAttachmentKey() {
  const key = platformRandom(32);
  const iv = concatBytes([platformRandom(IV_LENGTH / 2), new Uint8Array(IV_LENGTH / 2)]);
  const k = encodeBase64(key).replace(/\+/g, "-").replace(/\//g, "_");
  const infoFor = (hash: Uint8Array): AttachmentInfo => ({
    v: "v2",
    key: { kty: "oct", key_ops: ["encrypt", "decrypt"], alg: "A256CTR", k, ext: true },
    iv: encodeBase64(iv),
    hashes: { sha256: encodeBase64(hash) },
  });
  return { key, iv, infoFor };
}

/** The caller wipes `key`. */
export function readAttachmentInfo(info: unknown) {
  const fields = new Fields(info, "BAD_ATTACHMENT", "The attachment");
  fields.algorithm("v2", "v");
  fields.algorithm("oct", "key", "kty");
  fields.algorithm("A256CTR", "key", "alg");
  const iv = fields.bytes(IV_LENGTH, "iv");
  const expected = fields.bytes(32, "hashes", "sha256");
  const key = tryBase64(fields.string("key", "k").replace(/-/g, "+").replace(/_/g, "/"));
  if (key?.length !== 32) return fields.refuse(["key", "k"], "32 bytes in base64url");
  const checkHash = (hash: Uint8Array): void => {
    if (equalBytes(hash, expected)) return;
    throw new OlmError("BAD_ATTACHMENT", "The attachment does not match its hash: it was altered or cut short");
  };
  return { key, iv, checkHash };
}

function requireSink(write: unknown): void {
  if (typeof write !== "function") throw invalidArgument("write", "a function", write);
}

function filling(target: Uint8Array): ByteSink {
  let offset = 0;
  return (chunk) => {
    target.set(chunk, offset);
    offset += chunk.length;
  };
}

/** Runs the source through AES-CTR, and wipes the key. */
async function transform(
  key: Uint8Array,
  iv: Uint8Array,
  source: ByteSource,
  take: (input: Uint8Array, output: Uint8Array) => unknown,
): Promise<void> {
  let position = 0;
  try {
    for await (const chunk of chunksOf(source)) {
      requireBytes(chunk, "Each chunk");
      for (let start = 0; start < chunk.length; start += STEP) {
        // A chunk may start inside a block. The copy also keeps what is hashed the same as what is decrypted.
        const skip = position % BLOCK;
        const input = concatBytes([new Uint8Array(skip), chunk.subarray(start, start + STEP)]);
        const output = await aesCtr(key, counterAt(iv, (position - skip) / BLOCK), input);
        position += input.length - skip;
        await take(input.subarray(skip), skip === 0 ? output : output.slice(skip));
      }
    }
  } finally {
    wipe(key);
  }
}

function counterAt(iv: Uint8Array, block: number): Uint8Array {
  const counter = new Uint8Array(BLOCK);
  for (let i = BLOCK - 1, carry = block; i >= 0; i--) {
    carry += byteAt(iv, i);
    counter[i] = carry % 256;
    carry = Math.floor(carry / 256);
  }
  return counter;
}

async function* chunksOf(source: ByteSource): AsyncGenerator<Uint8Array> {
  if (isBytes(source) || !(isIterable(source) || (isRecord(source) && "getReader" in source))) {
    throw invalidArgument("The source", "a stream or iterable of Uint8Array chunks", source);
  }
  if (!("getReader" in source)) {
    yield* source;
    return;
  }
  // Not every browser's streams are iterable.
  const reader = source.getReader();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  } finally {
    await reader.cancel();
  }
}
