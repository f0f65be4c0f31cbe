// Preparing for a batch of Olm events, which are then taken in one at a time.
import type { ExpectedMessage } from "../../../../device/olm/exchanges-ahead.js";
import { OlmError, orRefusal } from "../../../../errors.js";
import { readMessage } from "../../../../olm/message.js";
import type { Transaction } from "../../../../storage/transaction.js";
import { getUsers } from "../../devices/users.js";
import type { Machine } from "../../machine.js";
import { quotaLeft, quotaRecords } from "../../quotas.js";
import type { OlmEvent } from "./payload.js";
import { receiptRecords } from "../records.js";
import { sessionListKeys } from "../sessions.js";

/**
 * Loads what is known of the senders, in one trip to the store and not several an event. Gives the messages worth
 * decrypting: those that are new, from senders within their quota. The receipts must be loaded.
 */
export async function readAhead(
  machine: Machine,
  tx: Transaction,
  events: readonly (OlmEvent & { readonly hash: string })[],
): Promise<ExpectedMessage[]> {
  const fresh = events.filter(({ hash }) => !tx.sealed(tx.key(receiptRecords, hash)));
  if (fresh.length === 0) return [];
  const senders = [...new Set(fresh.map(({ sender }) => sender))];
  await getUsers(machine, tx, senders, [
    ...senders.map((sender) => tx.key(quotaRecords, sender)),
    ...fresh.flatMap(({ senderKey }) => Object.values(sessionListKeys(tx, { curve25519: senderKey }))),
  ]);
  const expected: ExpectedMessage[] = [];
  for (const { sender, senderKey, message } of fresh) {
    const raw = orRefusal(() => readMessage(message));
    if (raw instanceof OlmError || (await quotaLeft(tx, sender, "events")) <= 0) continue;
    expected.push({ theirKey: senderKey, message: raw });
  }
  return expected;
}
