import type { Random } from "../crypto/random.js";
import { OlmError } from "../errors.js";
import type { RecordType } from "./record-type.js";
import { HEADER_KEY, type Named, type RecordKey, type Sealer } from "./seal.js";
import { getRecords } from "./store-calls.js";
import type { Commit, Store, StoredRecord } from "./store.js";

export interface Context {
  readonly store: Store;
  readonly sealer: Sealer;
  readonly random: Random;
  /** Of the header that `sealer` came from. Undefined while the store is empty. */
  readonly headerVersion: string | undefined;
  readonly now: () => number;
  readonly owner: object;
}

/**
 * One attempt at a change. It notes the version of all that it reads, holds back all that it writes, and sees its own
 * writes. Values are sealed as they are put and opened afresh at each get, so the caller owns them and may wipe them.
 */
export class Transaction {
  readonly #context: Context;
  readonly #read = new Map<string, StoredRecord | undefined>();
  readonly #writes = new Map<string, Uint8Array | null>();
  /** While a savepoint is open: how to take back each write, oldest first. */
  #undo: [name: string, before: Uint8Array | null | undefined][] | undefined;
  readonly #effects: (() => void)[] = [];
  #fetches = 0;

  constructor(context: Context) {
    this.#context = context;
  }

  get random(): Random {
    return this.#context.random;
  }

  /** In milliseconds since 1970. */
  now(): number {
    return this.#context.now();
  }

  /** Stands for the database, as a key under which a layer above keeps what it holds in memory. */
  get owner(): object {
    return this.#context.owner;
  }

  /** Tells this device from the others of the process. */
  get scope(): number {
    return this.#context.sealer.scope;
  }

  get isStoreEmpty(): boolean {
    return this.#context.headerVersion === undefined;
  }

  /** Ids are any strings at all. */
  key<Value>(type: RecordType<Value>, ...ids: string[]): RecordKey<Value> {
    return this.#context.sealer.recentKey(type, ids);
  }

  /** Reads records in one trip to the store, for {@link peek} or later gets. */
  async load(keys: readonly Named[]): Promise<void> {
    const wanted = new Set<string>();
    for (const { name } of keys) if (!this.#read.has(name) && !this.#writes.has(name)) wanted.add(name);
    const names = [...wanted];
    // Each attempt depends on the header, so that a store that was cleared or upgraded meanwhile is noticed.
    if (!this.#read.has(HEADER_KEY)) names.push(HEADER_KEY);
    if (names.length === 0) return;
    this.#fetches++;
    const records = await getRecords(this.#context.store, names);
    // Of overlapping loads the first stands, since its value may have been used.
    for (const [i, name] of names.entries()) if (!this.#read.has(name)) this.#read.set(name, records[i]);
    if (this.changedHeader) throw new OlmError("STORE_BUSY", "The store's header has changed");
  }

  /** The bytes of a record that has been loaded or written. */
  sealed({ name }: Named): Uint8Array | undefined {
    const written = this.#writes.get(name);
    if (written !== undefined) return written ?? undefined;
    if (!this.#read.has(name)) throw new OlmError("INVALID_STATE", `The record "${name}" has not been loaded`);
    return this.#read.get(name)?.value;
  }

  hasWritten({ name }: Named): boolean {
    return this.#writes.has(name);
  }

  /** Undefined unless the record has been loaded, is there, and has not been written by this attempt. */
  versionOf({ name }: Named): string | undefined {
    return this.#writes.has(name) ? undefined : this.#read.get(name)?.version;
  }

  open<Value>(key: RecordKey<Value>, sealed: Uint8Array): Value {
    return this.#context.sealer.open(key, sealed);
  }

  /** A record that has been loaded or written. */
  peek<Value>(key: RecordKey<Value>): Value | undefined {
    const sealed = this.sealed(key);
    return sealed && this.open(key, sealed);
  }

  async get<Value>(key: RecordKey<Value>): Promise<Value | undefined> {
    if (!this.#read.has(key.name) && !this.#writes.has(key.name)) await this.load([key]);
    return this.peek(key);
  }

  async getMany<Value>(keys: readonly RecordKey<Value>[]): Promise<(Value | undefined)[]> {
    await this.load(keys);
    return keys.map((key) => this.peek(key));
  }

  put<Value>(key: RecordKey<Value>, value: Value): void {
    this.#write(key.name, this.#context.sealer.seal(key, value));
  }

  delete(key: Named): void {
    this.#write(key.name, null);
  }

  #write(name: string, sealed: Uint8Array | null): void {
    this.#undo?.push([name, this.#writes.get(name)]);
    this.#writes.set(name, sealed);
  }

  /** Runs `work`, and if it throws takes back its writes and effects alone. Savepoints may nest, but not overlap. */
  async savepoint<Result>(work: () => Promise<Result>): Promise<Result> {
    const outer = this.#undo;
    const undo = (this.#undo = outer ?? []);
    const [writes, effects] = [undo.length, this.#effects.length];
    try {
      return await work();
    } catch (error) {
      for (const [name, before] of undo.splice(writes).reverse()) {
        if (before === undefined) this.#writes.delete(name);
        else this.#writes.set(name, before);
      }
      this.#effects.length = effects;
      throw error;
    } finally {
      this.#undo = outer;
    }
  }

  /** `effect` runs only if this attempt is the one that counts, before the next transaction begins. It must not throw. */
  afterCommit(effect: () => void): void {
    this.#effects.push(effect);
  }

  get effects(): readonly (() => void)[] {
    return this.#effects;
  }

  /** The header as read, if it is not the one that this attempt began with. */
  get changedHeader(): { readonly header: StoredRecord | undefined } | undefined {
    const header = this.#read.get(HEADER_KEY);
    return this.#read.has(HEADER_KEY) && header?.version !== this.#context.headerVersion ? { header } : undefined;
  }

  get hasWrites(): boolean {
    return this.#writes.size > 0;
  }

  /** Whether all that was read held at one instant. An answer or an error drawn from a mixture could be wrong. */
  async isConsistent(): Promise<boolean> {
    if (this.#fetches <= 1) return true;
    const read = [...this.#read];
    const now = await getRecords(this.#context.store, [...this.#read.keys()]);
    return read.every(([, record], i) => record?.version === now[i]?.version);
  }

  toCommit(): Commit & { readonly writes: Map<string, Uint8Array | null> } {
    const conditions = new Map<string, string | null>();
    for (const [name, record] of this.#read) conditions.set(name, record?.version ?? null);
    return { conditions, writes: this.#writes };
  }
}
