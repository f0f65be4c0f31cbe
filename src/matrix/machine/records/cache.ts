// The records that every message reads, kept parsed. They are still read from the store at each use, and compared with
// what was parsed. So no entry can be stale, whoever else writes to the store and whatever becomes of a commit.
import { equalBytes } from "../../../encoding/bytes.js";
import type { RecordKey } from "../../../storage/seal.js";
import type { Transaction } from "../../../storage/transaction.js";

const ENTRY_OVERHEAD_BYTES = 256;

/** Only for values that hold no secret, since nothing wipes them. */
export class CachedRecord<Value> {
  /** `version` is the latest under which the store was seen to hold these bytes. */
  #opened: { sealed: Uint8Array; value: Value; version?: string | undefined } | undefined;

  constructor(readonly key: RecordKey<Value>) {}

  get size(): number {
    return this.#opened?.sealed.length ?? 0;
  }

  /** What it last held, which may be out of date or never have been committed. Fit only to guess what to load. */
  get guess(): Value | undefined {
    return this.#opened?.value;
  }

  /** The record must have been loaded. The value is shared, and never changed. */
  peek(tx: Transaction): Value | undefined {
    const version = tx.versionOf(this.key);
    if (version !== undefined && version === this.#opened?.version) return this.#opened.value;
    const sealed = tx.sealed(this.key);
    if (!sealed) return undefined;
    if (!this.#opened || (this.#opened.sealed !== sealed && !equalBytes(this.#opened.sealed, sealed))) {
      // A copy, since a store may hand out views into a far larger buffer.
      this.#opened = { sealed: new Uint8Array(sealed), value: tx.open(this.key, sealed) };
    }
    this.#opened.version = version;
    return this.#opened.value;
  }

  /** Spares opening what has just been sealed. `value` is never changed afterwards. */
  put(tx: Transaction, value: Value): void {
    tx.put(this.key, value);
    const sealed = tx.sealed(this.key);
    this.#opened = sealed && { sealed, value };
  }
}

interface Shelf<Entry> {
  readonly items: Map<string, { readonly entry: Entry; readonly size: number }>;
  size: number;
}

/** For each database, an entry for each user or room, up to a number of sealed bytes. */
export class RecordCache<Entry> {
  readonly #shelves = new WeakMap<object, Shelf<Entry>>();

  constructor(
    private readonly maxBytes: number,
    private readonly create: (tx: Transaction, id: string) => Entry,
    private readonly sizeOf: (entry: Entry) => number,
  ) {}

  /** A new entry stays only if it is handed to {@link keep}. */
  entry(tx: Transaction, id: string): Entry {
    return this.#shelves.get(tx.owner)?.items.get(id)?.entry ?? this.create(tx, id);
  }

  /** Counts the entry as it is now, and drops those that have been here longest, as far as needed. */
  keep(tx: Transaction, id: string, entry: Entry): void {
    const shelf: Shelf<Entry> = this.#shelves.get(tx.owner) ?? { items: new Map(), size: 0 };
    const [before, size] = [shelf.items.get(id), ENTRY_OVERHEAD_BYTES + this.sizeOf(entry)];
    if (before?.entry === entry && before.size === size) return;
    this.#shelves.set(tx.owner, shelf);
    shelf.items.set(id, { entry, size });
    shelf.size += size - (before?.size ?? 0);
    if (shelf.size <= this.maxBytes) return;
    for (const [oldest, item] of shelf.items) {
      if (shelf.size <= this.maxBytes) break;
      shelf.items.delete(oldest);
      shelf.size -= item.size;
    }
  }
}
