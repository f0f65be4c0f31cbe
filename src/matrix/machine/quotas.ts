// How much work one user can cause us in an hour. Each limit is far above what an honest client needs.
import type { Transaction } from "../../storage/transaction.js";
import { HOUR_MS, isWithin } from "./pacing.js";
import { records } from "./records.js";

const LIMITS = {
  /** Olm events. A bridge sends a room key for each of its rooms. */
  events: 20_000,
  /** Unencrypted events that leave something in the store. */
  notices: 5000,
  /** Olm messages that did not decrypt. Past this, the search for a message's session is cut short. */
  undecryptable: 20,
  /** Devices whose signatures were checked: twice the most that a user can have. */
  deviceChecks: 10_000,
};

type Resource = keyof typeof LIMITS;

/** By user id: what they have used since a time. */
export const quotaRecords = /* @__PURE__ */ records("quota", (fields) => ({
  since: fields.integer("since"),
  events: fields.integer("events"),
  notices: fields.integer("notices"),
  undecryptable: fields.integer("undecryptable"),
  deviceChecks: fields.integer("deviceChecks"),
}));

async function usageOf(tx: Transaction, userId: string) {
  const [stored, now] = [await tx.get(tx.key(quotaRecords, userId)), tx.now()];
  const isCurrent = stored && isWithin(now, stored.since, HOUR_MS);
  return isCurrent ? stored : { since: now, events: 0, notices: 0, undecryptable: 0, deviceChecks: 0 };
}

export async function quotaLeft(tx: Transaction, userId: string, resource: Resource): Promise<number> {
  return LIMITS[resource] - (await usageOf(tx, userId))[resource];
}

export async function spendQuota(tx: Transaction, userId: string, resource: Resource, amount = 1): Promise<void> {
  if (amount === 0) return;
  const usage = await usageOf(tx, userId);
  tx.put(tx.key(quotaRecords, userId), { ...usage, [resource]: usage[resource] + amount });
}
