// Asking our other devices for the secrets that we lack, and taking what they send, as parts of a step.
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import {
  readSecretPush,
  readSecretSend,
  requestContent,
  SECRET_REQUEST_EVENT,
} from "../../formats/events/sharing-events.js";
import { BACKUP_SECRET } from "../backup/records.js";
import type { Incoming, Machine } from "../machine.js";
import { outbox } from "../olm/outbox.js";
import { records } from "../records/declare.js";
import { newTransactionId } from "../requests.js";
import { oweToOwnDevices, requireVerifiedSender, unrequested } from "../trust/own-devices.js";
import { getSecret, keepSecret, SECRET_NAMES, type SecretName } from "./held.js";

/** By the secret's name. A request stays open until we hold the secret. */
const requestRecords = /* @__PURE__ */ records("secret-request", (fields) => ({
  requestId: fields.string("requestId"),
}));

export const requestKeys = (tx: Transaction) => SECRET_NAMES.map((name) => tx.key(requestRecords, name));

async function openRequests(tx: Transaction): Promise<{ name: SecretName; requestId: string }[]> {
  const found = await tx.getMany(requestKeys(tx));
  return SECRET_NAMES.flatMap((name, i) => (found[i] ? { name, ...found[i] } : []));
}

/**
 * Says whether it added a request to what is owed. One that was sent before goes again, since a device that had not
 * verified us then has dropped it.
 */
export async function requestMissingSecrets(machine: Machine, tx: Transaction): Promise<boolean> {
  let hasAsked = false;
  for (const name of SECRET_NAMES) {
    if ((await getSecret(machine, tx, name)) !== undefined) continue;
    const key = tx.key(requestRecords, name);
    const requestId = (await tx.get(key))?.requestId ?? newTransactionId(tx.random);
    if (await outbox.get(tx, requestId)) continue;
    tx.put(key, { requestId });
    const content = requestContent({ deviceId: machine.self.deviceId, requestId }, { name });
    oweToOwnDevices(machine, tx, SECRET_REQUEST_EVENT, requestId, content);
    hasAsked = true;
  }
  return hasAsked;
}

/** Cancels the requests for secrets that we hold by now, wherever they came from. */
export async function closeMetSecretRequests(machine: Machine, tx: Transaction): Promise<void> {
  for (const { name, requestId } of await openRequests(tx)) {
    if ((await getSecret(machine, tx, name)) === undefined) continue;
    tx.delete(tx.key(requestRecords, name));
    const content = requestContent({ deviceId: machine.self.deviceId, requestId });
    oweToOwnDevices(machine, tx, SECRET_REQUEST_EVENT, requestId, content);
  }
}

/** Takes in an `m.secret.send`. What it is the secret of is our request's word, never the sender's. */
export async function takeSecret(machine: Machine, tx: Transaction, event: Incoming): Promise<void> {
  await requireVerifiedSender(machine, tx, event);
  const { requestId, secret } = readSecretSend(event.content);
  const request = (await openRequests(tx)).find((open) => open.requestId === requestId);
  if (!request) throw unrequested(event);
  await keepSecret(machine, tx, request.name, secret);
  await closeMetSecretRequests(machine, tx);
}

/** Takes in a secret that was sent unasked, as when another device has made a new backup. */
export async function takePushedSecret(machine: Machine, tx: Transaction, event: Incoming): Promise<void> {
  await requireVerifiedSender(machine, tx, event);
  const { name, secret } = readSecretPush(event.content);
  if (name !== BACKUP_SECRET) {
    throw new OlmError("BAD_EVENT", `Only ${BACKUP_SECRET} is taken unasked`, { reason: "unrequested" });
  }
  await keepSecret(machine, tx, name, secret);
}
