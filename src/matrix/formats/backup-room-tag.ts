// A backup entry does not name its room: the server files it under one. Were its mark for shared history believed, the
// server could file it under a room to which an accomplice is about to be invited, and we would hand them the key.
// So our entries carry a tag that ties the mark to the room. It is keyed with the session key, which the server lacks,
// because the format's own MAC leaves out the ciphertext.
import { hmacSha256 } from "../../crypto/hash.js";
import type { ExportedRoomKey } from "../../device/megolm/key-transfer.js";
import { sharedHistoryIn } from "../../device/megolm/room-key.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { equalBytes, withSecret } from "../../encoding/bytes.js";
import { encodeUtf8 } from "../../encoding/utf8.js";
import { field, tryBase64, type JsonObject } from "./fields.js";

const TAG = "olm-ts.shared_in";

const tagOf = (sessionKey: string, roomId: string): Uint8Array =>
  withSecret(encodeUtf8(sessionKey), (key) => hmacSha256(key, encodeUtf8(`${TAG}|${roomId}`)));

/** For a key that is about to be backed up. */
export const withRoomTag = (key: ExportedRoomKey): object =>
  sharedHistoryIn((name) => field(key, name)) === true
    ? { ...key, [TAG]: encodeBase64(tagOf(key.session_key, key.room_id)) }
    : key;

/** For a decrypted entry: it counts as marked only in the room that its tag was made for. */
export function withProvedMark(entry: JsonObject, roomId: string): JsonObject {
  const [sessionKey, text] = [field(entry, "session_key"), field(entry, TAG)];
  const tag = typeof text === "string" ? tryBase64(text) : undefined;
  const isProved = tag !== undefined && typeof sessionKey === "string" && equalBytes(tag, tagOf(sessionKey, roomId));
  // This name outranks the other two.
  return { ...entry, shared_history: isProved };
}
