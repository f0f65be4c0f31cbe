// Olm events that wait for the server to list the device that sent them.
import type { Transaction } from "../../../../storage/transaction.js";
import type { JsonObject } from "../../../formats/fields.js";
import { jsonBytes } from "../../devices/bounds.js";
import { isListSettled } from "../../devices/lists.js";
import { getUsers, type User } from "../../devices/users.js";
import type { Machine } from "../../machine.js";
import { OwedKind } from "../../owed.js";
import { DAY_MS, isWithin } from "../../pacing.js";
import { flag, listOf } from "../../records/declare.js";
import { waitingIndexRecord, type Receipt } from "../records.js";

const MAX_WAIT_MS = DAY_MS;
const MAX_EVENTS_PER_USER = 50;
const MAX_BYTES_PER_USER = 512 * 1024;
const MAX_USERS = 1000;
/** Every sync opens all that waits. Once that is much, each user has only enough left for a few ordinary events. */
const CROWDED = { totalBytes: 2 * 1024 * 1024, bytesPerUser: 8 * 1024 };

export interface Waiting {
  readonly senderKey: string;
  readonly receipt: Receipt;
  readonly event: JsonObject;
  /** Whether a sync has given it to the application, which may have stopped before acting on it. */
  readonly wasReleased: boolean;
}

/** By user id. */
export const waitingEvents = /* @__PURE__ */ new OwedKind<Waiting[]>("waiting-events", ({ value }) =>
  listOf(value, (fields) => ({
    senderKey: fields.string("senderKey"),
    receipt: {
      type: fields.string("receipt", "type"),
      content: fields.object("receipt", "content"),
      ed25519: fields.string("receipt", "ed25519"),
    },
    event: fields.object("event"),
    wasReleased: flag(fields, "wasReleased"),
  })),
);

/** The machines whose last sync came back. Only after that is the application known to have moved on from it. */
const hasSynced = /* @__PURE__ */ new WeakSet<Machine>();

/** A sync that failed may have been committed all the same, and then the application never saw what it released. */
export function noteFailedSync(machine: Machine): void {
  hasSynced.delete(machine);
}

async function bytesWaiting(tx: Transaction, userIds: readonly string[]): Promise<number> {
  const keys = userIds.map((userId) => tx.key(waitingEvents.type, userId));
  await tx.load(keys);
  return keys.reduce((total, key) => total + (tx.sealed(key)?.length ?? 0), 0);
}

/** Keeps the event, and says so, if the sender's list is about to be fetched and there is room. */
export async function tryToWait(machine: Machine, tx: Transaction, user: User, item: Omit<Waiting, "wasReleased">) {
  if (!machine.policy.asksAboutSenders || isListSettled(user)) return false;
  const { userId } = user;
  const key = tx.key(waitingIndexRecord);
  const [userIds, owed] = [(await tx.get(key)) ?? [], await waitingEvents.get(tx, userId)];
  const data = [...(owed?.data ?? []), { ...item, wasReleased: false }];
  const bytes = jsonBytes(data);
  if (data.length > MAX_EVENTS_PER_USER || bytes > MAX_BYTES_PER_USER) return false;
  if (bytes > CROWDED.bytesPerUser && (await bytesWaiting(tx, userIds)) > CROWDED.totalBytes) return false;
  if (!userIds.includes(userId)) {
    if (userIds.length >= MAX_USERS) return false;
    tx.put(key, [...userIds, userId]);
  }
  if (owed) waitingEvents.put(tx, { ...owed, data });
  else waitingEvents.owe(tx, userId, data, [userId]);
  return true;
}

/**
 * Hands `release` each event whose wait is over. It says whether the event went to the application: the server will
 * not send that one again, so it is kept, and handed over once more after a restart, until another sync has followed.
 */
export async function releaseWaiting(
  machine: Machine,
  tx: Transaction,
  release: (userId: string, item: Waiting) => Promise<boolean>,
): Promise<void> {
  tx.afterCommit(() => hasSynced.add(machine));
  const key = tx.key(waitingIndexRecord);
  const userIds = (await tx.get(key)) ?? [];
  const users = await getUsers(machine, tx, userIds);
  const remaining: string[] = [];
  for (const owed of await waitingEvents.getMany(tx, userIds)) {
    const user = users.get(owed.id);
    const isOver = !user || isListSettled(user) || !isWithin(tx.now(), owed.since, MAX_WAIT_MS);
    const data: Waiting[] = [];
    for (const item of owed.data) {
      if (item.wasReleased && hasSynced.has(machine)) continue;
      const isListed = user?.devices.some(({ listed, curve25519 }) => listed && curve25519 === item.senderKey);
      if (!isOver && !isListed && !item.wasReleased) data.push(item);
      else if (await release(owed.id, item)) data.push({ ...item, wasReleased: true });
    }
    if (data.length === 0) waitingEvents.settle(tx, owed.id);
    else remaining.push(owed.id);
    if (data.length > 0 && data.some((item, i) => item !== owed.data[i] || data.length < owed.data.length)) {
      waitingEvents.put(tx, { ...owed, data });
    }
  }
  if (remaining.length < userIds.length) tx.put(key, remaining);
}
