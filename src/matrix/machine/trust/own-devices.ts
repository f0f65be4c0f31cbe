// The one rule of sharing secrets and room keys: they go to, and come from, our own verified devices alone.
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import type { JsonObject } from "../../formats/fields.js";
import type { RequestName } from "../../formats/events/sharing-events.js";
import type { KnownDevice } from "../devices/records.js";
import { getUser } from "../devices/users.js";
import type { Incoming, Machine } from "../machine.js";
import { oweMessage } from "../olm/outbox.js";
import { oweOlmMessage, owedOlmMessages } from "../olm/owed-messages.js";
import { quotaLeft, spendQuota } from "../quotas.js";
import { isDeviceVerified, marksOf } from "./status.js";

/** Our user's other devices that are logged in and verified. A dehydrated one neither asks nor answers. */
export async function verifiedOwnDevices(machine: Machine, tx: Transaction): Promise<KnownDevice[]> {
  const own = await getUser(machine, tx, machine.self.userId);
  const isPeer = ({ deviceId, listed }: KnownDevice) =>
    listed && deviceId !== machine.self.deviceId && !marksOf(own, deviceId).dehydrated;
  return own.devices.filter((device) => isPeer(device) && isDeviceVerified(own, device));
}

export const isVerifiedOwnDevice = async (machine: Machine, tx: Transaction, deviceId: string): Promise<boolean> =>
  (await verifiedOwnDevices(machine, tx)).some((device) => device.deviceId === deviceId);

export const unverifiedDevice = ({ type }: Incoming): OlmError =>
  new OlmError("TRUST_REQUIRED", `The ${type} event is not from a verified device of ours`, { reason: "unverified" });

function requireOwnUser({ self }: Machine, { type, sender }: Incoming): void {
  if (sender === self.userId) return;
  throw new OlmError("TRUST_REQUIRED", `The ${type} event is from another user`, { reason: "other-user" });
}

/** Gives the verified device of ours that sent the event over Olm, and throws if none did. */
export async function requireVerifiedSender(machine: Machine, tx: Transaction, event: Incoming): Promise<KnownDevice> {
  const { type, olm } = event;
  if (!olm) throw new OlmError("BAD_EVENT", `The ${type} event came unencrypted`, { reason: "unencrypted" });
  requireOwnUser(machine, event);
  if (!(await isVerifiedOwnDevice(machine, tx, olm.device.deviceId))) throw unverifiedDevice(event);
  return olm.device;
}

/**
 * Says whether a request is from another device of our user, and not the echo of our own. One that came unencrypted may
 * be the server's, which gains nothing by it: the answer is encrypted for the device that it names.
 */
export function isFromOtherOwnDevice(machine: Machine, event: Incoming, { deviceId }: RequestName): boolean {
  requireOwnUser(machine, event);
  if (event.olm && event.olm.device.deviceId !== deviceId) {
    throw new OlmError("SENDER_MISMATCH", `The ${event.type} event names another device than the one that sent it`);
  }
  return deviceId !== machine.self.deviceId;
}

export const unrequested = ({ type }: Incoming): OlmError =>
  new OlmError("BAD_EVENT", `The ${type} event answers no open request of ours`, { reason: "unrequested" });

/** Owes a request, or its cancellation, to all of our devices. It replaces an unsent one of the same id. */
export function oweToOwnDevices({ self }: Machine, tx: Transaction, type: string, id: string, content: JsonObject) {
  oweMessage(tx, { type, messages: { [self.userId]: { "*": content } } }, id);
}

const answerId = (type: string, { deviceId, requestId }: RequestName) => JSON.stringify([type, deviceId, requestId]);

/**
 * It is sent only if the device is still verified by then.
 * @throws {OlmError} `LIMIT_EXCEEDED`.
 */
export async function oweAnswer(
  { self: { userId } }: Machine,
  tx: Transaction,
  request: RequestName,
  answer: { readonly type: string; readonly content: JsonObject },
  quota: "secretAnswers" | "keyAnswers",
): Promise<void> {
  if ((await quotaLeft(tx, userId, quota)) <= 0) {
    throw new OlmError("LIMIT_EXCEEDED", `Too many ${answer.type} events were asked for in the last hour`);
  }
  await spendQuota(tx, userId, quota);
  const message = { ...answer, userId, deviceId: request.deviceId, onlyIfVerified: true };
  oweOlmMessage(tx, message, answerId(answer.type, request));
}

/** Too late once the answer has been encrypted. */
export async function cancelAnswer(tx: Transaction, type: string, request: RequestName): Promise<void> {
  const id = answerId(type, request);
  if (await owedOlmMessages.get(tx, id)) owedOlmMessages.settle(tx, id);
}
