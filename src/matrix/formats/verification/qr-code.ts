// Matrix specification, "QR code format": the bytes inside a verification's QR code. Drawing is the application's job.
import { KEY_LENGTH } from "../../../crypto/public-key.js";
import { decodeBase64, encodeBase64 } from "../../../encoding/base64.js";
import { byteAt, concatBytes, equalBytes, type Bytes } from "../../../encoding/bytes.js";
import { decodeUtf8, encodeUtf8 } from "../../../encoding/utf8.js";
import { OlmError } from "../../../errors.js";

/** In the order of their mode bytes. The last two are for a user's own devices, and describe the one that shows. */
const MODES = ["other-user", "master-key-trusted", "master-key-untrusted"] as const;
export type QrMode = (typeof MODES)[number];

export interface QrCode {
  readonly mode: QrMode;
  readonly flowId: string;
  /** The key that the showing device vouches for. */
  readonly firstKey: string;
  /** The key that it wants the scanning device to confirm. */
  readonly secondKey: string;
  readonly secret: Uint8Array;
}

const MAGIC = "MATRIX";
const VERSION = 2;
const HEADER_LENGTH = 10;
/** The length that the specification suggests. A shorter secret could be guessed. */
const MIN_SECRET_LENGTH = 8;
/** The most that any QR code holds. */
const MAX_LENGTH = 2953;

export function encodeQrCode({ mode, flowId, firstKey, secondKey, secret }: QrCode): Bytes {
  const id = encodeUtf8(flowId);
  return concatBytes([
    encodeUtf8(MAGIC),
    Uint8Array.of(VERSION, MODES.indexOf(mode), id.length >> 8, id.length),
    id,
    decodeBase64(firstKey, "The first key"),
    decodeBase64(secondKey, "The second key"),
    secret,
  ]);
}

/** @throws {OlmError} `BAD_QR_CODE`. */
export function decodeQrCode(bytes: Uint8Array): QrCode {
  if (bytes.length > MAX_LENGTH) refuse(`is longer than ${MAX_LENGTH} bytes`);
  if (decodeUtf8(bytes.subarray(0, MAGIC.length)) !== MAGIC) refuse(`does not begin with ${MAGIC}`);
  if (byteAt(bytes, 6) !== VERSION) refuse(`is not of version ${VERSION}`);
  const mode = MODES[byteAt(bytes, 7)] ?? refuse("has a mode that is not for verification");
  const keysAt = HEADER_LENGTH + byteAt(bytes, 8) * 256 + byteAt(bytes, 9);
  const secretAt = keysAt + 2 * KEY_LENGTH;
  if (bytes.length < secretAt + MIN_SECRET_LENGTH) refuse("is cut short");
  const id = bytes.subarray(HEADER_LENGTH, keysAt);
  const flowId = decodeUtf8(id);
  if (!equalBytes(encodeUtf8(flowId), id)) refuse("has an id that is not UTF-8");
  return {
    mode,
    flowId,
    firstKey: encodeBase64(bytes.subarray(keysAt, keysAt + KEY_LENGTH)),
    secondKey: encodeBase64(bytes.subarray(keysAt + KEY_LENGTH, secretAt)),
    secret: new Uint8Array(bytes.subarray(secretAt)),
  };
}

function refuse(fault: string): never {
  throw new OlmError("BAD_QR_CODE", `The QR code ${fault}`);
}
