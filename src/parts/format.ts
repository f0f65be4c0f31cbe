// A part is a 12-byte header and a piece of the message:
//   kind (1) | id (7) | index (2, from 0) | count (2), big-endian.
// In a text part the header is base64, 16 characters. The id is the start of a hash of the whole message, so the
// sender needs no counter or randomness, and the receiver notices a damaged or foreign piece.
import { sha256 } from "../crypto/hashes/sha2.js";
import { invalidArgument, isBytes } from "../encoding/arguments.js";
import { decodeBase64, encodeBase64 } from "../encoding/base64.js";
import { byteAt, concatBytes, encodeUint32, type Bytes } from "../encoding/bytes.js";
import { copyData } from "../encoding/data.js";
import { decodeUtf8 } from "../encoding/utf8.js";
import { OlmError } from "../errors.js";

const KIND = { bytes: 1, text: 2 };
const HEADER_LENGTH = { bytes: 12, text: 16 };
const ID_END = 8;
const MAX_COUNT = 0xffff;

export interface Part {
  /** The kind and id, as text of a fixed length. */
  id: string;
  index: number;
  count: number;
  piece: Uint8Array;
}

/** The kind and id. The piece length is hashed too: the same message cut to another size is another message. */
function identify(kind: keyof typeof KIND, pieceLength: number, whole: Uint8Array): Uint8Array {
  const hash = sha256(concatBytes([encodeUint32(pieceLength), whole]));
  return concatBytes([Uint8Array.of(KIND[kind]), hash.subarray(0, ID_END - 1)]);
}

const isAscii = (text: string): boolean => !/[\u0080-\uffff]/.test(text);

/**
 * Cuts a ciphertext into numbered parts of at most `size` bytes each, header included: 12 bytes, or 16 for text.
 * ASCII text, such as base64, gives text, and bytes give bytes. Parts are neither encrypted nor authenticated.
 * @throws {OlmError} `INVALID_ARGUMENT` if `size` leaves no room or the text is not ASCII;
 * `LIMIT_EXCEEDED` past 65,535 parts.
 */
export function split(ciphertext: string, size: number): string[];
export function split(ciphertext: Uint8Array, size: number): Bytes[];
export function split(ciphertext: string | Uint8Array, size: number): (string | Bytes)[] {
  const whole = copyData(ciphertext, "The ciphertext");
  if (typeof ciphertext === "string" && !isAscii(ciphertext)) {
    throw new OlmError("INVALID_ARGUMENT", "The ciphertext must be ASCII text: pass anything else as bytes");
  }
  const kind = typeof ciphertext === "string" ? "text" : "bytes";
  if (!Number.isSafeInteger(size) || size <= HEADER_LENGTH[kind]) {
    throw invalidArgument("The size", `a whole number above the header's ${HEADER_LENGTH[kind]} bytes`, size);
  }
  const pieceLength = Math.min(size - HEADER_LENGTH[kind], whole.length);
  const count = whole.length === 0 ? 1 : Math.ceil(whole.length / pieceLength);
  if (count > MAX_COUNT) {
    throw new OlmError("LIMIT_EXCEEDED", `The ciphertext needs ${count} parts of that size; the most is ${MAX_COUNT}`);
  }
  const id = identify(kind, pieceLength, whole);
  return Array.from({ length: count }, (_, index) => {
    const header = concatBytes([id, Uint8Array.of(index >> 8, index, count >> 8, count)]);
    const piece = whole.subarray(index * pieceLength, (index + 1) * pieceLength);
    return kind === "text" ? encodeBase64(header) + decodeUtf8(piece) : concatBytes([header, piece]);
  });
}

/** The piece is a copy, so the caller may reuse its buffer. */
export function readPart(part: unknown): Part {
  if (typeof part !== "string" && !isBytes(part)) throw invalidArgument("The part", "a string or Uint8Array", part);
  const kind = typeof part === "string" ? "text" : "bytes";
  if (part.length < HEADER_LENGTH[kind]) throw badPart("is shorter than its header");
  if (typeof part === "string" && !(/^[A-Za-z0-9+/]{16}/.test(part) && isAscii(part))) {
    throw badPart("is not text that split made");
  }
  const header = typeof part === "string" ? decodeBase64(part.slice(0, HEADER_LENGTH.text), "The header") : part;
  if (header[0] !== KIND[kind]) throw badPart(`is of an unknown kind, or was not made as ${kind}`);
  const uint16At = (offset: number) => 256 * byteAt(header, offset) + byteAt(header, offset + 1);
  const index = uint16At(ID_END);
  const count = uint16At(ID_END + 2);
  if (index >= count) throw badPart(`claims to be number ${index + 1} of ${count}`);
  const piece = copyData(part.slice(HEADER_LENGTH[kind]), "The part");
  return { id: encodeBase64(header.subarray(0, ID_END)), index, count, piece };
}

/** Joins all the pieces of a message, by index. Undefined if they do not match its id. */
export function joinPieces(
  id: string,
  byIndex: ReadonlyMap<number, Uint8Array>,
  asText: boolean,
): string | Bytes | undefined {
  const pieces = Array.from(byIndex)
    .sort(([a], [b]) => a - b)
    .map(([, piece]) => piece);
  const whole = concatBytes(pieces);
  if (encodeBase64(identify(asText ? "text" : "bytes", pieces[0]?.length ?? 0, whole)) !== id) return undefined;
  return asText ? decodeUtf8(whole) : whole;
}

const badPart = (fault: string): OlmError => new OlmError("BAD_PART", `The part ${fault}`);
