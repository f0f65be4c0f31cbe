import { isRecord, requireRecord } from "../../encoding/arguments.js";
import { decodeBase64, encodeBase64 } from "../../encoding/base64.js";
import { OlmError, type OlmErrorCode } from "../../errors.js";

export type JsonObject = Record<string, unknown>;

/** Follows own properties only, so that a name such as `__proto__` or `constructor` is one like any other. */
export function field(value: unknown, ...path: string[]): unknown {
  let found = value;
  for (const name of path) {
    found = isRecord(found) && Object.prototype.hasOwnProperty.call(found, name) ? found[name] : undefined;
  }
  return found;
}

/** False for a promise, a `Response` or a `Map`, none of which has the members that a caller meant to give. */
export const isJsonObject = (value: unknown): value is JsonObject =>
  isRecord(value) && Object.prototype.toString.call(value) === "[object Object]";

export function entriesOf(value: unknown): [string, unknown][] {
  return isRecord(value) ? Object.entries(value) : [];
}

export function itemsOf(value: unknown): readonly unknown[] {
  return Array.isArray(value) ? value : [];
}

/** Matrix allows 255 bytes for a user, room or event id. Twice that is lenient, and still a bound. */
const MAX_ID_LENGTH = 512;

export function isId(value: unknown): value is string {
  return typeof value === "string" && value.length > 0 && value.length <= MAX_ID_LENGTH;
}

/** JSON can escape half of a surrogate pair, which is no text to a parser that works in UTF-8. */
const isWellFormed = (text: string): boolean =>
  !/[\ud800-\udfff]/.test(text.replace(/[\ud800-\udbff][\udc00-\udfff]/g, ""));

/** As lenient as ruma, whose clients refuse a whole key file or backup over one id that fails this. */
export const isRoomId = (id: string): boolean => id.startsWith("!") && !id.includes("\0") && isWellFormed(id);

/** Far deeper than any real object, and far short of any engine's stack. */
export const MAX_DEPTH = 100;

/** The parser takes any depth, but storing, copying or printing the result would overflow the stack. `depth` is where it lies. */
export function isTooDeep(value: unknown, depth: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return depth === MAX_DEPTH || Object.values(value).some((member) => isTooDeep(member, depth + 1));
}

/** The parser's own error is dropped, since it quotes the text. */
export function parseAnyDepth(text: string, code: OlmErrorCode, subject: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new OlmError(code, `${subject} is not JSON`);
  }
}

/** Reads the fields of untrusted JSON. A refusal names the field, never its value. */
export class Fields {
  constructor(
    readonly value: unknown,
    private readonly code: OlmErrorCode,
    private readonly subject: string,
  ) {}

  static parse(text: string, code: OlmErrorCode, subject: string): Fields {
    const value = parseAnyDepth(text, code, subject);
    if (isTooDeep(value, 0)) throw new OlmError(code, `${subject} has more than ${MAX_DEPTH} levels of nesting`);
    return new Fields(value, code, subject);
  }

  get(...path: string[]): unknown {
    return field(this.value, ...path);
  }

  string(...path: string[]): string {
    const value = this.get(...path);
    return typeof value === "string" ? value : this.refuse(path, "a string");
  }

  id(...path: string[]): string {
    const value = this.get(...path);
    return isId(value) ? value : this.refuse(path, `a string of 1 to ${MAX_ID_LENGTH} characters`);
  }

  roomId(...path: string[]): string {
    const value = this.id(...path);
    return isRoomId(value) ? value : this.refuse(path, "a room id");
  }

  integer(...path: string[]): number {
    const value = this.get(...path);
    return typeof value === "number" && Number.isSafeInteger(value) ? value : this.refuse(path, "an integer");
  }

  object(...path: string[]): JsonObject {
    const value = this.get(...path);
    return isRecord(value) ? value : this.refuse(path, "an object");
  }

  bytes(length: number | "any", ...path: string[]): Uint8Array {
    const bytes = tryBase64(this.string(...path));
    if (bytes && (length === "any" || bytes.length === length)) return bytes;
    return this.refuse(path, length === "any" ? "base64" : `${length} bytes in base64`);
  }

  /** A public key in its one unpadded spelling, so that equal keys are equal strings. */
  key(...path: string[]): string {
    return encodeBase64(this.bytes(32, ...path));
  }

  /** @throws {OlmError} `UNSUPPORTED_ALGORITHM` unless the field names the one expected. */
  algorithm(expected: string, ...path: string[]): void {
    if (this.string(...path) !== expected) {
      throw new OlmError("UNSUPPORTED_ALGORITHM", `${this.subject}: "${path.join(".")}" must be ${expected}`);
    }
  }

  refuse(path: readonly string[], expected: string): never {
    throw new OlmError(this.code, `${this.subject}: "${path.join(".")}" must be ${expected}`);
  }
}

export function tryBase64(text: string): Uint8Array | undefined {
  try {
    return decodeBase64(text, "text");
  } catch {
    return undefined;
  }
}

/** Checks an options object, or arguments gathered into one. */
export function argumentsOf(value: unknown): Fields {
  return new Fields(value, "INVALID_ARGUMENT", "Wrong argument");
}

/** An object as ordinary JSON, which unlike the canonical kind may hold fractions. */
export function toJson(value: unknown, name: string): string {
  const object = requireRecord(value, name);
  try {
    return JSON.stringify(object);
  } catch {
    throw new OlmError("BAD_JSON", `${name} cannot be written as JSON: it holds a cycle or a BigInt, or is too deep`);
  }
}
