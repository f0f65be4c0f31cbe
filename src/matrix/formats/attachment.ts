import { platformRandom, type Random } from "../../crypto/random.js";
import { sha256Stream } from "../../crypto/hashes/sha256-stream.js";
import { requireBytes, requireFunction } from "../../encoding/arguments.js";
import { wipe, type Bytes } from "../../encoding/bytes.js";
import { newAttachmentKey, readAttachmentInfo, type AttachmentInfo } from "./attachment-info.js";
import { piecesOf, type ByteSink, type ByteSource } from "./streaming/sources.js";

export type { AttachmentInfo };

/** The most that is hashed and encrypted between two turns of the event loop. */
const STEP = 1 << 20;

/**
 * Encrypts a file under a new key, passing the ciphertext to `write` as it is read.
 * @see [Sending encrypted
 * attachments](https://spec.matrix.org/latest/client-server-api/#sending-encrypted-attachments).
 */
export async function encryptAttachmentStream(source: ByteSource, write: ByteSink): Promise<AttachmentInfo> {
  requireFunction(write, "write");
  return encryptStream(source, write, platformRandom);
}

async function encryptStream(source: ByteSource, write: ByteSink, random: Random): Promise<AttachmentInfo> {
  const { key, cipher, infoFor } = newAttachmentKey(random);
  try {
    const hash = sha256Stream();
    for await (const piece of piecesOf(source, STEP)) {
      const ciphertext = await cipher.update(piece);
      hash.update(ciphertext);
      await write(ciphertext);
    }
    return infoFor(hash.digest());
  } finally {
    wipe(key);
  }
}

/**
 * Decrypts a file, passing the plaintext to `write` as it is read. **Until the promise resolves, none of it is
 * authenticated**: the format has one hash, of the whole. Write to a temporary place, and discard it on rejection.
 * @param info The event's `file`.
 * @throws {OlmError} `BAD_ATTACHMENT` or `UNSUPPORTED_ALGORITHM`, before reading, for a faulty `info`;
 * `BAD_ATTACHMENT`, at the end, if the data was altered or cut short.
 */
export async function decryptAttachmentStream(source: ByteSource, info: unknown, write: ByteSink): Promise<void> {
  requireFunction(write, "write");
  const { key, cipher, checkHash } = readAttachmentInfo(info);
  try {
    const hash = sha256Stream();
    for await (const piece of piecesOf(source, STEP)) {
      // The copy keeps what is hashed the same as what is decrypted, even in shared memory.
      const ciphertext = new Uint8Array(piece);
      hash.update(ciphertext);
      await write(await cipher.update(ciphertext));
    }
    checkHash(hash.digest());
  } finally {
    wipe(key);
  }
}

/**
 * Encrypts a whole file under a new key. Upload `data`, and send `{ ...info, url }` as the event's `file`.
 * @example
 * ```js
 * import assert from "node:assert";
 * import { decryptAttachment, decryptAttachmentStream, encryptAttachment } from "olm-ts/matrix";
 *
 * const photo = crypto.getRandomValues(new Uint8Array(50_000));
 * const { data, info } = await encryptAttachment(photo); // upload `data`; send { ...info, url } as the event's `file`
 * assert.deepEqual(await decryptAttachment(data, info), photo);
 *
 * const unverified = [];
 * await decryptAttachmentStream(new Blob([data]).stream(), info, (chunk) => unverified.push(chunk));
 * assert.equal(new Blob(unverified).size, photo.length); // only now may the chunks be used
 * ```
 */
export async function encryptAttachment(file: Uint8Array): Promise<{ data: Bytes; info: AttachmentInfo }> {
  return encryptAttachmentWith(requireBytes(file, "The file"), platformRandom);
}

export async function encryptAttachmentWith(file: Uint8Array, random: Random) {
  const data = new Uint8Array(file.length);
  return { data, info: await encryptStream([file], filling(data), random) };
}

/**
 * Decrypts a whole file. What it returns is authenticated.
 * @throws {OlmError} `BAD_ATTACHMENT`, `UNSUPPORTED_ALGORITHM`.
 */
export async function decryptAttachment(data: Uint8Array, info: unknown): Promise<Bytes> {
  const file = new Uint8Array(requireBytes(data, "The data").length);
  await decryptAttachmentStream([data], info, filling(file));
  return file;
}

function filling(target: Uint8Array): ByteSink {
  let offset = 0;
  return (chunk) => {
    target.set(chunk, offset);
    offset += chunk.length;
    // Otherwise a caller who wipes the file, as for a bundle of room keys, would leave this copy.
    wipe(chunk);
  };
}
