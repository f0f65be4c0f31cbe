// An Olm message decrypts once, but a sync is handed over again after a crash or a failed call. So each event leaves a
// receipt, in the commit of its Olm step, which stays until a sync comes without that event.
import { sha256 } from "../../../../crypto/hashes/sha2.js";
import { encodeBase64 } from "../../../../encoding/base64.js";
import { encodeUtf8 } from "../../../../encoding/utf8.js";
import type { Transaction } from "../../../../storage/transaction.js";
import type { OlmEvent } from "./payload.js";
import { receiptIndexRecord, receiptRecords } from "../records.js";

export function hashOfOlmEvent({ sender, senderKey, message }: OlmEvent): string {
  return encodeBase64(sha256(encodeUtf8(JSON.stringify([sender, senderKey, message.type, message.body]))));
}

/** Deletes the other receipts, and loads these. */
export async function keepReceiptsFor(tx: Transaction, hashes: ReadonlySet<string>): Promise<void> {
  const key = tx.key(receiptIndexRecord);
  await tx.load([key, ...Array.from(hashes, (hash) => tx.key(receiptRecords, hash))]);
  const before = tx.peek(key) ?? [];
  for (const hash of before) if (!hashes.has(hash)) tx.delete(tx.key(receiptRecords, hash));
  if (before.length + hashes.size > 0) tx.put(key, [...hashes]);
}
