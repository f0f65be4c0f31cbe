// Calls into a store, which may be the user's own: whatever it throws leaves here as an OlmError.
import { invalidArgument, isBytes, isRecord } from "../encoding/arguments.js";
import { OlmError, type OlmErrorCode } from "../errors.js";
import type { Commit, CommitResult, Store, StoredRecord } from "./store.js";

/** The errors by which a store promises that it wrote nothing. */
const CERTAIN: readonly OlmErrorCode[] = [
  "STORE_BUSY",
  "STORE_FAILED",
  "STORE_CORRUPTED",
  "STORE_FORMAT_TOO_NEW",
  "INVALID_ARGUMENT",
];

export function checkStore(store: unknown): void {
  if (!isRecord(store) || [store.get, store.list, store.commit].some((method) => typeof method !== "function")) {
    throw invalidArgument("The store", "an object with get, list and commit (await a store's open)", store);
  }
}

/** Goes by name, since an adapter may have loaded another copy of this package. */
function certain(error: unknown): OlmError | undefined {
  if (!isRecord(error) || error.name !== "OlmError") return undefined;
  const code = CERTAIN.find((known) => known === error.code);
  if (!code) return undefined;
  return error instanceof OlmError ? error : new OlmError(code, String(error.message), { cause: error });
}

export async function reading<Result>(read: () => Promise<Result>): Promise<Result> {
  try {
    return await read();
  } catch (cause) {
    throw certain(cause) ?? new OlmError("STORE_FAILED", "The store could not be read; nothing changed", { cause });
  }
}

const isRecordOf = (key: string | undefined, record: unknown): boolean =>
  isRecord(record) && record.key === key && isBytes(record.value) && typeof record.version === "string";

/** An answer that is cut short or misshapen must not pass for records that are absent, or damaged. */
export const getting = (store: Store, keys: readonly string[]): Promise<(StoredRecord | undefined)[]> =>
  reading(async () => {
    const records = await store.get(keys);
    const isInOrder = records.every((record, i) => !record || isRecordOf(keys[i], record));
    if (isInOrder && records.length === keys.length) return records;
    const expected = "{ key, value, version } or undefined for each key, in order";
    throw new OlmError("STORE_FAILED", `The store's get must answer with ${expected}`);
  });

export async function committing(store: Store, commit: Commit): Promise<CommitResult> {
  try {
    const result: unknown = await store.commit(commit);
    // Only a plain no is a conflict: after anything else, a second attempt could make the change twice.
    if (isRecord(result) && result.ok === false) return { ok: false };
    if (isRecord(result) && result.ok === true && typeof result.version === "string") {
      return { ok: true, version: result.version };
    }
    throw new TypeError("The store's commit must answer with { ok: true, version } or { ok: false }");
  } catch (cause) {
    const fault = "The store did not say whether it made the change. The device stays usable, and reads it afresh";
    throw certain(cause) ?? new OlmError("STORE_OUTCOME_UNKNOWN", fault, { cause });
  }
}
