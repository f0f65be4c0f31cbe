// Session keys pass through here, so characters and values are mapped by arithmetic:
// a table index or a branch would show them to a cache-timing observer.
import { OlmError } from "../errors.js";
import { requireString, tooLarge } from "./arguments.js";
import { fromCodeUnits, wipe, type Bytes } from "./bytes.js";

// Four characters, or four 6-bit values, are mapped at once, each in one byte of a 32-bit word.

/** 1 in each byte of the word that is at least `bound`, and 0 in the others. Every byte must be below 128. */
const atLeast = (word: number, bound: number): number => ((word + (128 - bound) * 0x01010101) >> 7) & 0x01010101;

/** Starts from "A" and adds the step to each later run of the alphabet that a value reaches. */
const charactersOf = (values: number): number =>
  values +
  0x41414141 +
  6 * atLeast(values, 26) -
  75 * atLeast(values, 52) -
  15 * atLeast(values, 62) +
  3 * atLeast(values, 63);

/** Likewise, modulo 64, through "+", "/", the digits, the capitals and the small letters. */
const valuesOf = (codes: number): number =>
  (codes +
    0x13131313 -
    3 * atLeast(codes, 47) -
    12 * atLeast(codes, 48) +
    59 * atLeast(codes, 65) -
    6 * atLeast(codes, 97)) &
  0x3f3f3f3f;

/** The number of characters that this many bytes take, unpadded. */
export const base64Length = (byteLength: number): number => Math.ceil((byteLength * 4) / 3);

/** Standard alphabet, unpadded. */
export function encodeBase64(bytes: Uint8Array): string {
  const { length } = bytes;
  const codes = new Uint8Array(4 * Math.ceil(length / 3));
  for (let i = 0, written = 0; i < length; i += 3) {
    const second = i + 1 < length ? (bytes[i + 1] ?? 0) : 0;
    const third = i + 2 < length ? (bytes[i + 2] ?? 0) : 0;
    const bits = ((bytes[i] ?? 0) << 16) | (second << 8) | third;
    const word = charactersOf(((bits & 0xfc0000) << 6) | ((bits & 0x3f000) << 4) | ((bits & 0xfc0) << 2) | (bits & 63));
    codes[written++] = word >> 24;
    codes[written++] = word >> 16;
    codes[written++] = word >> 8;
    codes[written++] = word;
  }
  const text = fromCodeUnits(codes, base64Length(length));
  codes.fill(0);
  return text;
}

/** For the few formats whose readers expect padding. */
export const encodePaddedBase64 = (bytes: Uint8Array): string =>
  encodeBase64(bytes).padEnd(4 * Math.ceil(bytes.length / 3), "=");

/** The URL-safe alphabet, unpadded, as JSON Web Keys have it. */
export const encodeBase64Url = (bytes: Uint8Array): string =>
  encodeBase64(bytes).replace(/\+/g, "-").replace(/\//g, "_");

/** Respells URL-safe base64 for {@link decodeBase64}. Standard base64 stays as it is. */
export const toStandardAlphabet = (text: string): string => text.replace(/-/g, "+").replace(/_/g, "/");

/**
 * Standard alphabet, padded or not. Each byte string has exactly these two spellings.
 * @param name What the text is, for errors.
 * @param maxBytes Longer input is refused before any of it is read.
 */
export function decodeBase64(input: unknown, name: string, maxBytes = Infinity): Bytes {
  const text = requireString(input, name);
  let length = text.length;
  if (length % 4 === 0 && text.endsWith("=")) length -= text.endsWith("==") ? 2 : 1;
  const byteLength = Math.floor((length * 3) / 4);
  if (byteLength > maxBytes) throw tooLarge(name, maxBytes);

  const bytes = new Uint8Array(byteLength);
  let bits = 0;
  let invalid = 0;
  for (let i = 0, written = 0; i < length; i += 4) {
    // A last, short group is filled up with "A", which is zero.
    const a = text.charCodeAt(i);
    const b = i + 1 < length ? text.charCodeAt(i + 1) : 65;
    const c = i + 2 < length ? text.charCodeAt(i + 2) : 65;
    const d = i + 3 < length ? text.charCodeAt(i + 3) : 65;
    const codes = (a << 24) | (b << 16) | (c << 8) | d;
    const values = valuesOf(codes);
    // Only a character of the alphabet comes back from its value.
    invalid |= ((a | b | c | d) >> 7) | (charactersOf(values) ^ codes);
    bits = ((values >> 6) & 0xfc0000) | ((values >> 4) & 0x3f000) | ((values >> 2) & 0xfc0) | (values & 63);
    if (written < byteLength) bytes[written++] = bits >> 16;
    if (written < byteLength) bytes[written++] = bits >> 8;
    if (written < byteLength) bytes[written++] = bits;
  }
  const spareBits = byteLength % 3 === 0 ? 0 : bits & (0xffffff >> (8 * (byteLength % 3)));
  if (invalid === 0 && length % 4 !== 1 && spareBits === 0) return bytes;
  wipe(bytes);
  throw new OlmError("INVALID_BASE64", `${name} is not base64: ${faultIn(text, length)}`);
}

function faultIn(text: string, length: number): string {
  for (let i = 0; i < length; i++) {
    const code = text.charCodeAt(i);
    if ((charactersOf(valuesOf(code & 127)) & 127) !== code) {
      return `the character at offset ${i} is outside the standard alphabet`;
    }
  }
  return length % 4 === 1
    ? `no base64 text has ${length} characters; it may be cut short`
    : "its last character has spare bits set; it may be cut short";
}
