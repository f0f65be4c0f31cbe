// How much work one user can cause us in an hour. Each limit is far above what an honest client needs.
import type { Transaction } from "../../storage/transaction.js";
import { HOUR_MS, isWithin } from "./pacing.js";
import { records, tableOf } from "./records/declare.js";

const LIMITS = {
  /** Olm events. A bridge sends a room key for each of its rooms. */
  events: 20_000,
  /** Unencrypted events that leave something in the store. */
  notices: 5000,
  /** Olm messages that did not decrypt. Past this, the search for a message's session is cut short. */
  undecryptable: 20,
  /** Sessions to mend. Each takes a request of its own, and junk can name any of a user's thousands of devices. */
  repairs: 100,
  /** Devices whose signatures were checked: twice the most that a user can have. */
  deviceChecks: 10_000,
  /** Room keys of theirs that we asked our other devices for. */
  missingKeys: 250,
  /** The last three are our own user's. Anyone's events cause the first, and the server can forge requests for the others. */
  keyRequests: 1000,
  keyAnswers: 5000,
  secretAnswers: 100,
};

type Resource = keyof typeof LIMITS;

/** By user id: what they have used since a time. */
export const quotaRecords = /* @__PURE__ */ records("quota", (fields) => ({
  since: fields.integer("since"),
  used: tableOf(fields.get("used"), (count) => count.integer()),
}));

async function usageOf(tx: Transaction, userId: string) {
  const [stored, now] = [await tx.get(tx.key(quotaRecords, userId)), tx.now()];
  return stored && isWithin(now, stored.since, HOUR_MS) ? stored : { since: now, used: {} };
}

export async function quotaLeft(tx: Transaction, userId: string, resource: Resource): Promise<number> {
  return LIMITS[resource] - ((await usageOf(tx, userId)).used[resource] ?? 0);
}

export async function spendQuota(tx: Transaction, userId: string, resource: Resource, amount = 1): Promise<void> {
  if (amount === 0) return;
  const { since, used } = await usageOf(tx, userId);
  tx.put(tx.key(quotaRecords, userId), { since, used: { ...used, [resource]: (used[resource] ?? 0) + amount } });
}
