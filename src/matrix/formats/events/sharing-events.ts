// The to-device events by which a user's devices share secrets and room keys. See the specification's "Sharing", under
// "Secrets", and "Key requests". Each reader throws `BAD_EVENT` or `UNSUPPORTED_ALGORITHM`.
import type { ExportedRoomKey } from "../../../device/megolm/key-transfer.js";
import { MEGOLM } from "../names.js";
import { Fields, type JsonObject } from "../fields.js";

export const SECRET_REQUEST_EVENT = "m.secret.request";
export const SECRET_SEND_EVENT = "m.secret.send";
/** MSC4385, experimental. */
export const SECRET_PUSH_EVENT = "io.element.msc4385.secret.push";
export const KEY_REQUEST_EVENT = "m.room_key_request";
export const FORWARDED_KEY_EVENT = "m.forwarded_room_key";

/** A key that has passed through more devices than this is not an honest one. */
const MAX_FORWARDS = 100;

/** What names a request, in itself and in its cancellation. */
export interface RequestName {
  readonly deviceId: string;
  readonly requestId: string;
}

/** `wanted` is undefined in a cancellation. */
export interface SharingRequest<Wanted> extends RequestName {
  readonly wanted: Wanted | undefined;
}

function readRequest<Wanted>(fields: Fields, readWanted: () => Wanted): SharingRequest<Wanted> {
  const name = { deviceId: fields.id("requesting_device_id"), requestId: fields.id("request_id") };
  const action = fields.get("action");
  if (action === "request") return { ...name, wanted: readWanted() };
  if (action !== "request_cancellation") fields.refuse(["action"], "request or request_cancellation");
  return { ...name, wanted: undefined };
}

/** Without the fields that say what is wanted, it is a cancellation. */
export const requestContent = ({ deviceId, requestId }: RequestName, wanted?: JsonObject): JsonObject => ({
  action: wanted ? "request" : "request_cancellation",
  requesting_device_id: deviceId,
  request_id: requestId,
  ...wanted,
});

/** What is wanted is the secret's name. */
export function readSecretRequest(content: unknown): SharingRequest<string> {
  const fields = new Fields(content, "BAD_EVENT", "The secret request");
  return readRequest(fields, () => fields.id("name"));
}

/** Every secret that we share is a key of 32 bytes. */
export function readSecretSend(content: unknown) {
  const fields = new Fields(content, "BAD_EVENT", "The secret");
  return { requestId: fields.id("request_id"), secret: fields.key("secret") };
}

export function readSecretPush(content: unknown) {
  const fields = new Fields(content, "BAD_EVENT", "The pushed secret");
  return { name: fields.id("name"), secret: fields.key("secret") };
}

export function readKeyRequest(content: unknown) {
  const fields = new Fields(content, "BAD_EVENT", "The key request");
  return readRequest(fields, () => {
    fields.algorithm(MEGOLM, "body", "algorithm");
    return { roomId: fields.id("body", "room_id"), sessionId: fields.key("body", "session_id") };
  });
}

export function readForwardedKey(content: unknown) {
  const fields = new Fields(content, "BAD_EVENT", "The forwarded key");
  fields.algorithm(MEGOLM, "algorithm");
  const chain = fields.get("forwarding_curve25519_key_chain");
  if (!Array.isArray(chain) || chain.length > MAX_FORWARDS) {
    return fields.refuse(["forwarding_curve25519_key_chain"], `a list of at most ${MAX_FORWARDS} keys`);
  }
  return {
    roomId: fields.id("room_id"),
    sessionId: fields.key("session_id"),
    sessionKey: fields.string("session_key"),
    senderKey: fields.key("sender_key"),
    keysClaimed: { ed25519: fields.key("sender_claimed_ed25519_key") },
    forwardingChain: chain.map((key: unknown) => new Fields({ key }, "BAD_EVENT", "The forwarding chain").key("key")),
  };
}

/** Undefined for a key whose sender's Ed25519 key is unknown, which the event requires. */
export function forwardedKeyContent(key: ExportedRoomKey): JsonObject | undefined {
  const { algorithm, room_id, session_id, session_key, sender_key, forwarding_curve25519_key_chain } = key;
  const claimed = key.sender_claimed_keys.ed25519;
  if (claimed === undefined) return undefined;
  const ids = { algorithm, room_id, session_id, sender_key, sender_claimed_ed25519_key: claimed };
  return { ...ids, session_key, forwarding_curve25519_key_chain };
}
