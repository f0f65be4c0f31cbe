// When the dehydrated device is replaced. Its one-time keys run out, and its events pile up on the server.
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { warn } from "../changes.js";
import { getUser } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { DAY_MS, hasTimeCome, HOUR_MS } from "../pacing.js";
import { getDehydrationKey, putDehydrationKey, scheduleRecord } from "./records.js";

const PERIOD_MS = 7 * DAY_MS;
const RETRY_MS = HOUR_MS;

/** The public self-signing key of our user's identity. */
export const currentSigner = async (machine: Machine, tx: Transaction): Promise<string | undefined> =>
  (await getUser(machine, tx, machine.self.userId)).trust.selfSigningKey;

/** The one that signed the device which we look after. */
export const scheduledSigner = async (tx: Transaction): Promise<string | undefined> =>
  (await tx.get(tx.key(scheduleRecord)))?.selfSigningKey;

/** The server has a new device under this key. */
export function scheduleNextReplacement(tx: Transaction, key: Uint8Array, signer: string | undefined): void {
  putDehydrationKey(tx, key);
  tx.put(tx.key(scheduleRecord), { dueAt: tx.now() + PERIOD_MS, selfSigningKey: signer });
}

/**
 * Whoever had the former recovery key has the device's key too, so a later identity must sign no device under it.
 * @throws {OlmError} `TRUST_REQUIRED`.
 */
export async function requireSigner(machine: Machine, tx: Transaction, signer: string | undefined): Promise<void> {
  if ((await currentSigner(machine, tx)) === signer) return;
  throw new OlmError("TRUST_REQUIRED", "The account's identity was replaced", { reason: "identity-changed" });
}

/** The schedule, if a replacement is due. */
export async function dueSchedule(tx: Transaction) {
  const schedule = await tx.get(tx.key(scheduleRecord));
  return schedule && hasTimeCome(tx.now(), schedule.dueAt, PERIOD_MS) ? schedule : undefined;
}

/** Gives the key, which the caller wipes, if a replacement is due. Unless that succeeds, the next is due in an hour. */
export async function beginReplacing(tx: Transaction): Promise<Uint8Array | undefined> {
  const schedule = await dueSchedule(tx);
  if (!schedule) return undefined;
  tx.put(tx.key(scheduleRecord), { ...schedule, dueAt: tx.now() + RETRY_MS });
  return getDehydrationKey(tx);
}

export function cancelSchedule(tx: Transaction): void {
  tx.delete(tx.key(scheduleRecord));
}

export function stopReplacing(tx: Transaction): void {
  putDehydrationKey(tx, undefined);
  cancelSchedule(tx);
}

/** The key stays, since it may be the only one that opens the server's device. */
export function giveUpReplacing(machine: Machine, tx: Transaction, cause: string): void {
  cancelSchedule(tx);
  warn(machine, tx, { code: "GAVE_UP", message: `Stopped replacing the dehydrated device: ${cause}` });
}
