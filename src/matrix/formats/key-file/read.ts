// A key file has one MAC, at its end, so it is read twice: to check that MAC, and then to decrypt. The first pass notes
// the hash of each segment, and the second decrypts a segment only if it still has that hash.
import { sha256 } from "../../../crypto/hashes/sha2.js";
import { hmacSha256Stream, type Sha256Stream } from "../../../crypto/hashes/sha256-stream.js";
import { invalidArgument, isBytes, requireFunction, requireString, tooLarge } from "../../../encoding/arguments.js";
import { concatBytes, equalBytes, wipe, withSecret } from "../../../encoding/bytes.js";
import { OlmError } from "../../../errors.js";
import { yieldToEventLoop } from "../../../crypto/async/event-loop.js";
import { CounterMode } from "../streaming/counter-mode.js";
import { piecesOf, type ByteSource } from "../streaming/sources.js";
import { MAC_LENGTH, passphraseBytes, deriveFromPassphrase } from "../symmetric.js";
import { ArmourReader } from "./armour.js";
import { EntryReader } from "./entries.js";
import { badFile, badPassphrase, HEADER_LENGTH, readHeader, SEGMENT_LENGTH, tooShort } from "./layout.js";

/** Just below the longest string that V8 allows: some 700,000 keys. */
export const MAX_FILE_BYTES = 500_000_000;

/** Gives the file from its start, each time it is called. */
type Opener = () => Iterable<string> | AsyncIterable<Uint8Array>;

/** What the first pass leaves for the second. `aesKey` is to be wiped. */
interface Authenticated {
  readonly aesKey: Uint8Array;
  readonly iv: Uint8Array;
  /** Of each segment of the ciphertext. */
  readonly hashes: readonly Uint8Array[];
}

/**
 * Reads a key export file, and returns its entries for `OlmDevice.importRoomKeys`, which checks each one.
 * Line ends, wrapping, a byte-order mark, UTF-16 and text around the two marker lines make no difference.
 * @throws {OlmError} `BAD_PASSPHRASE` if the passphrase is wrong or the data was altered; `BAD_KEY_FILE`;
 * `LIMIT_EXCEEDED` for over 500 MB or 10,000,000 rounds.
 */
export async function decryptKeyFile(file: string | Uint8Array, passphrase: string): Promise<unknown[]> {
  if (typeof file !== "string" && !isBytes(file)) throw invalidArgument("The file", "a string or Uint8Array", file);
  if (file.length > MAX_FILE_BYTES) throw tooLarge("The key file", MAX_FILE_BYTES);
  // The caller may reuse its array as soon as this function has returned its promise.
  const copy = typeof file === "string" ? file : new Uint8Array(file);
  const open = () => (typeof copy === "string" ? slicesOf(copy) : piecesOf([copy], SEGMENT_LENGTH));
  const entries: unknown[] = [];
  for await (const entry of readKeyFile(open, passphrase)) entries.push(entry);
  return entries;
}

/**
 * {@link decryptKeyFile} for a file of any size. It gives no entry before the whole file has passed its MAC, and none
 * that was not in the file then.
 * @param open Gives the file from its start. It is called twice, or three times if the passphrase is not ASCII.
 * @throws {OlmError} As `decryptKeyFile`, when the first entry is asked for; `BAD_KEY_FILE` later, if the file changes.
 * @example
 * ```ts
 * import { createReadStream } from "node:fs";
 * import { decryptKeyFileStream } from "olm-ts/matrix";
 *
 * await device.importRoomKeys(decryptKeyFileStream(() => createReadStream("keys.txt"), passphrase));
 * ```
 */
export async function* decryptKeyFileStream(
  open: () => ByteSource | Promise<ByteSource>,
  passphrase: string,
): AsyncGenerator<unknown, void> {
  requireFunction(open, "open");
  yield* readKeyFile(async function* () {
    yield* piecesOf(await open(), SEGMENT_LENGTH);
  }, passphrase);
}

async function* readKeyFile(open: Opener, passphrase: string): AsyncGenerator<unknown, void> {
  const { aesKey, iv, hashes } = await authenticate(open, requireString(passphrase, "The passphrase"));
  const [cipher, entries] = [new CounterMode(aesKey, iv), new EntryReader()];
  let index = 0;
  try {
    for await (const { part, bytes } of partsAgain(open)) {
      if (part !== "ciphertext") continue;
      const hash = hashes[index++];
      if (!hash || !equalBytes(sha256(bytes), hash)) throw changed();
      yield* withSecret(await cipher.update(bytes), (plaintext) => entries.read(plaintext));
    }
    if (index < hashes.length) throw changed();
    entries.end();
  } finally {
    wipe(aesKey);
    entries.wipe();
  }
}

async function authenticate(open: Opener, passphrase: string): Promise<Authenticated> {
  let found = await checkMac(open, () => passphraseBytes(passphrase));
  // matrix-nio takes the passphrase as Latin-1, where everyone else has UTF-8.
  if (!found && /[\u0080-\u00ff]/.test(passphrase) && !/[\u0100-\uffff]/.test(passphrase)) {
    found = await checkMac(open, () => Uint8Array.from(passphrase, (character) => character.charCodeAt(0)));
  }
  if (!found) throw badPassphrase();
  return found;
}

/** Undefined if the MAC is wrong. */
async function checkMac(open: Opener, passphrase: () => Uint8Array): Promise<Authenticated | undefined> {
  const hashes: Uint8Array[] = [];
  let keyed: { keys: Uint8Array; iv: Uint8Array; mac: Sha256Stream } | undefined;
  try {
    for await (const { part, bytes } of partsOf(open)) {
      if (!keyed) {
        const { salt, iv, rounds } = readHeader(bytes);
        const keys = await deriveFromPassphrase(passphrase(), salt, rounds, 64);
        keyed = { keys, iv, mac: hmacSha256Stream(keys.subarray(32)) };
      }
      if (part === "ciphertext") hashes.push(sha256(bytes));
      if (part !== "mac") keyed.mac.update(bytes);
      else if (equalBytes(keyed.mac.digest(), bytes)) return { aesKey: keyed.keys.slice(0, 32), iv: keyed.iv, hashes };
    }
    return undefined;
  } finally {
    keyed?.keys.fill(0);
    keyed?.mac.destroy();
  }
}

interface Part {
  readonly part: "header" | "ciphertext" | "mac";
  /** Ours alone: the source cannot change them. */
  readonly bytes: Uint8Array;
}

/** The header, the ciphertext in segments, and the MAC. Where the source ends its chunks makes no difference. */
async function* partsOf(open: Opener): AsyncGenerator<Part, void> {
  const armour = new ArmourReader();
  let [held, heldLength]: [Uint8Array[], number] = [[], 0];
  const take = (length: number): Uint8Array => {
    const all = concatBytes(held);
    [held, heldLength] = [[all.subarray(length)], heldLength - length];
    return all.subarray(0, length);
  };
  let hasHeader = false;
  for await (const piece of open()) {
    const bytes = armour.read(piece);
    if (bytes.length > 0) held.push(bytes);
    heldLength += bytes.length;
    // The last bytes are the MAC, so they wait until more have come.
    while (heldLength >= (hasHeader ? 0 : HEADER_LENGTH) + SEGMENT_LENGTH + MAC_LENGTH) {
      if (!hasHeader) yield { part: "header", bytes: take(HEADER_LENGTH) };
      hasHeader = true;
      yield { part: "ciphertext", bytes: take(SEGMENT_LENGTH) };
      await yieldToEventLoop();
    }
  }
  armour.end();
  if (!hasHeader) {
    if (heldLength < HEADER_LENGTH + MAC_LENGTH) throw tooShort();
    yield { part: "header", bytes: take(HEADER_LENGTH) };
  }
  yield { part: "ciphertext", bytes: take(heldLength - MAC_LENGTH) };
  yield { part: "mac", bytes: take(MAC_LENGTH) };
}

/** A file that was sound a moment ago and is now empty or cut off has changed, or is a stream that was used up. */
async function* partsAgain(open: Opener): AsyncGenerator<Part, void> {
  try {
    yield* partsOf(open);
  } catch (error) {
    throw error instanceof OlmError && error.code === "BAD_KEY_FILE" ? changed() : error;
  }
}

const changed = (): OlmError => badFile("changed while it was being read: each call of `open` must give all of it");

function* slicesOf(text: string): Generator<string, void> {
  for (let start = 0; start < text.length; start += SEGMENT_LENGTH) yield text.slice(start, start + SEGMENT_LENGTH);
}
