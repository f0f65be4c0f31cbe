// Who wrote a decrypted Olm payload, whether it was sent to this device or to our dehydrated one.
import { OlmError } from "../../../../errors.js";
import type { Transaction } from "../../../../storage/transaction.js";
import type { DeviceKeys } from "../../../formats/device-keys.js";
import { noteAttachedKeys } from "../../devices/attached.js";
import { findDevice, getUser } from "../../devices/users.js";
import type { Machine } from "../../machine.js";
import { quotaLeft, spendQuota } from "../../quotas.js";
import { marksOf } from "../../trust/status.js";
import { readPayload, type OlmEvent } from "./payload.js";

export async function spendEventQuota(tx: Transaction, sender: string): Promise<void> {
  if ((await quotaLeft(tx, sender, "events")) <= 0) {
    throw new OlmError("LIMIT_EXCEEDED", "The sender has sent too many to-device events in the last hour");
  }
  await spendQuota(tx, sender, "events");
}

/** Checks the payload, and takes in its `sender_device_keys`. `device` is undefined if no known one has its keys. */
export async function checkPayload(
  machine: Machine,
  tx: Transaction,
  text: string,
  olmEvent: OlmEvent,
  recipient: DeviceKeys,
) {
  const before = await getUser(machine, tx, olmEvent.sender);
  const { whole, attached, ...payload } = await readPayload(text, olmEvent, recipient, before);
  if (attached) await noteAttachedKeys(tx, before, attached, whole.sender_device_keys);
  const user = attached ? await getUser(machine, tx, olmEvent.sender) : before;
  const device = findDevice(user, olmEvent.senderKey, payload.ed25519);
  // Its key lies in secret storage, and it only ever receives.
  if (device && marksOf(user, device.deviceId).dehydrated) {
    throw new OlmError("BAD_EVENT", "The event comes from a dehydrated device", { reason: "dehydrated" });
  }
  return { whole, payload, user, device, hasAttachedKeys: attached !== undefined };
}
