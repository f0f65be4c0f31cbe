// Megolm specification, "Session sharing format" and "Session export format". Both hold the secret ratchet.
import { requireBytes, requireRecord, requireUint32 } from "../encoding/arguments.js";
import { byteAt, concatBytes, decodeUint32, encodeUint32, type Bytes } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";
import { MEGOLM_RATCHET_LENGTH } from "../state/megolm.js";
import { SIGNATURE_LENGTH } from "./version.js";

export interface SessionExport<View extends Uint8Array = Uint8Array> {
  index: number;
  ratchet: View;
  signingKey: View;
}

export interface SessionKey<View extends Uint8Array = Uint8Array> extends SessionExport<View> {
  signature: View;
}

export interface DecodedSessionKey<View extends Uint8Array = Uint8Array> extends SessionKey<View> {
  /** The bytes that the signature covers. */
  signed: View;
}

const RATCHET_OFFSET = 5;
const KEY_OFFSET = 133;
const SIGNATURE_OFFSET = 165;

const SHARING = { name: "The session key", versionByte: 2, length: 229 };
const EXPORT = { name: "The session export", versionByte: 1, length: 165 };
type Format = typeof SHARING;

function write(format: Format, session: SessionExport): Bytes {
  const { index, ratchet, signingKey } = requireRecord(session, format.name);
  return concatBytes([
    Uint8Array.of(format.versionByte),
    encodeUint32(requireUint32(index, "index")),
    requireBytes(ratchet, "ratchet", MEGOLM_RATCHET_LENGTH),
    requireBytes(signingKey, "signingKey", 32),
    new Uint8Array(format.length - SIGNATURE_OFFSET),
  ]);
}

function read({ name, versionByte, length }: Format, bytes: Uint8Array): SessionExport {
  if (requireBytes(bytes, name).length > 0 && bytes[0] !== versionByte) {
    const fault = `has version byte ${byteAt(bytes, 0)} at offset 0; fromSessionKey takes 2 and fromExport 1`;
    throw new OlmError("BAD_SESSION_KEY", `${name} ${fault}`);
  }
  if (bytes.length !== length) {
    throw new OlmError("BAD_SESSION_KEY", `${name} ends at offset ${bytes.length}, but must have ${length} bytes`);
  }
  return {
    index: decodeUint32(bytes, 1),
    ratchet: bytes.subarray(RATCHET_OFFSET, KEY_OFFSET),
    signingKey: bytes.subarray(KEY_OFFSET, SIGNATURE_OFFSET),
  };
}

/** A session key with its signature still zero, since the signature covers the encoding. */
export const layOutSessionKey = (session: SessionExport): Bytes => write(SHARING, session);

/** @throws {OlmError} `INVALID_ARGUMENT` for a field of the wrong type or size. */
export function encodeSessionKey(sessionKey: SessionKey): Bytes {
  const bytes = layOutSessionKey(sessionKey);
  bytes.set(requireBytes(sessionKey.signature, "signature", SIGNATURE_LENGTH), SIGNATURE_OFFSET);
  return bytes;
}

/**
 * Gives views into `bytes`. The signature is not checked.
 * @throws {OlmError} `BAD_SESSION_KEY`.
 */
export function decodeSessionKey(bytes: Bytes): DecodedSessionKey<Bytes>;
export function decodeSessionKey(bytes: Uint8Array): DecodedSessionKey;
export function decodeSessionKey(bytes: Uint8Array): DecodedSessionKey {
  const { index, ratchet, signingKey } = read(SHARING, bytes);
  const signature = bytes.subarray(SIGNATURE_OFFSET);
  return { index, ratchet, signingKey, signature, signed: bytes.subarray(0, SIGNATURE_OFFSET) };
}

/** @throws {OlmError} `INVALID_ARGUMENT` for a field of the wrong type or size. */
export const encodeSessionExport = (session: SessionExport): Bytes => write(EXPORT, session);

/**
 * Gives views into `bytes`.
 * @throws {OlmError} `BAD_SESSION_KEY`.
 */
export function decodeSessionExport(bytes: Bytes): SessionExport<Bytes>;
export function decodeSessionExport(bytes: Uint8Array): SessionExport;
export function decodeSessionExport(bytes: Uint8Array): SessionExport {
  return read(EXPORT, bytes);
}
