// Giving our secrets to our other devices, as parts of a step.
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { readSecretRequest, SECRET_PUSH_EVENT, SECRET_SEND_EVENT } from "../../formats/events/sharing-events.js";
import type { RequestName } from "../../formats/events/sharing-events.js";
import { doubtLists } from "../devices/lists.js";
import type { Incoming, Machine } from "../machine.js";
import { oweOlmMessage, owedOlmMessages } from "../olm/owed-messages.js";
import { isWithin, MINUTE_MS } from "../pacing.js";
import { listOf, records } from "../records/declare.js";
import { refusalOrThrow } from "../refusal.js";
import { cancelAnswer, isFromOtherOwnDevice, isVerifiedOwnDevice, oweAnswer } from "../trust/own-devices.js";
import { verifiedOwnDevices } from "../trust/own-devices.js";
import { getSecret, SECRET_NAMES, sharedSecretName } from "./held.js";

/**
 * A new login asks as soon as its side of a verification has ended, which may be before ours has, or before a query has
 * shown us that another device signed it. So its requests wait, for as long as a verification may take.
 */
const WAIT_MS = 10 * MINUTE_MS;
/** A login makes four. The oldest give way. */
const MAX_WAITING = 32;

interface SecretRequest extends RequestName {
  readonly name: string;
}

export const waitingRecord = /* @__PURE__ */ records("secret-requests-waiting", (fields) =>
  listOf(fields.value, (request) => ({
    deviceId: request.string("deviceId"),
    requestId: request.string("requestId"),
    name: request.string("name"),
    since: request.integer("since"),
  })),
);

type Waiting = SecretRequest & { readonly since: number };

/** Writes only if that changes the list. */
async function updateWaiting(tx: Transaction, change: (waiting: Waiting[]) => Waiting[]): Promise<void> {
  const key = tx.key(waitingRecord);
  const before = (await tx.get(key)) ?? [];
  const after = change(before);
  if (JSON.stringify(after) === JSON.stringify(before)) return;
  if (after.length > 0) tx.put(key, after);
  else tx.delete(key);
}

async function heldSecret(machine: Machine, tx: Transaction, name: string): Promise<string | undefined> {
  const shared = sharedSecretName(name);
  return shared && getSecret(machine, tx, shared);
}

/** For a device that is verified. */
async function answer(machine: Machine, tx: Transaction, request: SecretRequest): Promise<void> {
  const secret = await heldSecret(machine, tx, request.name);
  if (secret === undefined) return;
  const content = { request_id: request.requestId, secret };
  await oweAnswer(machine, tx, request, { type: SECRET_SEND_EVENT, content }, "secretAnswers");
}

/** Takes in an `m.secret.request`, or its cancellation. */
export async function takeSecretRequest(machine: Machine, tx: Transaction, event: Incoming): Promise<void> {
  const { wanted: name, ...request } = readSecretRequest(event.content);
  if (!isFromOtherOwnDevice(machine, event, request)) return;
  const { deviceId, requestId } = request;
  await updateWaiting(tx, (all) => all.filter((other) => other.deviceId !== deviceId || other.requestId !== requestId));
  if (name === undefined) await cancelAnswer(tx, SECRET_SEND_EVENT, request);
  else if (await isVerifiedOwnDevice(machine, tx, deviceId)) await answer(machine, tx, { ...request, name });
  else if ((await heldSecret(machine, tx, name)) !== undefined) {
    await updateWaiting(tx, (all) => [...all, { ...request, name, since: tx.now() }].slice(-MAX_WAITING));
    // We may have missed the notice of the device or its signature.
    await doubtLists(machine, tx, [machine.self.userId]);
  }
}

/** Answers the waiting requests whose devices are verified by now, and drops those that have waited too long. */
export async function answerWaitingRequests(machine: Machine, tx: Transaction): Promise<void> {
  const left: Waiting[] = [];
  for (const request of (await tx.get(tx.key(waitingRecord))) ?? []) {
    if (!isWithin(tx.now(), request.since, WAIT_MS)) continue;
    const isVerified = await isVerifiedOwnDevice(machine, tx, request.deviceId);
    if (!isVerified || (await answer(machine, tx, request).catch(refusalOrThrow))) left.push(request);
  }
  await updateWaiting(tx, () => left);
}

/** Steps: deletes the unsent messages that hold a secret which this device no longer has. */
export async function dropStaleAnswers(machine: Machine): Promise<void> {
  const owed = await owedOlmMessages.list(machine);
  const ids = owed.flatMap(({ id, data }) => ([SECRET_SEND_EVENT, SECRET_PUSH_EVENT].includes(data.type) ? id : []));
  await machine.database.transact(async (tx) => {
    const held = new Set<unknown>();
    for (const name of SECRET_NAMES) held.add(await getSecret(machine, tx, name));
    for (const { id, data } of await owedOlmMessages.getMany(tx, ids)) {
      if (!held.has(data.content.secret)) owedOlmMessages.settle(tx, id);
    }
  });
}

/**
 * Owes the secret to each verified device of ours, unasked (MSC4385).
 * @throws {OlmError} `BAD_SECRET`, with the `reason` `"missing"`, if we do not hold it.
 */
export async function pushSecret(machine: Machine, tx: Transaction, name: string): Promise<void> {
  const secret = await heldSecret(machine, tx, name);
  if (secret === undefined) throw new OlmError("BAD_SECRET", "This device lacks that secret", { reason: "missing" });
  const message = { type: SECRET_PUSH_EVENT, content: { name, secret }, onlyIfVerified: true };
  for (const { deviceId } of await verifiedOwnDevices(machine, tx)) {
    const id = JSON.stringify([SECRET_PUSH_EVENT, deviceId, name]);
    oweOlmMessage(tx, { ...message, userId: machine.self.userId, deviceId }, id);
  }
}
