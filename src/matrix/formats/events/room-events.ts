// The two halves of an encrypted room event. See the specification's "m.megolm.v1.aes-sha2", and MSC4362 for state.
import { encryptedLength } from "../../../codec/sizes.js";
import { isRecord } from "../../../encoding/arguments.js";
import { utf8Length } from "../../../encoding/utf8.js";
import { OlmError } from "../../../errors.js";
import { ENCRYPTED_EVENT, MEGOLM } from "../names.js";
import { canonicalJson } from "../canonical-json.js";
import type { DeviceKeys } from "../device-keys.js";
import { entriesOf, Fields, isId, toJson, type JsonObject } from "../fields.js";

const RELATION = "m.relates_to";
/** Matrix's limit, which is on the event as servers exchange it. */
const MAX_EVENT_BYTES = 65_536;
/** What a server adds besides ids: 30 references to other events, a hash, a signature, times and field names. */
const SERVER_FIELDS_BYTES = 2048;

/** Servers act on these, so an encrypted one could only pass for a state that the room does not have. */
const CLEAR_STATE =
  /^m\.(room\.(create|member|join_rules|power_levels|third_party_invite|history_visibility|guest_access|encryption)|space\.(child|parent))$/;

/** A colon in the type would make the outer state key ambiguous. */
const mustStayClear = (type: string): boolean => CLEAR_STATE.test(type) || type.includes(":");

/** An event to encrypt, fixed at the time of the call. */
export interface Draft {
  readonly roomId: string;
  readonly payload: string;
  /** The encrypted event's content, but for the session id and ciphertext. */
  readonly outside: JsonObject;
  /** The `state_key` to send it under, if it is state. */
  readonly outerStateKey: string | undefined;
}

/** @throws {OlmError} `BAD_JSON`; `INVALID_ARGUMENT` for a kind of state that must stay in the clear. */
export function draftEvent(
  self: DeviceKeys,
  roomId: string,
  type: string,
  content: JsonObject,
  stateKey?: string,
): Draft {
  if (stateKey !== undefined && mustStayClear(type)) {
    throw new OlmError("INVALID_ARGUMENT", "State of that type cannot be encrypted: send it in the clear");
  }
  const payload = toJson({ type, content, room_id: roomId, state_key: stateKey }, "The content");
  // Servers group threads, edits and reactions by it, so the specification has it in the clear.
  const relation = Fields.parse(payload, "BAD_JSON", "The content").get("content", RELATION);
  const outside = {
    algorithm: MEGOLM,
    sender_key: self.curve25519,
    device_id: self.deviceId,
    ...(isRecord(relation) && { [RELATION]: relation }),
  };
  return { roomId, payload, outside, outerStateKey: stateKey === undefined ? undefined : `${type}:${stateKey}` };
}

/** @throws {OlmError} `EVENT_TOO_LARGE` if a server might refuse the encrypted event for its size. */
export function checkEventSize(
  { userId, ed25519 }: DeviceKeys,
  { roomId, payload, outside, outerStateKey = "" }: Draft,
): void {
  const known = canonicalJson([
    roomId,
    userId,
    userId,
    outerStateKey,
    { ...outside, session_id: ed25519, ciphertext: "" },
  ]);
  const payloadBytes = Math.min(utf8Length(payload), MAX_EVENT_BYTES);
  if (SERVER_FIELDS_BYTES + utf8Length(known) + encryptedLength("megolm", payloadBytes) > MAX_EVENT_BYTES) {
    const fault = `would pass Matrix's limit of ${MAX_EVENT_BYTES} bytes once encrypted`;
    throw new OlmError("EVENT_TOO_LARGE", `The event ${fault}: keep it under 47 kB, or send an attachment`);
  }
}

/** What the server says of an encrypted room event. */
export interface EncryptedEvent {
  readonly roomId: string;
  readonly sender: string;
  readonly eventId: string;
  readonly timestamp: number;
  readonly sessionId: string;
  readonly ciphertext: string;
  /** Deprecated, and proves nothing. */
  readonly senderKey: string | undefined;
  readonly outerStateKey: string | undefined;
  readonly clearRelation: JsonObject | undefined;
}

/** @throws {OlmError} `BAD_EVENT`, whose `reason` is `redacted` for one that was; `ROOM_MISMATCH`; `UNSUPPORTED_ALGORITHM`. */
export function readEncryptedEvent(roomId: string, event: unknown, readsState: boolean): EncryptedEvent {
  const fields = new Fields(event, "BAD_EVENT", "The room event");
  if (fields.get("type") !== ENCRYPTED_EVENT) fields.refuse(["type"], ENCRYPTED_EVENT);
  if ((fields.get("room_id") ?? roomId) !== roomId) throw new OlmError("ROOM_MISMATCH", "The event is of another room");
  // Redaction leaves an encrypted event no content. Not every server or cache keeps the note of why.
  const hasNoContent = isRecord(fields.get("content")) && entriesOf(fields.get("content")).length === 0;
  const isMarked = (fields.get("unsigned", "redacted_because") ?? fields.get("redacted_because")) !== undefined;
  if (hasNoContent || (isMarked && fields.get("content", "ciphertext") === undefined)) {
    throw new OlmError("BAD_EVENT", "The event has been redacted, so there is nothing to decrypt", {
      reason: "redacted",
    });
  }
  const isState = fields.get("state_key") !== undefined;
  if (isState && !readsState) fields.refuse(["state_key"], "absent");
  fields.algorithm(MEGOLM, "content", "algorithm");
  const [relation, senderKey] = [fields.get("content", RELATION), fields.get("content", "sender_key")];
  return {
    roomId,
    sender: fields.id("sender"),
    sessionId: fields.id("content", "session_id"),
    ciphertext: fields.string("content", "ciphertext"),
    eventId: fields.id("event_id"),
    timestamp: fields.integer("origin_server_ts"),
    senderKey: isId(senderKey) ? senderKey : undefined,
    outerStateKey: isState ? fields.string("state_key") : undefined,
    clearRelation: isRecord(relation) ? relation : undefined,
  };
}

export interface MegolmPayload {
  readonly type: string;
  readonly content: JsonObject;
  readonly stateKey: string | undefined;
  /** All of it, as it was decrypted. */
  readonly whole: JsonObject;
}

/** No key covers the outer room id or state key, so with them the server could move a message, or pass it off as state. */
export function readMegolmPayload(text: string, event: EncryptedEvent, readsState: boolean): MegolmPayload {
  const payload = Fields.parse(text, "BAD_EVENT", "The Megolm payload");
  if (payload.string("room_id") !== event.roomId) {
    throw new OlmError("ROOM_MISMATCH", "The event was written for another room");
  }
  const [type, content] = [payload.string("type"), payload.object("content")];
  const stateKey = readsState && payload.get("state_key") !== undefined ? payload.string("state_key") : undefined;
  const isForbidden = stateKey !== undefined && mustStayClear(type);
  if (isForbidden || event.outerStateKey !== (stateKey === undefined ? undefined : `${type}:${stateKey}`)) {
    const fault = "is not the one that was encrypted, or is of a type that is never encrypted";
    throw new OlmError("BAD_EVENT", `The event's state key ${fault}`, { reason: "state-key" });
  }
  return { type, content, stateKey, whole: payload.object() };
}
