// Megolm specification, "Message format".
import { requireBytes, requireRecord, requireUint32 } from "../encoding/arguments.js";
import type { Bytes } from "../encoding/bytes.js";
import type { Version, Versioned } from "../state/version.js";
import { FieldReader, writeFields, type Layout } from "./fields.js";
import { macLength, SIGNATURE_LENGTH, versionByte, versionOf } from "./version.js";

export interface MegolmMessage<View extends Uint8Array = Uint8Array> {
  index: number;
  ciphertext: View;
  mac: View;
  signature: View;
}

export interface DecodedMegolmMessage<View extends Uint8Array = Uint8Array> extends MegolmMessage<View> {
  /** The bytes that the MAC covers, as received. */
  authenticated: View;
  /** The bytes that the signature covers: those and the MAC. */
  signed: View;
}

const INDEX = { tag: 0x08, name: "message index" };
const CIPHERTEXT = { tag: 0x12, name: "ciphertext" };
const MEGOLM: Layout = { name: "The Megolm message", fields: [INDEX, CIPHERTEXT] };

const trailerLength = (version: Version): number => macLength(version) + SIGNATURE_LENGTH;

/** A message with its MAC and signature still zero, since they cover the encoding. */
export function layOutMegolmMessage(message: Pick<MegolmMessage, "index" | "ciphertext">, version: Version): Bytes {
  const { index, ciphertext } = requireRecord(message, "The message");
  return writeFields(
    versionByte(version),
    [
      [INDEX, requireUint32(index, "index")],
      [CIPHERTEXT, requireBytes(ciphertext, "ciphertext")],
    ],
    trailerLength(version),
  );
}

/** @throws {OlmError} `INVALID_ARGUMENT` for a field of the wrong type or size. */
export function encodeMegolmMessage(message: MegolmMessage, options?: Versioned): Bytes {
  const version = versionOf(options);
  const bytes = layOutMegolmMessage(message, version);
  bytes.set(requireBytes(message.mac, "mac", macLength(version)), bytes.length - trailerLength(version));
  bytes.set(requireBytes(message.signature, "signature", SIGNATURE_LENGTH), bytes.length - SIGNATURE_LENGTH);
  return bytes;
}

/**
 * Gives views into `bytes`. Neither the MAC nor the signature is checked.
 * @throws {OlmError} `BAD_MESSAGE_VERSION` or `BAD_MESSAGE_FORMAT`.
 */
export function decodeMegolmMessage(bytes: Bytes, options?: Versioned): DecodedMegolmMessage<Bytes>;
export function decodeMegolmMessage(bytes: Uint8Array, options?: Versioned): DecodedMegolmMessage;
export function decodeMegolmMessage(bytes: Uint8Array, options?: Versioned): DecodedMegolmMessage {
  const version = versionOf(options);
  const fields = new FieldReader(
    requireBytes(bytes, MEGOLM.name),
    MEGOLM,
    versionByte(version),
    trailerLength(version),
  );
  return {
    index: fields.integer(INDEX),
    ciphertext: fields.bytes(CIPHERTEXT),
    mac: bytes.subarray(fields.end, -SIGNATURE_LENGTH),
    signature: bytes.subarray(-SIGNATURE_LENGTH),
    authenticated: bytes.subarray(0, fields.end),
    signed: bytes.subarray(0, -SIGNATURE_LENGTH),
  };
}
