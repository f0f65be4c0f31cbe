// What the three message formats share: a version byte, Protocol Buffers fields, and a trailer of fixed size.
import { byteAt, concatBytes, type Bytes } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";
import { encodeVarint, malformed, readVarint, skipVarint } from "./varint.js";

/** The low three bits of a tag. Olm uses no other wire types. */
const VARINT = 0;
const BYTES = 2;

export interface Field {
  readonly tag: number;
  readonly name: string;
}

export interface Layout {
  readonly name: string;
  readonly fields: readonly Field[];
}

/** Writes the fields in the order given, and leaves the trailer zeroed for the caller to fill. */
export function writeFields(
  versionByte: number,
  fields: readonly (readonly [Field, number | Uint8Array])[],
  trailerLength: number,
): Bytes {
  const parts: Uint8Array[] = [Uint8Array.of(versionByte)];
  for (const [{ tag }, value] of fields) {
    if (typeof value === "number") parts.push(Uint8Array.of(tag), encodeVarint(value));
    else parts.push(Uint8Array.of(tag), encodeVarint(value.length), value);
  }
  parts.push(new Uint8Array(trailerLength));
  return concatBytes(parts);
}

/**
 * The fields of one message, read as libolm reads them: in any order, the last of repeated ones winning, and unknown
 * ones skipped. But where libolm stops in silence at something malformed, this throws.
 */
export class FieldReader {
  /** The offset of the trailer. */
  readonly end: number;
  readonly #bytes: Uint8Array;
  readonly #layout: Layout;
  /** By tag: where the field begins, its varint (the value or the length), and where that varint ends. */
  readonly #found = new Map<number, { offset: number; value: number; end: number }>();

  constructor(bytes: Uint8Array, layout: Layout, versionByte: number, trailerLength: number) {
    this.#bytes = bytes;
    this.#layout = layout;
    this.end = bytes.length - trailerLength;
    if (bytes.length > 0 && bytes[0] !== versionByte) {
      const fault = `has version byte ${byteAt(bytes, 0)} at offset 0, where ${versionByte} was expected`;
      throw new OlmError("BAD_MESSAGE_VERSION", `${layout.name} ${fault}`);
    }
    if (this.end < 1) throw malformed(layout.name, bytes.length, "ends too soon to hold a message");
    for (let offset = 1; offset < this.end;) offset = this.#readField(offset);
  }

  integer(field: Field): number {
    return this.#require(field).value;
  }

  /** A view into the message. */
  bytes(field: Field, length?: number): Uint8Array {
    const { offset, value, end } = this.#require(field);
    if (length !== undefined && value !== length) {
      throw malformed(this.#describe(field), offset, `has ${value} bytes, not ${length}`);
    }
    return this.#bytes.subarray(end, end + value);
  }

  #readField(offset: number): number {
    const tag = byteAt(this.#bytes, offset);
    const field = this.#layout.fields.find((known) => known.tag === tag);
    const what = this.#describe(field);
    const wireType = tag & 7;
    if (wireType !== VARINT && wireType !== BYTES) throw malformed(what, offset, `has wire type ${wireType}`);

    const start = skipVarint(this.#bytes, offset, this.end, what);
    if (!field && wireType === VARINT) return skipVarint(this.#bytes, start, this.end, what);
    const { value, end } = readVarint(this.#bytes, start, this.end, what);
    const next = wireType === BYTES ? end + value : end;
    if (next > this.end) throw malformed(what, offset, `claims ${value} bytes, but ${this.end - end} remain`);
    if (field) this.#found.set(tag, { offset, value, end });
    return next;
  }

  #require(field: Field) {
    const found = this.#found.get(field.tag);
    if (!found) throw malformed(this.#describe(field), this.end, "is missing: the fields end there");
    return found;
  }

  #describe(field: Field | undefined): string {
    return `${this.#layout.name}'s ${field?.name ?? "unknown field"}`;
  }
}
