// What the plaintext of a record is made of: the elements of libolm's pickles, and text. See docs/reference/formats.md.
import { byteAt, fromCodeUnits, wipe, withSecret } from "../encoding/bytes.js";
import type { Reader } from "../pickle/binary.js";

/** A number is written as a u32, a boolean as one byte, a string as text, and an array as its fields in order. */
export type Field = Uint8Array | number | boolean | string | readonly Field[];

/** One kind of record. A reader ignores what follows the fields it knows, which leaves room for later ones. */
export interface RecordType<Value> {
  /** What the keys of these records start with. */
  readonly prefix: string;
  write(value: Value): Field;
  read(reader: Reader): Value;
}

/** Most records are laid out here, since allocating an array costs about as much as sealing one. */
const scratch = /* @__PURE__ */ new Uint8Array(4096);

function writeUint32(bytes: Uint8Array, offset: number, value: number): number {
  for (let i = 0; i < 4; i++) bytes[offset + i] = value >>> (24 - 8 * i);
  return offset + 4;
}

/** Code units as varints. UTF-8 would turn every lone surrogate into U+FFFD, and so make different ids equal. */
function writeText(bytes: Uint8Array, start: number, text: string): number {
  const { length } = text;
  let offset = writeUint32(bytes, start, length);
  for (let i = 0; i < length; i++) {
    let unit = text.charCodeAt(i);
    for (; unit >= 0x80; unit >>= 7) bytes[offset++] = unit | 0x80;
    bytes[offset++] = unit;
  }
  return offset;
}

/** Gives the offset after the field. What lies past the end of `bytes` is counted, and not written. */
function write(bytes: Uint8Array, start: number, field: Field): number {
  let offset = start;
  if (typeof field === "number") {
    offset = writeUint32(bytes, offset, field);
  } else if (typeof field === "boolean") {
    bytes[offset++] = Number(field);
  } else if (typeof field === "string") {
    offset = writeText(bytes, offset, field);
  } else if (field instanceof Uint8Array) {
    if (offset + field.length <= bytes.length) bytes.set(field, offset);
    offset += field.length;
  } else {
    for (const inner of field) offset = write(bytes, offset, inner);
  }
  return offset;
}

/** Lends the bytes of `field` to `use`, which must not come back here, and wipes them. */
export function withEncoded<Result>(field: Field, use: (bytes: Uint8Array) => Result): Result {
  const length = write(scratch, 0, field);
  if (length <= scratch.length) return withSecret(scratch.subarray(0, length), use);
  wipe(scratch);
  const bytes = new Uint8Array(length);
  write(bytes, 0, field);
  return withSecret(bytes, use);
}

export function readText(reader: Reader, field: string): string {
  const length = reader.uint32(field);
  // Each unit takes a byte or more, so a false count is refused here, before it can reserve any memory.
  return withSecret(reader.bytes(length, field), (head) => {
    let highBits = 0;
    for (let i = 0; i < length; i++) highBits |= byteAt(head, i);
    if (highBits < 0x80) return fromCodeUnits(head);

    const units = new Uint16Array(length);
    for (let i = 0, offset = 0; i < length; i++) {
      let unit = 0;
      for (let shift = 0, byte = 0x80; byte >= 0x80; shift += 7) {
        byte = offset < length ? byteAt(head, offset++) : reader.uint8(field);
        unit |= (byte & 0x7f) << shift;
      }
      units[i] = unit;
    }
    return fromCodeUnits(units);
  });
}

/** As text, which holds any number exactly. */
export const time = (milliseconds: number): Field => String(milliseconds);

export const readTime = (reader: Reader): number => Number(readText(reader, "time"));

/** A number that must be one of `choices`. */
export function readChoice<Choice extends number>(reader: Reader, field: string, ...choices: Choice[]): Choice {
  const value = reader.uint32(field);
  const choice = choices.find((known) => known === value);
  if (choice === undefined) throw reader.corrupted(`has an unknown ${field}`);
  return choice;
}

export const list = <Entry>(entries: readonly Entry[], fieldOf: (entry: Entry) => Field): Field => [
  entries.length,
  entries.map(fieldOf),
];

export const optional = <Value>(value: Value | undefined, fieldOf: (value: Value) => Field): Field =>
  value === undefined ? false : [true, fieldOf(value)];

export const readOptional = <Value>(reader: Reader, field: string, read: () => Value): Value | undefined =>
  reader.boolean(field) ? read() : undefined;

/** Records of any JSON value, for the layers above. `kind` is a word of printable ASCII that stays for good. */
export const jsonRecords = (kind: string): RecordType<unknown> => ({
  prefix: `json/${kind}/`,
  write: (value) => JSON.stringify(value),
  read: (reader): unknown => JSON.parse(readText(reader, "value")),
});

/** For scanning those of every kind. */
export const anyJsonRecords: RecordType<unknown> = /* @__PURE__ */ Object.assign(/* @__PURE__ */ jsonRecords(""), {
  prefix: "json/",
});
