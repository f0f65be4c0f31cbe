// Encrypting and decrypting room events. See the specification's "m.megolm.v1.aes-sha2".
import { encryptedLength } from "../../codec/sizes.js";
import { decryptGroupMessage, groupRequest } from "../../device/megolm/decrypt.js";
import { encryptGroupMessage } from "../../device/megolm/outbound.js";
import { isTrusted } from "../../device/megolm/room-key.js";
import { isRecord } from "../../encoding/arguments.js";
import { wipe } from "../../encoding/bytes.js";
import { encodeUtf8, utf8Length } from "../../encoding/utf8.js";
import { OlmError } from "../../errors.js";
import { ENCRYPTED_EVENT, MEGOLM } from "../formats/algorithms.js";
import { canonicalJson } from "../formats/canonical-json.js";
import type { Context } from "./context.js";
import { Fields, toJson, type JsonObject } from "../formats/fields.js";
import { recipientsAmong } from "./recipients.js";
import { checkSender } from "./room-key-sender.js";
import { hasKey, noteOffered, sessionFor, shareKey, type Rotation } from "./room-key-sharing.js";
import type { Device, RoomEvent, Skipped } from "./types.js";
import { addressKey, describeDevice, findDevice, getUser } from "./users.js";

const RELATION = "m.relates_to";
/** Matrix's limit, which is on the event as servers exchange it. */
const MAX_EVENT_BYTES = 65_536;
/** What a server adds besides ids: 30 references to other events, a hash, a signature, times and field names. */
const SERVER_FIELDS_BYTES = 2048;
/** Sharing is followed by a second look, and by more only if the room's devices or session changed meanwhile. */
const MAX_PASSES = 20;

/** An event that is known to fit, fixed at the time of the call. */
export interface Draft {
  readonly roomId: string;
  readonly payload: string;
  /** The encrypted event's content, but for the session id and ciphertext. */
  readonly outside: JsonObject;
}

export function draftEvent({ self }: Context, roomId: string, type: string, content: JsonObject): Draft {
  const payload = toJson({ type, content, room_id: roomId }, "The content");
  // Servers group threads, edits and reactions by it, so the specification has it in the clear.
  const relation = Fields.parse(payload, "BAD_JSON", "The content").get("content", RELATION);
  const outside = {
    algorithm: MEGOLM,
    sender_key: self.curve25519,
    device_id: self.deviceId,
    ...(isRecord(relation) && { [RELATION]: relation }),
  };
  const known = canonicalJson([
    roomId,
    self.userId,
    self.userId,
    { ...outside, session_id: self.ed25519, ciphertext: "" },
  ]);
  const payloadBytes = Math.min(utf8Length(payload), MAX_EVENT_BYTES);
  if (SERVER_FIELDS_BYTES + utf8Length(known) + encryptedLength("megolm", payloadBytes) > MAX_EVENT_BYTES) {
    const fault = `would pass Matrix's limit of ${MAX_EVENT_BYTES} bytes once encrypted`;
    throw new OlmError("EVENT_TOO_LARGE", `The event ${fault}: keep it under 47 kB, or send an attachment`);
  }
  return { roomId, payload, outside };
}

export interface Audience {
  readonly members: readonly string[];
  readonly rotation: Rotation;
  readonly shareWith: (device: Device) => unknown;
}

/** Shares the room key until every reachable device has it, and encrypts in the transaction that finds it so. */
export async function encryptEvent(context: Context, { roomId, payload, outside }: Draft, audience: Audience) {
  const unreachable = new Map<string, Skipped>();
  let justShared: string | undefined;
  for (let pass = 0; pass < MAX_PASSES; pass++) {
    const { targets, skipped } = await recipientsAmong(context, audience.members, audience.shareWith);
    const { session, lacking, ciphertext } = await context.database.transact(async (tx) => {
      const session = await sessionFor(context, tx, roomId, targets, audience.rotation, justShared);
      const lacking = targets.filter((target) => !hasKey(session.room, target) && !unreachable.has(addressKey(target)));
      noteOffered(tx, roomId, session.room, lacking);
      if (lacking.length > 0) return { session, lacking };
      const bytes = encodeUtf8(payload);
      const ciphertext = await encryptGroupMessage(tx, session.room.sessionId, bytes);
      wipe(bytes);
      return { session, lacking, ciphertext };
    });
    justShared = session.room.sessionId;
    if (ciphertext !== undefined) {
      const content: JsonObject = { ...outside, session_id: justShared, ciphertext };
      return { content, skipped: [...skipped, ...unreachable.values()] };
    }
    for (const device of await shareKey(context, roomId, session, lacking)) unreachable.set(addressKey(device), device);
  }
  throw new OlmError("STORE_BUSY", "The room's key or devices kept changing while the key was shared: try again");
}

/** One transaction, so that an event which fails a check does not claim its message index. */
export function decryptEvent({ database }: Context, roomId: string, event: unknown): Promise<RoomEvent> {
  const fields = new Fields(event, "BAD_EVENT", "The room event");
  if (fields.get("type") !== ENCRYPTED_EVENT) fields.refuse(["type"], ENCRYPTED_EVENT);
  // No key covers it, so with one the server could pass a message off as room state.
  if (fields.get("state_key") !== undefined) fields.refuse(["state_key"], "absent");
  if ((fields.get("room_id") ?? roomId) !== roomId) throw new OlmError("ROOM_MISMATCH", "The event is of another room");
  fields.algorithm(MEGOLM, "content", "algorithm");
  const sender = fields.id("sender");
  const request = groupRequest(roomId, fields.id("content", "session_id"), fields.string("content", "ciphertext"), {
    id: fields.id("event_id"),
    timestamp: fields.integer("origin_server_ts"),
  });
  const relation = fields.get("content", RELATION);
  const clearRelation = isRecord(relation) ? relation : undefined;

  return database.transact(async (tx) => {
    await checkSender(tx, roomId, request.sessionId, sender);
    const decrypted = await decryptGroupMessage(tx, request);
    if (!decrypted)
      throw new OlmError("UNKNOWN_SESSION", "The event's room key has not arrived: try again once it has");
    const { plaintext, senderKey, keysClaimed, origin } = decrypted;
    wipe(plaintext.bytes);
    const payload = Fields.parse(plaintext.text, "BAD_EVENT", "The Megolm payload");
    if (payload.string("room_id") !== roomId)
      throw new OlmError("ROOM_MISMATCH", "The event was written for another room");

    const user = await getUser(tx, sender);
    const known = isTrusted(origin) ? findDevice(user, senderKey, keysClaimed.ed25519) : undefined;
    const device = known && describeDevice(sender, user, known);
    const [type, content] = [payload.string("type"), payload.object("content")];
    return { type, content, clearRelation, trust: device?.trust ?? "unknown", device, origin };
  });
}
