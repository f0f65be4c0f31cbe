// Nothing in a pickle names the kind of object that it holds, so that is told from its shape.
import { byteAt, decodeUint32 } from "../encoding/bytes.js";
import { OlmError, orRefusal } from "../errors.js";
import type { Layout, PickleFormat, PickleKind, Warn } from "./format.js";
import { parseJson } from "./json.js";

/** Written by a logging branch of libolm: a version 1 session with one more counter, which nothing uses. */
export const LOGGING_VERSION = 0x8000_0001;

/** libolm's begin with a version, whose first byte is 00 or 80; vodozemac's with `{`; goolm's with 01 and `{`. */
export function detectFormat(plaintext: Uint8Array): PickleFormat {
  if (plaintext[0] === 0x7b) return "vodozemac";
  return plaintext[0] === 1 && plaintext[1] === 0x7b ? "goolm-json" : "libolm";
}

/** By version and length, which no account or Olm session shares, whatever its number of keys. */
const FIXED_SIZES: Partial<Record<string, PickleKind>> = {
  "1/68": "PkDecryption",
  "1/232": "OutboundGroupSession",
  "1/300": "InboundGroupSession",
  "2/301": "InboundGroupSession",
};

const endOfList = (plaintext: Uint8Array, start: number, entryLength: number): number =>
  start + 4 + entryLength * decodeUint32(plaintext, start);

/** The identity keys, 69 bytes for each one-time and fallback key, and a counter. */
function accountLength(plaintext: Uint8Array, version: number): number {
  const end = endOfList(plaintext, version === 1 ? 132 : 164, 69);
  const fallbackKeys = version === 4 ? 1 + 69 * byteAt(plaintext, end) : version === 3 ? 2 * 69 : 0;
  return end + fallbackKeys + 4;
}

/** A flag and four keys, then the sender chains, the receiver chains and the skipped keys. */
const sessionLength = (plaintext: Uint8Array): number =>
  [100, 68, 68].reduce((start, entryLength) => endOfList(plaintext, start, entryLength), 133);

/** Undefined unless the version and the exact length are one kind's. */
export function libolmKindOf(plaintext: Uint8Array): PickleKind | undefined {
  const { length } = plaintext;
  const version = decodeUint32(plaintext, 0);
  if (version >= 1 && version <= 4 && length === accountLength(plaintext, version)) return "Account";
  if (version === 1 && length === sessionLength(plaintext)) return "Session";
  if (version === LOGGING_VERSION && length === sessionLength(plaintext) + 4) return "Session";
  return FIXED_SIZES[`${version}/${length}`];
}

/** By the first member found, in vodozemac's or goolm's spelling. Each has two, so that losing one misleads nobody. */
const JSON_KINDS: [members: string[], kind: PickleKind][] = [
  [["one_time_keys", "diffie_hellman_key", "identity_keys"], "Account"],
  [["session_keys", "sending_ratchet", "alice_base_key", "alice_id_key"], "Session"],
  [["initial_ratchet", "signing_key_verified"], "InboundGroupSession"],
  [["ratchet"], "OutboundGroupSession"],
];

/** @throws {OlmError} `CORRUPTED_PICKLE` unless it is JSON. */
export function jsonKindOf(plaintext: Uint8Array): PickleKind | undefined {
  const json = plaintext.subarray(plaintext.indexOf(0x7b), plaintext.lastIndexOf(0x7d) + 1);
  const names = parseJson(json, detectFormat(plaintext)).names();
  return JSON_KINDS.find(([members]) => members.some((member) => names.includes(member)))?.[1];
}

/** Reads a pickle that ought to be of this kind. If it is of another, the error keeps its code and says which. */
export function readKind<State>(kind: PickleKind, layout: Layout<State>, plaintext: Uint8Array, warn: Warn): State {
  const state = orRefusal(() => layout.read(plaintext, warn));
  if (!(state instanceof OlmError)) return state;
  const found = detectFormat(plaintext) === "libolm" ? libolmKindOf(plaintext) : orRefusal(() => jsonKindOf(plaintext));
  if (typeof found !== "string" || found === kind) throw state;
  // A pickle that is cut short can take another kind's shape by chance, so the first finding stays too.
  const message = `The pickle holds another kind of object: ${found}, not ${kind} (misread as ${kind}: ${state.message})`;
  throw new OlmError(state.code, message, { reason: "other-kind" });
}
