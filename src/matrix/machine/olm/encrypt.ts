// Encrypting one event for many devices over Olm.
import { encryptMessage } from "../../../device/olm/sessions.js";
import { wipe } from "../../../encoding/bytes.js";
import { encodeUtf8 } from "../../../encoding/utf8.js";
import { OlmError, type OlmErrorCode } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { OLM } from "../../formats/algorithms.js";
import type { DeviceKeys } from "../../formats/device-keys.js";
import type { JsonObject } from "../../formats/fields.js";
import type { Machine } from "../machine.js";
import { crossSignedDeviceKeys } from "../own-keys/own-device.js";
import { TimeSlice } from "../pacing.js";
import { refusal } from "../refusal.js";
import { assignSession, chooseSessions, impostorError, type SessionChoice } from "./sessions.js";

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
  const [result, slice]: [Encrypted<Device>, TimeSlice] = [{ sent: [], failed: [] }, new TimeSlice()];
  for (const [i, target] of targets.entries()) {
    const payload = { ...common, recipient: target.userId, recipient_keys: { ed25519: target.ed25519 } };
    const message = await encryptFor(tx, target, choices[i] ?? "none", payload).catch(refusal);
    if (message instanceof OlmError) result.failed.push({ target, code: message.code });
    else {
      const ciphertext = { [target.curve25519]: message };
      result.sent.push({ ...target, content: { algorithm: OLM, sender_key: curve25519, ciphertext } });
    }
    await slice.yieldIfOver();
  }
  return result;
}

async function encryptFor(tx: Transaction, target: DeviceKeys, choice: SessionChoice, payload: JsonObject) {
  if (choice === "impostor") throw impostorError();
  if (choice === "none") throw new OlmError("NO_ONE_TIME_KEY", "There is no Olm session with the device");
  // Two devices that list one key must never share a session: what one is sent would use up the other's chain.
  if (choice.isUnowned) await assignSession(tx, target, choice.sessionId);
  const bytes = encodeUtf8(JSON.stringify(payload));
  try {
    return await encryptMessage(tx, target.curve25519, choice.sessionId, bytes);
  } finally {
    wipe(bytes);
  }
}
