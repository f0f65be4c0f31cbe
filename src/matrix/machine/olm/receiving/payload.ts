// The checks on an Olm event. Olm proves only which Curve25519 key sent a message, not who owns it or whom it is for.
import { base64Length } from "../../../../encoding/base64.js";
import { OlmError } from "../../../../errors.js";
import type { OlmMessage } from "../../../../olm/message.js";
import { OLM } from "../../../formats/names.js";
import { readDeviceKeysAsync, type DeviceKeys } from "../../../formats/device-keys.js";
import { Fields, type JsonObject } from "../../../formats/fields.js";
import type { UserRecord } from "../../devices/records.js";
import type { Receipt } from "../records.js";

/** Far above what servers pass on. A payload is stored whole, and a record that the store refused would stop the sync. */
const MAX_OLM_MESSAGE_BYTES = 1 << 20;
/** The most that we send, which leaves room for the payload's other fields. */
export const MAX_CONTENT_BYTES = 1_000_000;

/** What the server says of an Olm event. */
export interface OlmEvent {
  sender: string;
  senderKey: string;
  message: OlmMessage;
}

export function readOlmEvent(event: unknown, self: DeviceKeys): OlmEvent {
  const fields = new Fields(event, "BAD_EVENT", "The to-device event");
  fields.algorithm(OLM, "content", "algorithm");
  const ours = ["content", "ciphertext", self.curve25519];
  if (fields.get(...ours) === undefined) {
    throw new OlmError("RECIPIENT_MISMATCH", "The to-device event holds no message for this device's key");
  }
  const type = fields.get(...ours, "type");
  if (type !== 0 && type !== 1) return fields.refuse([...ours, "type"], "0 or 1");
  const message: OlmMessage = { type, body: fields.string(...ours, "body") };
  if (message.body.length > base64Length(MAX_OLM_MESSAGE_BYTES)) {
    throw new OlmError("EVENT_TOO_LARGE", `The to-device event's message is over ${MAX_OLM_MESSAGE_BYTES} bytes`);
  }
  return { sender: fields.id("sender"), senderKey: fields.key("content", "sender_key"), message };
}

export interface Payload extends Receipt {
  /** All of it, as it was decrypted. */
  readonly whole: JsonObject;
  /** What its `sender_device_keys` hold, if it has any. */
  readonly attached: DeviceKeys | undefined;
}

/** Checks a decrypted payload against its event, against us, and against what is known of the sender's devices. */
export async function readPayload(
  text: string,
  olmEvent: OlmEvent,
  self: DeviceKeys,
  sender: UserRecord,
): Promise<Payload> {
  const payload = Fields.parse(text, "BAD_EVENT", "The Olm payload");
  if (payload.string("sender") !== olmEvent.sender) throw mismatch("names another sender than the event");
  if (payload.string("recipient") !== self.userId || payload.key("recipient_keys", "ed25519") !== self.ed25519) {
    throw new OlmError("RECIPIENT_MISMATCH", "The Olm payload was written for another user or device");
  }

  const ed25519 = payload.key("keys", "ed25519");
  const hasBothKeys = (device: { ed25519: string; curve25519: string }) =>
    device.ed25519 === ed25519 && device.curve25519 === olmEvent.senderKey;
  const related = sender.devices.filter(
    (known) => known.ed25519 === ed25519 || known.curve25519 === olmEvent.senderKey,
  );
  if (related.length > 0 && !related.some(hasBothKeys)) throw mismatch("has keys that contradict the sender's device");

  const shown = payload.get("sender_device_keys") ?? undefined;
  const attached =
    shown === undefined
      ? undefined
      : await readDeviceKeysAsync(new Fields(shown, "BAD_EVENT", "The Olm payload's sender_device_keys"));
  if (attached) {
    if (attached.userId !== olmEvent.sender || !hasBothKeys(attached))
      throw mismatch("holds another's sender_device_keys");
    if (sender.devices.some((known) => known.deviceId === attached.deviceId && !hasBothKeys(known))) {
      throw new OlmError("DEVICE_KEYS_CHANGED", "The Olm payload comes from a known device id, under other keys");
    }
  }
  return {
    type: payload.string("type"),
    content: payload.object("content"),
    ed25519,
    whole: payload.object(),
    attached,
  };
}

const mismatch = (fault: string): OlmError => new OlmError("SENDER_MISMATCH", `The Olm payload ${fault}`);
