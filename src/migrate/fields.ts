// Reads the fields of records that no type describes. An error names the field and never shows its value.
import { isBytes, isRecord, propertyOf } from "../encoding/arguments.js";
import { decodeBase64 } from "../encoding/base64.js";
import { decodeUtf8 } from "../encoding/utf8.js";
import { OlmError } from "../errors.js";
import { isId } from "../matrix/formats/fields.js";

export function oddRecord(problem: string): OlmError {
  return new OlmError("STORE_CORRUPTED", problem);
}

/** Text, which SQL stores also keep as bytes. `undefined` if it is absent, null or empty. */
export function optionalText(record: unknown, name: string): string | undefined {
  const value = propertyOf(record, name) ?? "";
  const text = isBytes(value) ? decodeUtf8(value) : value;
  if (typeof text !== "string") throw oddRecord(`The field ${name} is not text`);
  return text === "" ? undefined : text;
}

export function text(record: unknown, name: string): string {
  const value = optionalText(record, name);
  if (value === undefined) throw oddRecord(`The field ${name} is missing`);
  return value;
}

/** A user, device, room or session id. */
export function id(record: unknown, name: string): string {
  const value = text(record, name);
  if (!isId(value)) throw oddRecord(`The field ${name} is too long`);
  return value;
}

export function textList(record: unknown, name: string): string[] {
  const value = propertyOf(record, name) ?? [];
  if (!Array.isArray(value) || !value.every((item) => typeof item === "string")) {
    throw oddRecord(`The field ${name} is not a list of text`);
  }
  return value;
}

const isByte = (value: unknown): value is number => typeof value === "number" && (value & 0xff) === value;

function asBytes(value: unknown, name: string): Uint8Array | undefined {
  if (isBytes(value)) return value;
  if (value instanceof ArrayBuffer) return new Uint8Array(value.slice(0));
  if (typeof value === "string") return decodeBase64(value, `The field ${name}`);
  // JSON.stringify writes a Uint8Array as an object.
  const list = isRecord(value) && "0" in value ? Object.values(value) : value;
  return Array.isArray(list) && list.every(isByte) ? new Uint8Array(list) : undefined;
}

/** Bytes, a list of numbers or base64. The result may be the record's own array. */
export function bytes(record: unknown, name: string, length?: number): Uint8Array {
  const result = asBytes(propertyOf(record, name), name);
  if (result && (length === undefined || result.length === length)) return result;
  throw oddRecord(`The field ${name} is not ${length === undefined ? "" : `${length} `}bytes`);
}

/** Drivers hand out 64-bit integers as numbers, BigInts or text. */
export function wholeNumber(record: unknown, name: string): number {
  const value = propertyOf(record, name);
  const isDigits = typeof value === "bigint" || (typeof value === "string" && /^\d+$/.test(value));
  const number = isDigits ? Number(value) : value;
  if (typeof number !== "number" || !Number.isSafeInteger(number) || number < 0) {
    throw oddRecord(`The field ${name} is not a whole number`);
  }
  return number;
}

export const optionalWholeNumber = (record: unknown, name: string): number | undefined =>
  (propertyOf(record, name) ?? undefined) === undefined ? undefined : wholeNumber(record, name);

/**
 * Epoch milliseconds from a number, a date or an SQL timestamp, which is local time unless it has a zone.
 * These times only rank sessions, so one that cannot be read counts as long ago and does not cost the session.
 */
export function time(record: unknown, name: string): number {
  const value = propertyOf(record, name);
  const date = typeof value === "string" ? new Date(value.replace(" ", "T").replace(/(\.\d{3})\d+/, "$1")) : value;
  const milliseconds = typeof date === "number" || date instanceof Date ? Number(date) : 0;
  // One in the future, from another clock or zone, would outrank the sessions that are yet to be made.
  return milliseconds > 0 ? Math.min(Math.floor(milliseconds), Date.now()) : 0;
}

export function parseJson(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    // The parser's own message quotes the text.
    throw oddRecord("The value is not JSON");
  }
}
