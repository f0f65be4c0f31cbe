// A room's keys for someone who is invited, and the event that tells them where to find these. See the specification's
// "Sharing keys between users" (MSC4268).
import { exportedRoomKeyOf } from "../../device/megolm/key-transfer.js";
import type { RoomKey } from "../../device/megolm/room-key.js";
import { readRoomKey } from "../../device/megolm/offered-key.js";
import { base64Length, encodeBase64 } from "../../encoding/base64.js";
import { wipe } from "../../encoding/bytes.js";
import { OlmError } from "../../errors.js";
import { MEGOLM, WITHHELD_REASONS } from "./names.js";
import { readAttachmentInfo } from "./attachment-info.js";
import { Fields, itemsOf, type JsonObject } from "./fields.js";

export const BUNDLE_EVENT = "m.room_key_bundle";
export const BUNDLE_EVENTS = [BUNDLE_EVENT, "io.element.msc4268.room_key_bundle"];
export const HISTORY_NOT_SHARED = "m.history_not_shared";
const NOT_SHARED_CODES = [HISTORY_NOT_SHARED, "io.element.msc4268.history_not_shared", "m.unauthorised"];

/** What Synapse takes as an upload by default, and room for about 100,000 keys. */
export const MAX_BUNDLE_BYTES = 50 * 1024 * 1024;
/** More than fit, if they are well formed. */
const MAX_ENTRIES = 250_000;
/** An entry has under ten. Parsing 50 MiB of nothing but empty objects would take a gigabyte. */
const MAX_VALUES = 10 * MAX_ENTRIES;
const EXPORTED_KEY_LENGTH = /* @__PURE__ */ base64Length(165);

/** The sender chooses it, and it ends up in the path of a request that carries our access token. */
const MEDIA_URL = /^mxc:\/\/(?:[A-Za-z0-9][A-Za-z0-9.-]*|\[[0-9A-Fa-f:.]+\])(?::\d{1,5})?\/[\w-]+$/;

export const bundleTooLarge = (): OlmError =>
  new OlmError("LIMIT_EXCEEDED", `A key bundle holds at most ${MAX_BUNDLE_BYTES} bytes and ${MAX_ENTRIES} entries`);

/** Where a bundle lies, and its key. */
export interface BundleFile {
  readonly url: string;
  /** The specification's `EncryptedFile`, less the `url`. */
  readonly info: JsonObject;
}

/**
 * Reads an `EncryptedFile`. Only the members that decrypting needs are kept, so its size is bounded.
 * @throws {OlmError} `BAD_ATTACHMENT`; `UNSUPPORTED_ALGORITHM`.
 */
export function readBundleFile(file: unknown): BundleFile {
  const fields = new Fields(file, "BAD_ATTACHMENT", "The key bundle's file");
  const url = fields.id("url");
  if (!MEDIA_URL.test(url)) fields.refuse(["url"], "an mxc:// address");
  fields.algorithm("v2", "v");
  wipe(readAttachmentInfo(file).key);
  const key = { kty: "oct", key_ops: ["encrypt", "decrypt"], alg: "A256CTR", k: fields.string("key", "k"), ext: true };
  const hashes = { sha256: fields.key("hashes", "sha256") };
  return { url, info: { v: "v2", key, iv: encodeBase64(fields.bytes("any", "iv")), hashes } };
}

/** A key that the inviter has, or knows of, and does not pass on. */
export interface UnsharedKey {
  readonly roomId: string;
  readonly sessionId: string;
  readonly senderKey: string;
}

export function writeBundledKey(key: RoomKey): JsonObject {
  const { algorithm, room_id, sender_key, session_id, session_key, sender_claimed_keys } = exportedRoomKeyOf(key);
  const { ed25519 } = sender_claimed_keys;
  return { algorithm, room_id, sender_key, session_id, session_key, sender_claimed_keys: { ed25519 } };
}

export const writeUnsharedKey = ({ roomId, sessionId, senderKey }: UnsharedKey): JsonObject => ({
  algorithm: MEGOLM,
  code: HISTORY_NOT_SHARED,
  reason: WITHHELD_REASONS[HISTORY_NOT_SHARED],
  room_id: roomId,
  sender_key: senderKey,
  session_id: sessionId,
});

/** Every value but the first follows one of these characters. */
function hasTooManyValues(text: string): boolean {
  const starts = /[,[{]/g;
  let count = 0;
  while (starts.test(text)) if (++count > MAX_VALUES) return true;
  return false;
}

/**
 * A bundle's two lists, with their entries unchecked.
 * @throws {OlmError} `BAD_ATTACHMENT`; `LIMIT_EXCEEDED`.
 */
export function readBundle(text: string): { keys: readonly unknown[]; withheld: readonly unknown[] } {
  if (hasTooManyValues(text)) throw bundleTooLarge();
  const fields = Fields.parse(text, "BAD_ATTACHMENT", "The key bundle");
  fields.object();
  const list = (name: string) => {
    const value = fields.get(name);
    return value === undefined || Array.isArray(value) ? itemsOf(value) : fields.refuse([name], "an array");
  };
  const [keys, withheld] = [list("room_keys"), list("withheld")];
  if (keys.length + withheld.length > MAX_ENTRIES) throw bundleTooLarge();
  return { keys, withheld };
}

function entryFor(roomId: string, entry: unknown): Fields {
  const fields = new Fields(entry, "BAD_ATTACHMENT", "An entry of the key bundle");
  fields.algorithm(MEGOLM, "algorithm");
  // The inviter is trusted with one room, and could otherwise name the senders in any.
  if (fields.get("room_id") !== roomId) throw new OlmError("ROOM_MISMATCH", "The key bundle has a key of another room");
  return fields;
}

/** The caller wipes the key. Only the inviter says whose it is. */
export function readBundledKey(roomId: string, entry: unknown): RoomKey {
  const fields = entryFor(roomId, entry);
  const sessionKey = fields.string("session_key");
  // The signed format would cost a verification for each key.
  if (sessionKey.length !== EXPORTED_KEY_LENGTH) fields.refuse(["session_key"], "in the export format");
  const claim = ["sender_claimed_keys", "ed25519"];
  return readRoomKey({
    roomId,
    senderKey: fields.key("sender_key"),
    sessionId: fields.key("session_id"),
    sessionKey,
    keysClaimed: fields.get(...claim) === undefined ? {} : { ed25519: fields.key(...claim) },
    origin: "forwarded",
    sharedHistory: true,
  });
}

export function readUnsharedKey(roomId: string, entry: unknown): UnsharedKey {
  const fields = entryFor(roomId, entry);
  if (!NOT_SHARED_CODES.includes(fields.string("code"))) fields.refuse(["code"], HISTORY_NOT_SHARED);
  return { roomId, sessionId: fields.key("session_id"), senderKey: fields.key("sender_key") };
}
