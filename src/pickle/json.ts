// The plaintext of vodozemac's and goolm's pickles. Errors name a field by its path and never show its value.
import { isRecord } from "../encoding/arguments.js";
import { decodeBase64 } from "../encoding/base64.js";
import { MAX_UINT32 } from "../encoding/bytes.js";
import { decodeUtf8 } from "../encoding/utf8.js";
import { OlmError } from "../errors.js";

const isUpTo = (max: number, value: unknown): value is number =>
  typeof value === "number" && Number.isInteger(value) && value >= 0 && value <= max;

/** A value that is checked as it is read. */
export class Field {
  readonly #value: unknown;
  readonly #pickle: string;
  readonly #path: string;

  constructor(value: unknown, pickle: string, path = "") {
    this.#value = value;
    this.#pickle = pickle;
    this.#path = path;
  }

  /** The error for a field that is not what it must be. */
  mustBe(expected: string): OlmError {
    const path = this.#path.slice(1);
    const fault = this.isAbsent ? "is missing" : `must be ${expected}`;
    return new OlmError("CORRUPTED_PICKLE", `In the ${this.#pickle} pickle, ${path} ${fault}`);
  }

  get isAbsent(): boolean {
    return this.#value === undefined;
  }

  get isNull(): boolean {
    return this.#value === null;
  }

  is(value: string): boolean {
    return this.#value === value;
  }

  names(): string[] {
    return Object.keys(this.#members());
  }

  get(name: string): Field {
    return new Field(this.#members()[name], this.#pickle, `${this.#path}.${name}`);
  }

  /** Undefined if the member is absent or null. */
  optional(name: string): Field | undefined {
    const member = this.get(name);
    return member.isAbsent || member.isNull ? undefined : member;
  }

  list(): Field[] {
    if (!Array.isArray(this.#value)) throw this.mustBe("an array");
    return this.#value.map((entry: unknown, i) => new Field(entry, this.#pickle, `${this.#path}[${i}]`));
  }

  boolean(): boolean {
    if (typeof this.#value !== "boolean") throw this.mustBe("true or false");
    return this.#value;
  }

  integer(max = MAX_UINT32): number {
    if (!isUpTo(max, this.#value)) throw this.mustBe(`a whole number from 0 to ${max}`);
    return this.#value;
  }

  /** Bytes written as an array of numbers. */
  bytes(length = 32): Uint8Array {
    const value = this.#value;
    if (Array.isArray(value) && value.length === length && value.every((byte) => isUpTo(255, byte))) {
      return Uint8Array.from(value);
    }
    throw this.mustBe(`an array of ${length} bytes`);
  }

  base64(length = 32): Uint8Array {
    try {
      const bytes = decodeBase64(this.#value, "", length);
      if (bytes.length === length) return bytes;
    } catch {
      // The error below names the field.
    }
    throw this.mustBe(`${length} bytes in base64`);
  }

  #members(): Record<string, unknown> {
    if (!isRecord(this.#value)) throw this.mustBe("an object");
    return this.#value;
  }
}

/**
 * @param bytes They begin with `{`.
 * @param pickle Its format and kind, for errors.
 */
export function parseJson(bytes: Uint8Array, pickle: string): Field {
  try {
    return new Field(JSON.parse(decodeUtf8(bytes)), pickle);
  } catch {
    // The engine's own message may quote the input.
    throw new OlmError("CORRUPTED_PICKLE", `The ${pickle} pickle's key is right, but it does not hold valid JSON`);
  }
}
