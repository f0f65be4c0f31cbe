// Calls into a store, which may be the user's own: whatever it throws leaves here as an OlmError.
import { invalidArgument, isBytes, isRecord } from "../encoding/arguments.js";
import { OlmError, type OlmErrorCode } from "../errors.js";
import { damaged, HEADER_KEY } from "./seal.js";
import type { Commit, CommitResult, Page, Store, StoredRecord } from "./store.js";

/** The errors by which a store promises that it wrote nothing. */
const NOTHING_WRITTEN: readonly OlmErrorCode[] = [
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
function asNothingWritten(error: unknown): OlmError | undefined {
  if (!isRecord(error) || error.name !== "OlmError") return undefined;
  const code = NOTHING_WRITTEN.find((known) => known === error.code);
  if (!code) return undefined;
  return error instanceof OlmError ? error : new OlmError(code, String(error.message), { cause: error });
}

async function guardRead<Result>(read: () => Promise<Result>): Promise<Result> {
  try {
    return await read();
  } catch (cause) {
    throw (
      asNothingWritten(cause) ?? new OlmError("STORE_FAILED", "The store could not be read; nothing changed", { cause })
    );
  }
}

const isRecordOf = (key: string | undefined, record: unknown): boolean =>
  isRecord(record) && record.key === key && isBytes(record.value) && typeof record.version === "string";

/** An answer that is cut short or misshapen must not pass for records that are absent, or damaged. */
export const getRecords = (store: Store, keys: readonly string[]): Promise<(StoredRecord | undefined)[]> =>
  guardRead(async () => {
    const records = await store.get(keys);
    const isInOrder = records.every((record, i) => !record || isRecordOf(keys[i], record));
    if (isInOrder && records.length === keys.length) return records;
    const expected = "{ key, value, version } or undefined for each key, in order";
    throw new OlmError("STORE_FAILED", `The store's get must answer with ${expected}`);
  });

/** How many records a walk through a whole store lists at a time. */
export const PAGE_LENGTH = 250;

export const listRecords = (store: Store, prefix: string, page: Page): Promise<StoredRecord[]> =>
  guardRead(() => store.list(prefix, page));

/** Undefined for an empty store. A store that has other records and no header is damaged. */
export async function getHeaderRecord(store: Store): Promise<StoredRecord | undefined> {
  // In this order, since another tab or process may create the device in between.
  const [anyRecord] = await listRecords(store, "", { limit: 1 });
  const [header] = await getRecords(store, [HEADER_KEY]);
  if (!header && anyRecord) throw damaged(HEADER_KEY);
  return header;
}

export async function commitRecords(store: Store, commit: Commit): Promise<CommitResult> {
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
    throw asNothingWritten(cause) ?? new OlmError("STORE_OUTCOME_UNKNOWN", fault, { cause });
  }
}
