/** A record as a store hands it out. `value` is a copy that belongs to the caller. */
export interface StoredRecord<Value extends Uint8Array = Uint8Array> {
  readonly key: string;
  readonly value: Value;
  /**
   * Names the commit that last wrote this record, in printable ASCII. Versions are only ever compared for equality, and
   * a key never has the same one twice, even after a deletion.
   */
  readonly version: string;
}

/** Which page of a prefix to read. */
export interface Page {
  /** The most records to return: 1 or more. */
  readonly limit: number;
  /** Only keys that sort after this one: the last key of the page before. It need not exist. */
  readonly after?: string | undefined;
}

/** One atomic change. A key may be in either map or in both. */
export interface Commit {
  /** The version that each of these keys must still have, or `null` if it must be absent. */
  readonly conditions: ReadonlyMap<string, string | null>;
  /** The new value of each of these keys, or `null` to delete it. Deleting an absent key does nothing. */
  readonly writes: ReadonlyMap<string, Uint8Array | null>;
}

/** Either every record written now has `version`, or a condition did not hold and nothing was written. */
export type CommitResult = { readonly ok: true; readonly version: string } | { readonly ok: false };

/**
 * Where a device keeps its state: opaque, versioned records that tabs, processes and machines may share.
 *
 * A key is 1 to 1,024 printable ASCII characters (U+0020 to U+007E), and keys sort by character code: in that range
 * every database agrees. A value is any bytes, from none to at least 16 MiB.
 *
 * Calls may overlap. Each takes effect at one instant between its start and its answer, so a read sees every commit
 * acknowledged before it began and never part of one. The caller leaves its arguments alone until the call settles,
 * and the store keeps no reference to them afterwards.
 *
 * Whoever opens a store or a database handle closes it: a device closes neither.
 * This interface will never gain a required member.
 *
 * With a real database, each method becomes one transaction, and `commit` takes a lock on the device before it checks
 * its conditions. Conditions on absent keys, and on keys that it does not write, must hold against concurrent commits
 * too. Where a database can be restored from a backup, a counter would repeat itself, so use 12 or more random bytes as
 * the version. docs/examples/custom-store.mjs is a whole adapter.
 */
export interface Store {
  /**
   * Reads `keys` at one instant. The answer has an item for each, in the same order: `undefined` where there is none.
   * @throws {OlmError} `STORE_BUSY`, `STORE_FAILED` or `STORE_CORRUPTED`.
   */
  get(keys: readonly string[]): Promise<(StoredRecord | undefined)[]>;

  /**
   * Reads, in ascending order, records whose key starts with `prefix`, which may be empty. Only the last page is
   * shorter than `limit`. A commit cannot depend on a range staying as it was: keep an index record for that.
   * @throws {OlmError} `STORE_BUSY`, `STORE_FAILED` or `STORE_CORRUPTED`.
   */
  list(prefix: string, page: Page): Promise<StoredRecord[]>;

  /**
   * Makes all the writes if all the conditions hold, and otherwise none. It answers `ok` only once the writes would
   * survive a power cut, as far as the medium can. A conflict is a result and not an error: read again and retry.
   * @throws {OlmError} `STORE_BUSY`, `STORE_FAILED`, `STORE_CORRUPTED`, `STORE_FORMAT_TOO_NEW` or `INVALID_ARGUMENT`
   * only if it is certain that nothing was or will be written. After `STORE_OUTCOME_UNKNOWN`, or any other exception,
   * the commit may have taken effect or may yet do so: still atomically, and only while its conditions hold.
   */
  commit(commit: Commit): Promise<CommitResult>;
}
