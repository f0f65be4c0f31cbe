// Apple's platforms randomise their signatures, and Dendrite refuses a key that it holds if one byte of it differs. So
// a key keeps its first signature until the server has confirmed it, and every try sends the same bytes.
import { TimeSlice } from "../../../crypto/async/time-slice.js";
import type { PublicKeys } from "../../../device/olm/account.js";
import type { Transaction } from "../../../storage/transaction.js";
import { SIGNED_CURVE25519 } from "../../formats/names.js";
import { field, type JsonObject } from "../../formats/fields.js";
import type { Machine } from "../machine.js";
import { signedKeysRecord } from "./records.js";

/** Part of a step. Gives the members of /keys/upload for these keys, which are all that are unpublished. */
export async function signKeys(machine: Machine, tx: Transaction, oneTime: PublicKeys, fallback: PublicKeys) {
  const [recordKey, slice] = [tx.key(signedKeysRecord), new TimeSlice()];
  const [before, after] = [await tx.get(recordKey), new Map<string, unknown>()];
  async function signed(keys: PublicKeys, extra: JsonObject): Promise<JsonObject> {
    const entries: [string, unknown][] = [];
    for (const [id, key] of Object.entries(keys.curve25519)) {
      const object = field(before, key) ?? (await machine.sign({ key, ...extra }));
      after.set(key, object);
      entries.push([`${SIGNED_CURVE25519}:${id}`, object]);
      await slice.yieldIfOver();
    }
    return Object.fromEntries(entries);
  }
  const body = { one_time_keys: await signed(oneTime, {}), fallback_keys: await signed(fallback, { fallback: true }) };
  if ([...after.keys()].some((key) => field(before, key) === undefined)) tx.put(recordKey, Object.fromEntries(after));
  return body;
}

/** The server has these keys. Another tab may have signed more meanwhile. */
export async function forgetSignedKeys(tx: Transaction, publicKeys: readonly string[]): Promise<void> {
  const [recordKey, confirmed] = [tx.key(signedKeysRecord), new Set(publicKeys)];
  const left = Object.entries((await tx.get(recordKey)) ?? {}).filter(([key]) => !confirmed.has(key));
  if (left.length > 0) tx.put(recordKey, Object.fromEntries(left));
  else tx.delete(recordKey);
}
