// Encrypting one event for many devices over Olm.
import { encryptMessages, type OutgoingMessage } from "../../../device/olm/send.js";
import { sessionRecordKey } from "../../../device/olm/sessions.js";
import { wipe } from "../../../encoding/bytes.js";
import { encodeUtf8 } from "../../../encoding/utf8.js";
import { OlmError, type OlmErrorCode } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { OLM } from "../../formats/names.js";
import type { DeviceKeys } from "../../formats/device-keys.js";
import type { JsonObject } from "../../formats/fields.js";
import type { Machine } from "../machine.js";
import { crossSignedDeviceKeys } from "../own-keys/own-device.js";
import { refusalOrThrow } from "../refusal.js";
import { assignSession, chooseSessions } from "./sessions.js";

export interface PlainEvent {
  readonly type: string;
  readonly content: JsonObject;
}

export interface Encrypted<Device> {
  /** `content` is that of an `m.room.encrypted` event. */
  readonly sent: (Device & { readonly content: JsonObject })[];
  readonly failed: { readonly target: Device; readonly code: OlmErrorCode }[];
}

/** One device's fault spoils no other. Each ratchet step is committed before its ciphertext can leave. */
export async function encryptForEach<Device extends DeviceKeys>(
  machine: Machine,
  tx: Transaction,
  targets: readonly Device[],
  { type, content }: PlainEvent,
): Promise<Encrypted<Device>> {
  const { userId, deviceId, ed25519, curve25519 } = machine.self;
  const choices = await chooseSessions(tx, targets);
  const ownKeys = await crossSignedDeviceKeys(tx);
  const common = {
    type,
    content,
    sender: userId,
    sender_device: deviceId,
    sender_device_keys: ownKeys,
    keys: { ed25519 },
  };
  const result: Encrypted<Device> = { sent: [], failed: [] };
  const outgoing: (OutgoingMessage & { target: Device })[] = [];
  try {
    for (const [i, target] of targets.entries()) {
      const choice = choices[i] ?? "none";
      if (typeof choice === "string") {
        result.failed.push({ target, code: choice === "impostor" ? "IDENTITY_KEY_MISMATCH" : "NO_ONE_TIME_KEY" });
        continue;
      }
      // Two devices that list one key must never share a session: what one is sent would use up the other's chain.
      if (choice.isUnowned) await assignSession(tx, target, choice.sessionId);
      const payload = { ...common, recipient: target.userId, recipient_keys: { ed25519: target.ed25519 } };
      const key = sessionRecordKey(tx, target.curve25519, choice.sessionId);
      outgoing.push({ target, key, plaintext: encodeUtf8(JSON.stringify(payload)) });
    }
    const messages = await encryptMessages(tx, outgoing);
    for (const [i, { target }] of outgoing.entries()) {
      const message = messages[i];
      if (message instanceof OlmError) result.failed.push({ target, code: refusalOrThrow(message).code });
      else {
        const ciphertext = { [target.curve25519]: message };
        result.sent.push({ ...target, content: { algorithm: OLM, sender_key: curve25519, ciphertext } });
      }
    }
    return result;
  } finally {
    for (const { plaintext } of outgoing) wipe(plaintext);
  }
}
