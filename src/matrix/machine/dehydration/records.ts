import { KEY_LENGTH } from "../../../crypto/public-key.js";
import { encodeBase64 } from "../../../encoding/base64.js";
import type { Transaction } from "../../../storage/transaction.js";
import { fieldsOf, optionalString, records } from "../records/declare.js";

const keyRecord = /* @__PURE__ */ records("dehydration-key", (fields) => fields.string());

/** The caller wipes it. */
export async function getDehydrationKey(tx: Transaction): Promise<Uint8Array | undefined> {
  const text = await tx.get(tx.key(keyRecord));
  return text === undefined ? undefined : fieldsOf(text).bytes(KEY_LENGTH);
}

/** @param key 32 bytes, or undefined to forget it. */
export function putDehydrationKey(tx: Transaction, key: Uint8Array | undefined): void {
  if (key) tx.put(tx.key(keyRecord), encodeBase64(key));
  else tx.delete(tx.key(keyRecord));
}

/** Present while this device looks after the dehydrated one: when it is next to replace it, and who signed it. */
export const scheduleRecord = /* @__PURE__ */ records("dehydration", (fields) => ({
  dueAt: fields.integer("dueAt"),
  selfSigningKey: optionalString(fields, "selfSigningKey"),
}));
