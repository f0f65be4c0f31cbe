// version (1) | salt (16) | IV (16) | rounds (4) | AES-CTR of a JSON array | HMAC of all before it (32), in armour.
import { hmacSha256 } from "../../crypto/hash.js";
import { platformRandom } from "../../crypto/random.js";
import { aesCtr } from "../../crypto/web-crypto.js";
import { invalidArgument, isBytes, isIterable, tooLarge } from "../../encoding/arguments.js";
import { encodePaddedBase64 } from "../../encoding/base64.js";
import { concatBytes, decodeUint32, encodeUint32, equalBytes, wipe, withSecret } from "../../encoding/bytes.js";
import { decodeUtf8, encodeUtf8 } from "../../encoding/utf8.js";
import { OlmError } from "../../errors.js";
import { Fields, itemsOf, toJson, tryBase64 } from "./fields.js";
import { MAC_LENGTH, passphraseBytes, randomIv, roundsForNew, stretch, withAesHmacKeys } from "./symmetric.js";

const VERSION = 1;
const SALT_AT = 1;
const IV_AT = 17;
const ROUNDS_AT = 33;
const HEADER_LENGTH = 37;
const LINE_LENGTH = 96;
/** Just below the longest string that V8 allows: some 700,000 keys. */
const MAX_FILE_BYTES = 500_000_000;
const MAX_JSON_BYTES = 370_000_000;

/**
 * Writes room keys as a key export file, which any Matrix client can import.
 * @param keys What `OlmDevice.exportRoomKeys` gives.
 * @param options `rounds` of PBKDF2, from 100,000 to 10,000,000. Default: 500,000.
 * @see Matrix specification, "Key exports".
 */
export async function encryptKeyFile(
  keys: Iterable<object> | AsyncIterable<object>,
  passphrase: string,
  options?: { rounds?: number },
): Promise<string> {
  const rounds = roundsForNew(passphrase, options);
  const { salt, iv, fileOf } = newKeyFile(rounds);
  const plaintext = await serialize(keys);
  try {
    return await withAesHmacKeys(await stretch(passphraseBytes(passphrase), salt, rounds, 64), async (aesKey, macKey) =>
      fileOf(await aesCtr(aesKey, iv, plaintext), macKey),
    );
  } finally {
    wipe(plaintext);
  }
}

/**
 * Reads a key export file, and returns its entries for `OlmDevice.importRoomKeys`, which checks each one.
 * Line ends, wrapping, a byte-order mark, UTF-16 and text around the two marker lines make no difference.
 * @throws {OlmError} `BAD_PASSPHRASE` if the passphrase is wrong or the data was altered; `BAD_KEY_FILE`;
 * `LIMIT_EXCEEDED` for over 500 MB or 10,000,000 rounds.
 */
export async function decryptKeyFile(file: string | Uint8Array, passphrase: string): Promise<unknown[]> {
  const parts = readKeyFile(file);
  let plaintext = await open(parts, passphraseBytes(passphrase));
  // matrix-nio takes the passphrase as Latin-1, where everyone else has UTF-8.
  if (!plaintext && /[\u0080-\u00ff]/.test(passphrase) && !/[\u0100-\uffff]/.test(passphrase)) {
    const latin1 = Uint8Array.from(passphrase, (character) => character.charCodeAt(0));
    plaintext = await open(parts, latin1);
  }
  if (!plaintext) throw badPassphrase();
  const { value } = Fields.parse(withSecret(plaintext, decodeUtf8), "BAD_KEY_FILE", "What the key file holds");
  if (!Array.isArray(value)) throw badFile("holds no list of room keys");
  return [...itemsOf(value)];
}

/** Undefined if the MAC is wrong. */
async function open(parts: ReturnType<typeof readKeyFile>, passphrase: Uint8Array): Promise<Uint8Array | undefined> {
  const { salt, iv, rounds, ciphertext, isAuthentic } = parts;
  return withAesHmacKeys(await stretch(passphrase, salt, rounds, 64), async (aesKey, macKey) =>
    isAuthentic(macKey) ? aesCtr(aesKey, iv, ciphertext) : undefined,
  );
}

export function newKeyFile(rounds: number) {
  const [salt, iv] = [platformRandom(IV_AT - SALT_AT), randomIv()];
  const fileOf = (ciphertext: Uint8Array, macKey: Uint8Array): string => {
    const covered = concatBytes([Uint8Array.of(VERSION), salt, iv, encodeUint32(rounds), ciphertext]);
    return armour(concatBytes([covered, hmacSha256(macKey, covered)]));
  };
  return { salt, iv, fileOf };
}

export function readKeyFile(file: unknown) {
  const bytes = unarmour(asciiOf(file));
  if (bytes.length < HEADER_LENGTH + MAC_LENGTH) throw badFile("is too short: it may be cut off");
  if (bytes[0] !== VERSION) throw badFile(`is of version ${String(bytes[0])}; only version ${VERSION} is known`);
  const rounds = decodeUint32(bytes, ROUNDS_AT);
  if (rounds === 0) throw badFile("asks for 0 rounds of PBKDF2");
  const covered = bytes.subarray(0, -MAC_LENGTH);
  return {
    salt: bytes.subarray(SALT_AT, IV_AT),
    iv: bytes.subarray(IV_AT, ROUNDS_AT),
    rounds,
    ciphertext: covered.subarray(HEADER_LENGTH),
    isAuthentic: (macKey: Uint8Array): boolean => equalBytes(hmacSha256(macKey, covered), bytes.subarray(-MAC_LENGTH)),
  };
}

export const badPassphrase = (): OlmError =>
  new OlmError("BAD_PASSPHRASE", "The passphrase is wrong, or the key file is damaged");

async function serialize(keys: Iterable<object> | AsyncIterable<object>): Promise<Uint8Array> {
  if (!isIterable(keys)) throw invalidArgument("The keys", "an array or other iterable", keys);
  const entries: string[] = [];
  let length = 0;
  for await (const key of keys) {
    const entry = toJson(key, "A room key");
    length += entry.length + 1;
    if (length > MAX_JSON_BYTES) throw tooLarge("The list of keys", MAX_JSON_BYTES);
    entries.push(entry);
  }
  return encodeUtf8(`[${entries.join(",")}]`);
}

function armour(bytes: Uint8Array): string {
  const lines = ["-----BEGIN MEGOLM SESSION DATA-----"];
  const step = (LINE_LENGTH / 4) * 3;
  for (let start = 0; start < bytes.length; start += step) {
    // Unlike elsewhere in Matrix, this base64 is padded by those who write it, and some readers insist.
    lines.push(encodePaddedBase64(bytes.subarray(start, start + step)));
  }
  return `${lines.join("\n")}\n-----END MEGOLM SESSION DATA-----\n`;
}

/** All that matters in the file is ASCII, so without its zero bytes UTF-16 of either order reads the same. */
function asciiOf(file: unknown): string {
  if (typeof file !== "string" && !isBytes(file)) throw invalidArgument("The file", "a string or Uint8Array", file);
  if (file.length > MAX_FILE_BYTES) throw tooLarge("The key file", MAX_FILE_BYTES);
  const text = typeof file === "string" ? file : decodeUtf8(file);
  return text.replace(/\0/g, "");
}

function unarmour(text: string): Uint8Array {
  // White space goes first, since wrapping can break the marker lines too. So do the invisible marks of editors.
  const dense = text.replace(/[\s\u00ad\u200b-\u200f\u2060]+/g, "");
  const [begin, end] = ["-----BEGINMEGOLMSESSIONDATA-----", "-----ENDMEGOLMSESSIONDATA-----"];
  if (dense === "") throw badFile("is empty");
  const start = dense.indexOf(begin);
  if (start < 0) throw badFile('has no "-----BEGIN MEGOLM SESSION DATA-----" line: it is not a key export');
  const stop = dense.indexOf(end, start + begin.length);
  if (stop < 0) throw badFile('has no "-----END MEGOLM SESSION DATA-----" line: it may be cut off');
  if (dense.includes(begin, start + begin.length)) throw badFile("holds more than one export: save each on its own");
  const bytes = tryBase64(dense.slice(start + begin.length, stop));
  if (!bytes) throw badFile("is damaged: the text between its marker lines is not base64");
  return bytes;
}

const badFile = (fault: string): OlmError => new OlmError("BAD_KEY_FILE", `The key file ${fault}`);
