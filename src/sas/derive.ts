// Matrix specification, "Short Authentication String (SAS) verification": what follows from the shared secret.
import { hkdfSha256, hmacSha256 } from "../crypto/hashes/sha2.js";
import { requireUint32 } from "../encoding/arguments.js";
import { base64Length, encodeBase64 } from "../encoding/base64.js";
import { fromCodeUnits, withSecret, type Bytes } from "../encoding/bytes.js";
import { encodeUtf8 } from "../encoding/utf8.js";
import { OlmError } from "../errors.js";
import type { Curve25519KeyPair } from "../state/keys.js";

export interface SasState {
  readonly keyPair: Curve25519KeyPair;
  /** Absent until their key is known. */
  readonly sharedSecret: Uint8Array | undefined;
}

export const sasSecrets = ({ keyPair, sharedSecret }: SasState): Uint8Array[] =>
  sharedSecret ? [keyPair.privateKey, sharedSecret] : [keyPair.privateKey];

/** 255 blocks: the most that HKDF defines. */
const MAX_LENGTH = 8160;

export function sasBytes(sharedSecret: Uint8Array, info: Uint8Array, length: unknown): Bytes {
  const count = requireUint32(length, "The length");
  if (count > MAX_LENGTH) throw new OlmError("LIMIT_EXCEEDED", `HKDF gives at most ${MAX_LENGTH} bytes, not ${count}`);
  return count === 0 ? new Uint8Array(0) : hkdfSha256(sharedSecret, undefined, info, count);
}

/** The `position`th group of `width` bits, from the most significant. Up to 48 bits fit a number exactly. */
export function bitGroup(bytes: Uint8Array, width: number, position: number): number {
  const all = bytes.reduce((value, byte) => value * 256 + byte, 0);
  return Math.floor(all / 2 ** (8 * bytes.length - width * (position + 1))) % 2 ** width;
}

export const sasMac = (sharedSecret: Uint8Array, input: Uint8Array, info: Uint8Array, keyLength = 32): Bytes =>
  withSecret(sasBytes(sharedSecret, info, keyLength), (key) => hmacSha256(key, input));

/**
 * libolm encodes the MAC inside the buffer that holds it. Writing overtakes reading, so later groups encode characters
 * already written, and only 48 bits of the MAC count. The method "hkdf-hmac-sha256" is defined by that fault.
 */
export function encodeBrokenBase64(mac: Uint8Array): string {
  const buffer = new Uint8Array(base64Length(mac.length));
  buffer.set(mac);
  for (let read = 0, written = 0; read < mac.length; read += 3, written += 4) {
    buffer.set(encodeUtf8(encodeBase64(buffer.subarray(read, Math.min(read + 3, mac.length)))), written);
  }
  return fromCodeUnits(buffer);
}
