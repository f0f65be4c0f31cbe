// Little-endian base 128; the top bit of each byte says that more follow.
import { requireBytes, requireUint32 } from "../encoding/arguments.js";
import { byteAt, MAX_UINT32, type Bytes } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";

/** The longest varint that Protocol Buffers allow. */
const MAX_LENGTH = 10;

export const malformed = (what: string, offset: number, fault: string): OlmError =>
  new OlmError("BAD_MESSAGE_FORMAT", `${what} at offset ${offset} ${fault}`);

export function varintLength(value: number): number {
  let length = 1;
  while ((value >>>= 7) > 0) length++;
  return length;
}

/** The shortest encoding of a number from 0 to 2^32 - 1. */
export function encodeVarint(value: number): Bytes {
  const bytes = new Uint8Array(varintLength(requireUint32(value, "The value")));
  for (let i = 0; i < bytes.length; i++, value >>>= 7) bytes[i] = value > 0x7f ? value | 0x80 : value;
  return bytes;
}

/** The offset just past the varint at `offset`, which must end before `limit`. */
export function skipVarint(bytes: Uint8Array, offset: number, limit: number, what: string): number {
  for (let end = offset; end < limit; end++) {
    if (end - offset === MAX_LENGTH) throw malformed(what, offset, `is longer than ${MAX_LENGTH} bytes`);
    if (byteAt(bytes, end) < 0x80) return end + 1;
  }
  throw malformed(what, offset, "is cut short");
}

export function readVarint(bytes: Uint8Array, offset: number, limit: number, what: string) {
  const end = skipVarint(bytes, offset, limit, what);
  let value = 0;
  for (let i = end - 1; i >= offset; i--) value = value * 128 + (byteAt(bytes, i) & 0x7f);
  if (value > MAX_UINT32) throw malformed(what, offset, "is above 2^32 - 1");
  return { value, end };
}

/**
 * Reads the varint at `offset`; `end` is the offset just past it.
 * @throws {OlmError} `BAD_MESSAGE_FORMAT` if it is cut short, longer than 10 bytes or above 2^32 - 1.
 */
export function decodeVarint(bytes: Uint8Array, offset = 0): { value: number; end: number } {
  return readVarint(requireBytes(bytes, "The input"), requireUint32(offset, "The offset"), bytes.length, "The varint");
}
