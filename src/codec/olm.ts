// Olm specification, "The Olm Message Format".
import { requireBytes, requireRecord, requireUint32 } from "../encoding/arguments.js";
import type { Bytes } from "../encoding/bytes.js";
import type { Version, Versioned } from "../state/version.js";
import { FieldReader, writeFields, type Layout } from "./fields.js";
import { macLength, versionByte, versionOf } from "./version.js";

/** The fields of an Olm message of type 1. */
export interface NormalMessage<View extends Uint8Array = Uint8Array> {
  ratchetKey: View;
  index: number;
  ciphertext: View;
  mac: View;
}

export interface DecodedNormalMessage<View extends Uint8Array = Uint8Array> extends NormalMessage<View> {
  /** The bytes that the MAC covers, as received. */
  authenticated: View;
}

/** The fields of an Olm message of type 0. No MAC covers the three keys. */
export interface PreKeyMessage<View extends Uint8Array = Uint8Array> {
  oneTimeKey: View;
  baseKey: View;
  identityKey: View;
  /** A whole encoded normal message. */
  message: View;
}

const RATCHET_KEY = { tag: 0x0a, name: "ratchet key" };
const INDEX = { tag: 0x10, name: "chain index" };
const CIPHERTEXT = { tag: 0x22, name: "ciphertext" };
const NORMAL: Layout = { name: "The Olm message", fields: [RATCHET_KEY, INDEX, CIPHERTEXT] };

const ONE_TIME_KEY = { tag: 0x0a, name: "one-time key" };
const BASE_KEY = { tag: 0x12, name: "base key" };
const IDENTITY_KEY = { tag: 0x1a, name: "identity key" };
const MESSAGE = { tag: 0x22, name: "inner message" };
const PRE_KEY: Layout = { name: "The pre-key message", fields: [ONE_TIME_KEY, BASE_KEY, IDENTITY_KEY, MESSAGE] };

/** The same for sessions of either version. */
const PRE_KEY_VERSION_BYTE = 3;

/** A normal message with its MAC still zero, since the MAC covers the encoding. */
export function layOutNormalMessage(message: Omit<NormalMessage, "mac">, version: Version): Bytes {
  const { ratchetKey, index, ciphertext } = requireRecord(message, "The message");
  return writeFields(
    versionByte(version),
    [
      [RATCHET_KEY, requireBytes(ratchetKey, "ratchetKey", 32)],
      [INDEX, requireUint32(index, "index")],
      [CIPHERTEXT, requireBytes(ciphertext, "ciphertext")],
    ],
    macLength(version),
  );
}

/** @throws {OlmError} `INVALID_ARGUMENT` for a field of the wrong type or size. */
export function encodeNormalMessage(message: NormalMessage, options?: Versioned): Bytes {
  const version = versionOf(options);
  const bytes = layOutNormalMessage(message, version);
  bytes.set(requireBytes(message.mac, "mac", macLength(version)), bytes.length - macLength(version));
  return bytes;
}

/**
 * Gives views into `bytes`. The MAC is not checked.
 * @throws {OlmError} `BAD_MESSAGE_VERSION` or `BAD_MESSAGE_FORMAT`.
 */
export function decodeNormalMessage(bytes: Bytes, options?: Versioned): DecodedNormalMessage<Bytes>;
export function decodeNormalMessage(bytes: Uint8Array, options?: Versioned): DecodedNormalMessage;
export function decodeNormalMessage(bytes: Uint8Array, options?: Versioned): DecodedNormalMessage {
  const version = versionOf(options);
  const fields = new FieldReader(requireBytes(bytes, NORMAL.name), NORMAL, versionByte(version), macLength(version));
  return {
    ratchetKey: fields.bytes(RATCHET_KEY, 32),
    index: fields.integer(INDEX),
    ciphertext: fields.bytes(CIPHERTEXT),
    mac: bytes.subarray(fields.end),
    authenticated: bytes.subarray(0, fields.end),
  };
}

/** @throws {OlmError} `INVALID_ARGUMENT` for a field of the wrong type or size. */
export function encodePreKeyMessage(preKeyMessage: PreKeyMessage): Bytes {
  const { oneTimeKey, baseKey, identityKey, message } = requireRecord(preKeyMessage, "The message");
  return writeFields(
    PRE_KEY_VERSION_BYTE,
    [
      [ONE_TIME_KEY, requireBytes(oneTimeKey, "oneTimeKey", 32)],
      [BASE_KEY, requireBytes(baseKey, "baseKey", 32)],
      [IDENTITY_KEY, requireBytes(identityKey, "identityKey", 32)],
      [MESSAGE, requireBytes(message, "message")],
    ],
    0,
  );
}

/**
 * Gives views into `bytes`. Pass `message` on to {@link decodeNormalMessage}.
 * @throws {OlmError} `BAD_MESSAGE_VERSION` or `BAD_MESSAGE_FORMAT`.
 */
export function decodePreKeyMessage(bytes: Bytes): PreKeyMessage<Bytes>;
export function decodePreKeyMessage(bytes: Uint8Array): PreKeyMessage;
export function decodePreKeyMessage(bytes: Uint8Array): PreKeyMessage {
  const fields = new FieldReader(requireBytes(bytes, PRE_KEY.name), PRE_KEY, PRE_KEY_VERSION_BYTE, 0);
  return {
    oneTimeKey: fields.bytes(ONE_TIME_KEY, 32),
    baseKey: fields.bytes(BASE_KEY, 32),
    identityKey: fields.bytes(IDENTITY_KEY, 32),
    message: fields.bytes(MESSAGE),
  };
}
