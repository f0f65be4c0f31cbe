// The rooms whose history we wait for: we accepted an invitation, and its sender's bundle is not in yet.
import type { Transaction } from "../../../storage/transaction.js";
import { warn } from "../changes.js";
import type { Machine } from "../machine.js";
import { isDue } from "../owed.js";
import { DAY_MS, isWithin, MINUTE_MS } from "../pacing.js";
import { awaitedBundles, offerRecords, type BundleOffer } from "./records.js";

/** How long after accepting an invitation its sender may give us keys. */
const WAIT_MS = DAY_MS;
/** With the size of a bundle, this bounds what one invitation makes us download. */
const MAX_ATTEMPTS = 10;
const RETRY_STEP_MS = 5 * MINUTE_MS;

export interface AwaitedBundle {
  readonly roomId: string;
  readonly inviter: string;
  readonly acceptedAt: number;
}

/** A step. It replaces any earlier invitation to the room. */
export async function awaitBundle({ database }: Machine, roomId: string, inviter: string): Promise<void> {
  await database.transact((tx) => awaitedBundles.owe(tx, roomId, { roomId, inviter }, [inviter]));
}

/** A step. */
export function stopAwaitingBundle({ database }: Machine, roomId: string): Promise<void> {
  return database.transact((tx) => {
    awaitedBundles.settle(tx, roomId);
  });
}

export async function getAwaitedBundle({ database }: Machine, roomId: string): Promise<AwaitedBundle | undefined> {
  const owed = await database.transact((tx) => awaitedBundles.get(tx, roomId));
  return owed && { ...owed.data, acceptedAt: owed.since };
}

export async function listAwaitedBundles(machine: Machine): Promise<AwaitedBundle[]> {
  return (await awaitedBundles.list(machine)).map(({ data, since }) => ({ ...data, acceptedAt: since }));
}

/** Forgets the offer, which holds a key, and waits for no other. */
export function closeOffer(tx: Transaction, { roomId, sender }: BundleOffer): void {
  tx.delete(tx.key(offerRecords, roomId, sender));
  awaitedBundles.settle(tx, roomId);
}

/**
 * A step: the room's bundle, if it is to be fetched now. The attempt is counted first, so that a bundle which kills the
 * process is not fetched for ever.
 */
export function beginBundleFetch(machine: Machine, roomId: string): Promise<BundleOffer | undefined> {
  return machine.database.transact(async (tx) => {
    const [owed, now] = [await awaitedBundles.get(tx, roomId), tx.now()];
    if (!owed || !isDue(now, owed)) return undefined;
    const { attempts, since, userIds, data } = owed;
    const offer = await tx.get(tx.key(offerRecords, roomId, data.inviter));
    if (isWithin(now, since, WAIT_MS) && attempts < MAX_ATTEMPTS) {
      if (offer) awaitedBundles.put(tx, { ...owed, attempts: attempts + 1, notBefore: now + attempts * RETRY_STEP_MS });
      return offer;
    }
    // Most inviters send no bundle, which is no fault.
    awaitedBundles.settle(tx, roomId);
    if (offer) warn(machine, tx, { code: "GAVE_UP", message: "Gave up trying to fetch a room's history", userIds });
    return undefined;
  });
}
