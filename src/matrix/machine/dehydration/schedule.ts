// When the dehydrated device is replaced. Its one-time keys run out, and its events pile up on the server.
import type { Transaction } from "../../../storage/transaction.js";
import { warn } from "../changes.js";
import type { Machine } from "../machine.js";
import { DAY_MS, hasCome, HOUR_MS } from "../pacing.js";
import { getDehydrationKey, putDehydrationKey, scheduleRecord } from "./records.js";

const PERIOD_MS = 7 * DAY_MS;
const RETRY_MS = HOUR_MS;

/** The server has a new device under this key. */
export function noteReplaced(tx: Transaction, key: Uint8Array): void {
  putDehydrationKey(tx, key);
  tx.put(tx.key(scheduleRecord), { dueAt: tx.now() + PERIOD_MS });
}

/** Gives the key, which the caller wipes, if a replacement is due. Unless that succeeds, the next is due in an hour. */
export async function beginReplacing(tx: Transaction): Promise<Uint8Array | undefined> {
  const schedule = await tx.get(tx.key(scheduleRecord));
  if (!schedule || !hasCome(tx.now(), schedule.dueAt, PERIOD_MS)) return undefined;
  tx.put(tx.key(scheduleRecord), { dueAt: tx.now() + RETRY_MS });
  return getDehydrationKey(tx);
}

export function stopReplacing(tx: Transaction): void {
  putDehydrationKey(tx, undefined);
  tx.delete(tx.key(scheduleRecord));
}

export function giveUpReplacing(machine: Machine, tx: Transaction, cause: string): void {
  stopReplacing(tx);
  warn(machine, tx, { code: "GAVE_UP", message: `Stopped replacing the dehydrated device: ${cause}` });
}
