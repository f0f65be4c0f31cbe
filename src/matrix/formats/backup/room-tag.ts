// A backup entry does not name its room: the server files it under one. Were its mark for shared history believed, the
// server could file it under a room to which an accomplice is about to be invited, and we would hand them the key.
// So our entries carry a tag that ties the mark to the room. It is keyed with the session key, which the server lacks,
// because the format's own MAC leaves out the ciphertext.
import { hmacSha256 } from "../../../crypto/hashes/sha2.js";
import { withSharedHistoryNames } from "../../../device/megolm/key-transfer.js";
import { sharedHistoryIn } from "../../../device/megolm/room-key.js";
import { encodeBase64 } from "../../../encoding/base64.js";
import { equalBytes, withSecret } from "../../../encoding/bytes.js";
import { encodeUtf8 } from "../../../encoding/utf8.js";
import { field, tryBase64, type JsonObject } from "../fields.js";

const TAG = "olm-ts.shared_in";

const isMarked = (key: JsonObject): boolean => sharedHistoryIn((name) => field(key, name)) === true;

function tagOf(key: JsonObject): Uint8Array | undefined {
  const [sessionKey, roomId] = [field(key, "session_key"), field(key, "room_id")];
  if (typeof sessionKey !== "string" || typeof roomId !== "string") return undefined;
  return withSecret(encodeUtf8(sessionKey), (secret) => hmacSha256(secret, encodeUtf8(`${TAG}|${roomId}`)));
}

/** For a key that is about to be backed up, while it still has its `room_id`. */
export function withRoomTag(key: JsonObject): JsonObject {
  const tag = isMarked(key) ? tagOf(key) : undefined;
  return tag ? { ...key, [TAG]: encodeBase64(tag) } : key;
}

/** For a decrypted entry, with the `room_id` that it was filed under: it stays marked only if its tag is for that room. */
export function withProvedMark(entry: JsonObject): JsonObject {
  if (!isMarked(entry)) return entry;
  const [text, expected] = [field(entry, TAG), tagOf(entry)];
  const tag = typeof text === "string" ? tryBase64(text) : undefined;
  return tag && expected && equalBytes(tag, expected)
    ? entry
    : withSharedHistoryNames({ ...entry, shared_history: false });
}
