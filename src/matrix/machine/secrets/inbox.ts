// Secrets from our verified devices that only the server can show to be current, such as a backup's key.
import type { Transaction } from "../../../storage/transaction.js";
import { announce } from "../changes.js";
import type { Machine } from "../machine.js";
import { records, stringsOf } from "../records/declare.js";

/** Our devices may each hold the key of another backup. */
const MAX_VALUES = 16;

/** By the secret's name. */
const inboxRecords = /* @__PURE__ */ records("secret-inbox", (fields) => ({ values: stringsOf(fields.get("values")) }));

/** Oldest first. */
export const readInbox = async (tx: Transaction, name: string): Promise<string[]> =>
  (await tx.get(tx.key(inboxRecords, name)))?.values ?? [];

export async function addToInbox(machine: Machine, tx: Transaction, name: string, value: string): Promise<void> {
  const others = (await readInbox(tx, name)).filter((other) => other !== value);
  tx.put(tx.key(inboxRecords, name), { values: [...others, value].slice(-MAX_VALUES) });
  announce(machine, tx, { type: "secret", name });
}

/** @param checked Removes only these, so that one which came while they were being checked stays. */
export async function clearInbox(tx: Transaction, name: string, checked?: readonly string[]): Promise<void> {
  const values = checked ? (await readInbox(tx, name)).filter((value) => !checked.includes(value)) : [];
  if (values.length > 0) tx.put(tx.key(inboxRecords, name), { values });
  else tx.delete(tx.key(inboxRecords, name));
}
