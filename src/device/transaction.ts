import type { Random } from "../crypto/random.js";
import { OlmError } from "../errors.js";
import type { AccountState } from "../state/account.js";
import type { RecordType } from "./records/fields.js";
import { HEADER_KEY, type RecordKey, type Sealer } from "./records/seal.js";
import { getting } from "./store-calls.js";
import type { Commit, Store, StoredRecord } from "./store.js";

/** The part of an account that never changes. */
export type Identity = Pick<AccountState, "signingKey" | "identityKey">;

export interface Context {
  readonly store: Store;
  readonly sealer: Sealer;
  readonly random: Random;
  /** Of the header that `sealer` came from. Undefined while the store is empty. */
  readonly headerVersion: string | undefined;
  /** Known once a device is open. */
  readonly identity: Identity | undefined;
}

/**
 * One attempt at a change. It notes the version of all that it reads, holds back all that it writes, and sees its own
 * writes. Values are sealed as they are put and opened afresh at each get, so the caller owns them and may wipe them.
 */
export class Transaction {
  readonly #context: Context;
  readonly #read = new Map<string, StoredRecord | undefined>();
  readonly #writes = new Map<string, Uint8Array | null>();
  #fetches = 0;

  constructor(context: Context) {
    this.#context = context;
  }

  get random(): Random {
    return this.#context.random;
  }

  /** Shared with the device: not to be wiped. */
  get identity(): Identity {
    if (!this.#context.identity) throw new OlmError("INVALID_STATE", "No device is open on this store");
    return this.#context.identity;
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
    return this.#context.sealer.key(type, ids);
  }

  /** Reads records in one trip to the store, for {@link peek} or later gets. */
  async load(keys: readonly { readonly name: string }[]): Promise<void> {
    const wanted = new Set<string>();
    for (const { name } of keys) if (!this.#read.has(name) && !this.#writes.has(name)) wanted.add(name);
    const names = [...wanted];
    // Each attempt depends on the header, so that a store that was cleared or upgraded meanwhile is noticed.
    if (!this.#read.has(HEADER_KEY)) names.push(HEADER_KEY);
    if (names.length === 0) return;
    this.#fetches++;
    const records = await getting(this.#context.store, names);
    // Of overlapping loads the first stands, since its value may have been used.
    for (const [i, name] of names.entries()) if (!this.#read.has(name)) this.#read.set(name, records[i]);
    if (this.changedHeader) throw new OlmError("STORE_BUSY", "The store's header has changed");
  }

  /** The bytes of a record that has been loaded or written. */
  sealed({ name }: { readonly name: string }): Uint8Array | undefined {
    const written = this.#writes.get(name);
    if (written !== undefined) return written ?? undefined;
    if (!this.#read.has(name)) throw new OlmError("INVALID_STATE", `The record "${name}" has not been loaded`);
    return this.#read.get(name)?.value;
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
    await this.load([key]);
    return this.peek(key);
  }

  async getMany<Value>(keys: readonly RecordKey<Value>[]): Promise<(Value | undefined)[]> {
    await this.load(keys);
    return keys.map((key) => this.peek(key));
  }

  put<Value>(key: RecordKey<Value>, value: Value): void {
    this.#writes.set(key.name, this.#context.sealer.seal(key, value));
  }

  delete(key: { readonly name: string }): void {
    this.#writes.set(key.name, null);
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
    const now = await getting(this.#context.store, [...this.#read.keys()]);
    return read.every(([, record], i) => record?.version === now[i]?.version);
  }

  toCommit(): Commit & { readonly writes: Map<string, Uint8Array | null> } {
    const conditions = new Map<string, string | null>();
    for (const [name, record] of this.#read) conditions.set(name, record?.version ?? null);
    return { conditions, writes: this.#writes };
  }
}
