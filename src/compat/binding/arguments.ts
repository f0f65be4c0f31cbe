// Arguments, read as libolm's JavaScript binding reads them.
import { decodePublicKey, KEY_LENGTH } from "../../crypto/public-key.js";
import { isBytes, requireBytes, requireString, tooLarge } from "../../encoding/arguments.js";
import { base64Length } from "../../encoding/base64.js";
import { fromCodeUnits, withSecret } from "../../encoding/bytes.js";
import { copyData } from "../../encoding/data.js";
import { decodeUtf8 } from "../../encoding/utf8.js";
import { OlmError } from "../../errors.js";
import { MAX_MESSAGE_BYTES, MAX_PLAINTEXT_BYTES } from "../../state/limits.js";
import { libolmError, withLibolmErrors } from "./errors.js";

const SURROGATE_AND_NEXT = /[\ud800-\udfff][^]?/g;

/**
 * libolm joins any surrogate with whatever unit follows it, or with 0 at the end. Stored pickles and signatures depend
 * on the bytes that this gives. A proper pair comes out as it went in.
 */
const joinSurrogates = (text: string): string =>
  text.replace(SURROGATE_AND_NEXT, (units) =>
    String.fromCharCode(0xd800 | (units.charCodeAt(0) & 0x3ff), 0xdc00 | (units.charCodeAt(1) & 0x3ff)),
  );

/** Lends `use` a copy of a string or byte argument, and wipes it. */
export const withData = <Result>(data: unknown, name: string, use: (bytes: Uint8Array) => Result): Result =>
  withSecret(copyData(typeof data === "string" ? joinSurrogates(data) : data, name, MAX_PLAINTEXT_BYTES), use);

/** Wipes `plaintext`. */
export const textOf = (plaintext: Uint8Array): string => withSecret(plaintext, decodeUtf8);

/** Base64 may also come as its ASCII bytes. */
export function base64Text(value: unknown, name: string): string {
  if (!isBytes(value)) return requireString(value, name);
  // Padding may add two characters.
  if (value.length > base64Length(MAX_MESSAGE_BYTES) + 2) throw tooLarge(name, MAX_MESSAGE_BYTES);
  return fromCodeUnits(value);
}

/** As a number reaches C: "2" is 2, 1.9 is 1, and undefined is 0. */
export const integerOf = (value: unknown): number => Math.trunc(Number(value)) || 0;

/** @param nameIfShort libolm's name for too short a key, which depends on the call. */
export function publicKeyOf(value: unknown, name: string, nameIfShort = "INVALID_BASE64"): Uint8Array {
  const text = base64Text(value, name);
  const fault = text.length < base64Length(KEY_LENGTH) ? nameIfShort : "INVALID_BASE64";
  return withLibolmErrors(() => decodePublicKey(text, name), { INVALID_KEY: fault, INVALID_BASE64: fault });
}

const isByteList = (value: unknown): value is number[] =>
  Array.isArray(value) && value.every((entry: unknown) => typeof entry === "number" && entry === (entry & 255));

/** A copy of the first 32 bytes. libolm ignores any more and takes a plain array too, so stored keys may be either. */
export function privateKeyOf(value: unknown, name: string): Uint8Array {
  const bytes = isByteList(value) ? value : requireBytes(value, name);
  if (bytes.length >= KEY_LENGTH) return Uint8Array.from({ length: KEY_LENGTH }, (_, i) => bytes[i] ?? 0);
  const cause = new OlmError("INVALID_ARGUMENT", `${name} must be ${KEY_LENGTH} bytes, not ${bytes.length}`);
  throw libolmError("OLM_INPUT_BUFFER_TOO_SMALL", cause);
}
