// What key export files, secret storage and attachments share.
import { platformRandom } from "../../crypto/random.js";
import { pbkdf2Sha512 } from "../../crypto/async/pbkdf2.js";
import { invalidArgument, optionOf, requireString } from "../../encoding/arguments.js";
import { byteAt, wipe } from "../../encoding/bytes.js";
import { encodeHex } from "../../encoding/hex.js";
import { encodeUtf8 } from "../../encoding/utf8.js";
import { OlmError } from "../../errors.js";

/** The specification's minimum for what we write. Files with fewer are still read. */
export const MIN_ROUNDS = 100_000;
const DEFAULT_ROUNDS = 500_000;
/** A file or server names the count before anything is authenticated, and 2^32 rounds would take an hour. */
const MAX_ROUNDS = 10_000_000;

export const IV_LENGTH = 16;
export const MAC_LENGTH = 32;

/** Go and C++ clients write an empty string, and others `null`, for a field that they do not set. */
export const isUnset = (value: unknown): boolean => value === undefined || value === null || value === "";

/** Drops white space, and the marks without width that editors, web pages and chat clients put into long words. */
export const withoutInvisible = (text: string): string =>
  text.replace(/[\s\u00ad\u061c\u200b-\u200f\u202a-\u202e\u2060\u2066-\u2069]+/g, "");

/** 128 random bits in hexadecimal, which is safe in any path or name. */
export const randomId = (): string => encodeHex(platformRandom(16));

/** Bit 63 is clear, so that implementations with a 64-bit and a 128-bit counter agree. */
export function randomIv(): Uint8Array {
  const iv = platformRandom(IV_LENGTH);
  iv[8] = byteAt(iv, 8) & 0x7f;
  return iv;
}

/** Checks the passphrase and `options.rounds` for something new, and returns the rounds. */
export function roundsForNew(passphrase: unknown, options: unknown): number {
  if (requireString(passphrase, "The passphrase") === "") {
    throw new OlmError("INVALID_ARGUMENT", "The passphrase must not be empty");
  }
  const rounds = optionOf(options, "rounds") ?? DEFAULT_ROUNDS;
  if (typeof rounds === "number" && Number.isInteger(rounds) && rounds >= MIN_ROUNDS && rounds <= MAX_ROUNDS) {
    return rounds;
  }
  throw invalidArgument("options.rounds", `a whole number from ${MIN_ROUNDS} to ${MAX_ROUNDS}`, rounds);
}

export const passphraseBytes = (passphrase: unknown): Uint8Array =>
  encodeUtf8(requireString(passphrase, "The passphrase"));

export function checkRounds(rounds: number): number {
  if (rounds <= MAX_ROUNDS) return rounds;
  throw new OlmError("LIMIT_EXCEEDED", `${rounds} rounds of PBKDF2 are asked for; the limit is ${MAX_ROUNDS}`);
}

/** Wipes the passphrase. */
export async function deriveFromPassphrase(passphrase: Uint8Array, salt: Uint8Array, rounds: number, length: number) {
  try {
    return await pbkdf2Sha512(passphrase, salt, checkRounds(rounds), length);
  } finally {
    wipe(passphrase);
  }
}

/** Lends 64 derived bytes to `use` as an AES key and a MAC key, and wipes them afterwards. */
export async function withAesHmacKeys<T>(
  derived: Uint8Array,
  use: (aesKey: Uint8Array, macKey: Uint8Array) => Promise<T>,
): Promise<T> {
  try {
    return await use(derived.subarray(0, 32), derived.subarray(32));
  } finally {
    wipe(derived);
  }
}
