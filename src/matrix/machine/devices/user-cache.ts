// The users last read, parsed. Each use compares the sealed records as just read, so no entry can be stale.
import { equalBytes } from "../../../encoding/bytes.js";
import type { RecordKey } from "../../../storage/seal.js";
import type { Transaction } from "../../../storage/transaction.js";
import { trustRecords, userRecords, type TrustRecord, type UserRecord } from "./records.js";

/** Of sealed bytes, for one device: a room of some 25,000 devices. Parsed, they take about twice that. */
const MAX_CACHED_BYTES = 8 * 1024 * 1024;
const ENTRY_OVERHEAD_BYTES = 256;

class CachedRecord<Value> {
  #opened: { sealed: Uint8Array; value: Value } | undefined;

  constructor(readonly key: RecordKey<Value>) {}

  get size(): number {
    return this.#opened?.sealed.length ?? 0;
  }

  /** The record must have been loaded. The value is shared, and never changed. */
  peek(tx: Transaction): Value | undefined {
    const sealed = tx.sealed(this.key);
    if (!sealed) return undefined;
    if (!this.#opened || (this.#opened.sealed !== sealed && !equalBytes(this.#opened.sealed, sealed))) {
      // A copy, since a store may hand out views into a far larger buffer.
      this.#opened = { sealed: new Uint8Array(sealed), value: tx.open(this.key, sealed) };
    }
    return this.#opened.value;
  }

  /** Spares opening what has just been sealed. `value` is never changed afterwards. */
  put(tx: Transaction, value: Value): void {
    tx.put(this.key, value);
    const sealed = tx.sealed(this.key);
    this.#opened = sealed && { sealed, value };
  }
}

interface Entry {
  readonly user: CachedRecord<UserRecord>;
  readonly trust: CachedRecord<TrustRecord>;
  /** What it was last counted as. */
  size: number;
}

export class UserCache {
  static readonly #caches = new WeakMap<object, UserCache>();
  readonly #entries = new Map<string, Entry>();
  #size = 0;

  static of(tx: Transaction): UserCache {
    const cache = UserCache.#caches.get(tx.owner) ?? new UserCache();
    UserCache.#caches.set(tx.owner, cache);
    return cache;
  }

  entry(tx: Transaction, userId: string): Entry {
    return (
      this.#entries.get(userId) ?? {
        user: new CachedRecord(tx.key(userRecords, userId)),
        trust: new CachedRecord(tx.key(trustRecords, userId)),
        size: 0,
      }
    );
  }

  /** Drops the entries that have been here longest, as far as needed. */
  keep(userId: string, entry: Entry): void {
    this.#size -= this.#entries.get(userId)?.size ?? 0;
    entry.size = ENTRY_OVERHEAD_BYTES + entry.user.size + entry.trust.size;
    this.#size += entry.size;
    this.#entries.set(userId, entry);
    if (this.#size <= MAX_CACHED_BYTES) return;
    for (const [oldest, { size }] of this.#entries) {
      if (this.#size <= MAX_CACHED_BYTES) break;
      this.#entries.delete(oldest);
      this.#size -= size;
    }
  }
}
