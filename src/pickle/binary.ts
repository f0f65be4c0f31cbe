// The elements of libolm's pickles and of dehydrated devices: big-endian integers, flags, bytes and counted lists.
import { byteAt, concatBytes, decodeUint32, encodeUint32, wipe } from "../encoding/bytes.js";
import { OlmError, type OlmErrorCode } from "../errors.js";

/** A number is written as a u32, a boolean as one byte, and an array as its elements in order. */
export type Element = Uint8Array | number | boolean | readonly Element[];

export function writeElements(...elements: Element[]): Uint8Array {
  const parts: Uint8Array[] = [];
  const add = (element: Element): void => {
    if (typeof element === "number") parts.push(encodeUint32(element));
    else if (typeof element === "boolean") parts.push(Uint8Array.of(Number(element)));
    else if (element instanceof Uint8Array) parts.push(element);
    else element.forEach(add);
  };
  add(elements);
  return concatBytes(parts);
}

export const listOf = <Entry>(entries: readonly Entry[], write: (entry: Entry) => Element): Element => [
  entries.length,
  entries.map(write),
];

/**
 * Reads copies, so that the plaintext can be wiped, and zeroes them if it refuses the rest.
 * Each method takes the field's name, for errors.
 */
export class Reader {
  #offset = 0;
  readonly #copies: Uint8Array[] = [];
  readonly #plaintext: Uint8Array;
  readonly #kind: string;

  constructor(plaintext: Uint8Array, kind: string) {
    this.#plaintext = plaintext;
    this.#kind = kind;
  }

  bytes(length: number, field: string): Uint8Array {
    const copy = this.#plaintext.slice(this.#take(length, field), this.#offset);
    this.#copies.push(copy);
    return copy;
  }

  uint8(field: string): number {
    return byteAt(this.#plaintext, this.#take(1, field));
  }

  uint32(field: string): number {
    return decodeUint32(this.#plaintext, this.#take(4, field));
  }

  boolean(field: string): boolean {
    return this.uint8(field) !== 0;
  }

  /** A false count costs nothing: reading stops where the plaintext does. */
  list<Entry>(field: string, readEntry: (field: string) => Entry): Entry[] {
    const entries: Entry[] = [];
    for (let count = this.uint32(field); count > 0; count--) entries.push(readEntry(field));
    return entries;
  }

  version(...known: number[]): number {
    const version = this.uint32("version");
    if (known.includes(version)) return version;
    throw new OlmError(
      "UNKNOWN_PICKLE_VERSION",
      `The ${this.#kind} pickle has an unknown version: it is from a newer library`,
    );
  }

  /** Refuses leftover bytes. */
  end(): void {
    if (this.#offset === this.#plaintext.length) return;
    throw this.corrupted(`goes on past its end at offset ${this.#offset}`, "PICKLE_EXTRA_DATA");
  }

  /** Gives up: zeroes what was read so far, and returns the error to throw. */
  corrupted(fault: string, code: OlmErrorCode = "CORRUPTED_PICKLE"): OlmError {
    for (const copy of this.#copies) wipe(copy);
    return new OlmError(code, `The ${this.#kind} pickle ${fault}`);
  }

  #take(length: number, field: string): number {
    const start = this.#offset;
    if (length > this.#plaintext.length - start) throw this.corrupted(`ends inside its ${field}, at offset ${start}`);
    this.#offset += length;
    return start;
  }
}
