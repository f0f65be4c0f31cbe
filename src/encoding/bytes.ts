/**
 * A `Uint8Array` whose memory is not shared, so that `Blob`, `fetch` and `crypto.subtle` take it. It is
 * `Uint8Array<ArrayBuffer>`, spelt so that TypeScript before 5.7 can read it. Arguments take any `Uint8Array`.
 */
export type Bytes = ReturnType<typeof Uint8Array.of>;

export const MAX_UINT32 = 0xffff_ffff;

/** The byte at an offset that the caller has already checked. */
export const byteAt = (bytes: Uint8Array, offset: number): number => bytes[offset] ?? 0;

export function concatBytes(parts: readonly Uint8Array[]): Bytes {
  const joined = new Uint8Array(parts.reduce((length, part) => length + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    joined.set(part, offset);
    offset += part.length;
  }
  return joined;
}

/** Compares without an early exit, so that the time taken does not show where a MAC or key differs. */
export function equalBytes(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false;
  let difference = 0;
  for (let i = 0; i < a.length; i++) difference |= byteAt(a, i) ^ byteAt(b, i);
  return difference === 0;
}

export const isZero = (bytes: Uint8Array): boolean => equalBytes(bytes, new Uint8Array(bytes.length));

export function wipe(...secrets: Uint8Array[]): void {
  for (const secret of secrets) secret.fill(0);
}

/** Lends a secret to `use` and zeroes it afterwards, whether or not `use` throws. */
export function withSecret<Secret extends Uint8Array, Result>(secret: Secret, use: (secret: Secret) => Result): Result {
  try {
    return use(secret);
  } finally {
    secret.fill(0);
  }
}

/** Four bytes, big-endian. */
export const encodeUint32 = (value: number): Bytes => Uint8Array.of(value >>> 24, value >>> 16, value >>> 8, value);

export function decodeUint32(bytes: Uint8Array, offset: number): number {
  let value = 0;
  for (let i = 0; i < 4; i++) value = value * 256 + byteAt(bytes, offset + i);
  return value;
}

/** The string with the first `length` of these UTF-16 code units. */
export function fromCodeUnits(units: Uint8Array | Uint16Array, length = units.length): string {
  // Engines limit the number of arguments to one call, and take them much faster from a plain array.
  const chunk = new Array<number>(Math.min(length, 4096));
  let text = "";
  for (let start = 0; start < length; start += chunk.length) {
    if (length - start < chunk.length) chunk.fill(0).length = length - start;
    for (let i = 0; i < chunk.length; i++) chunk[i] = units[start + i] ?? 0;
    text += String.fromCharCode.apply(undefined, chunk);
  }
  chunk.fill(0);
  return text;
}
