import { invalidArgument, isBytes, requireBytes, tooLarge } from "./arguments.js";
import type { Bytes } from "./bytes.js";
import { decodeUtf8, encodeUtf8, utf8Length } from "./utf8.js";

/** Bytes, or a string that stands for its UTF-8 bytes. A lone surrogate becomes U+FFFD. */
export type Data = string | Uint8Array;

/** A decrypted payload, both ways. */
export interface Plaintext {
  bytes: Bytes;
  /** The bytes read as UTF-8, with U+FFFD for whatever is not. NUL and a byte-order mark are kept. */
  text: string;
}

/** A plain copy of a {@link Data} argument: ours to wipe, and safe from changes by the caller. */
export function copyData(data: unknown, name: string, maxBytes = Infinity): Bytes {
  if (typeof data !== "string" && !isBytes(data)) throw invalidArgument(name, "a string or Uint8Array", data);
  if (data.length > maxBytes) throw tooLarge(name, maxBytes);
  if (typeof data !== "string") return new Uint8Array(requireBytes(data, name));
  // A code unit takes at most three bytes, so most strings need no counting.
  if (data.length * 3 > maxBytes && utf8Length(data) > maxBytes) throw tooLarge(name, maxBytes);
  return encodeUtf8(data);
}

export const toPlaintext = (bytes: Bytes): Plaintext => ({ bytes, text: decodeUtf8(bytes) });
