import { Opaque } from "../../state/opaque.js";
import { asPromise } from "../as-promise.js";
import { SortedKeys } from "./sorted-keys.js";
import { checkCommit, checkKeys, pageRange } from "./arguments.js";
import type { Commit, CommitResult, Page, Store, StoredRecord } from "../store.js";

/** A store that lasts as long as this object. Devices opened on the same object share their state. */
export class MemoryStore extends Opaque implements Store {
  readonly #records = new Map<string, StoredRecord>();
  readonly #keys = new SortedKeys();
  #commits = 0;

  get(keys: readonly string[]): Promise<(StoredRecord | undefined)[]> {
    return asPromise(() => {
      checkKeys(keys);
      return keys.map((key) => this.#copyOf(key));
    });
  }

  list(prefix: string, page: Page): Promise<StoredRecord[]> {
    return asPromise(() =>
      this.#keys.range(pageRange(prefix, page), page.limit).flatMap((key) => this.#copyOf(key) ?? []),
    );
  }

  commit(commit: Commit): Promise<CommitResult> {
    return asPromise((): CommitResult => {
      checkCommit(commit);
      for (const [key, version] of commit.conditions) {
        if ((this.#records.get(key)?.version ?? null) !== version) return { ok: false };
      }
      const version = String(++this.#commits);
      // Copying can fail, for want of memory, so it comes before the first change.
      const copies = Array.from(commit.writes, ([key, value]) => ({ key, value: value && new Uint8Array(value) }));
      for (const { key, value } of copies) {
        if (value === null) {
          if (this.#records.delete(key)) this.#keys.delete(key);
        } else {
          if (!this.#records.has(key)) this.#keys.add(key);
          this.#records.set(key, { key, value, version });
        }
      }
      return { ok: true, version };
    });
  }

  #copyOf(key: string): StoredRecord | undefined {
    const record = this.#records.get(key);
    return record && { key, value: record.value.slice(), version: record.version };
  }
}
