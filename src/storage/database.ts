import { randomOf, type Options, type Random } from "../crypto/random.js";
import { callbackOf } from "../encoding/arguments.js";
import { byteAt, wipe } from "../encoding/bytes.js";
import type { Data } from "../encoding/data.js";
import { OlmError } from "../errors.js";
import { sleep, yieldToEventLoop } from "../crypto/async/event-loop.js";
import { asPromise } from "./as-promise.js";
import type { RecordType } from "./record-type.js";
import { HEADER_KEY, headerKeyOf, Sealer, type RecordKey } from "./seal.js";
import { checkStore, commitRecords, getHeaderRecord, listRecords, PAGE_LENGTH } from "./store-calls.js";
import type { Store, StoredRecord } from "./store.js";
import { Transaction } from "./transaction.js";

/** Every conflict means that another writer got through, so only a store that is broken or swamped comes near this. */
const MAX_ATTEMPTS = 250;
const MAX_BACKOFF_MS = 32;

export type Work<Result> = (tx: Transaction) => Result | Promise<Result>;

/** Each runs its work one piece at a time, in order. Imports and scans have their own, so that no send waits for one. */
export type Lane = "calls" | "bulk";

export interface DatabaseOptions extends Options {
  /** The clock, in milliseconds since 1970. Default: `Date.now`. */
  now?: () => number;
}

function clockOf(options: unknown): () => number {
  const now = callbackOf(options, "now") ?? (() => Date.now());
  return () => {
    const time = now(undefined);
    // Records hold times as integers, and one that does not parse would make its record unreadable.
    if (typeof time === "number" && Number.isSafeInteger(Math.floor(time))) return Math.floor(time);
    throw new OlmError("INVALID_ARGUMENT", "options.now must return the time in milliseconds");
  };
}

const ignore = (): void => undefined;

/** The sealed records of one device in a store, and the transactions that change them. */
export class Database {
  readonly #store: Store;
  readonly random: Random;
  readonly now: () => number;
  readonly #headerKey: Uint8Array;
  #sealer: Sealer;
  #headerVersion: string | undefined;
  readonly #onCachesStale: ((scope: number) => void)[] = [];
  readonly #onClosed: (() => void)[] = [];
  readonly #lanes = { calls: Promise.resolve(), bulk: Promise.resolve() };
  #outsideLanes = Promise.resolve();
  #queued = 0;
  #closing: Promise<void> | undefined;

  private constructor(store: Store, headerKey: Uint8Array, random: Random, now: () => number) {
    this.now = now;
    this.#store = store;
    this.random = random;
    this.#headerKey = headerKey;
    this.#sealer = Sealer.create(random);
  }

  /**
   * Writes nothing: an empty store gets its header with the first commit.
   * @throws {OlmError} `BAD_PICKLE_KEY`, `STORE_FORMAT_TOO_NEW`, `STORE_CORRUPTED`, or an error of the store.
   */
  static async open(store: Store, pickleKey: Data, options?: DatabaseOptions): Promise<Database> {
    checkStore(store);
    const database = new Database(store, headerKeyOf(pickleKey), randomOf(options), clockOf(options));
    try {
      const header = await getHeaderRecord(store);
      if (header) database.#adopt(header);
      return database;
    } catch (error) {
      await database.close();
      throw error;
    }
  }

  /** `drop` is given the transactions' `scope` after a commit that threw, and on closing. */
  onCachesStale(drop: (scope: number) => void): void {
    this.#onCachesStale.push(drop);
  }

  /** `listener` runs once the last transaction has ended. */
  onClosed(listener: () => void): void {
    this.#onClosed.push(listener);
  }

  /** How many pieces of work have joined the lane of calls so far. */
  get queued(): number {
    return this.#queued;
  }

  /** As a transaction's. Only for a store that has its header, as that of an open device does: until then names can change. */
  key<Value>(type: RecordType<Value>, ...ids: string[]): RecordKey<Value> {
    return this.#sealer.key(type, ids);
  }

  checkOpen(): void {
    if (this.#closing) throw new OlmError("DEVICE_CLOSED", "The device has been closed");
  }

  /** Runs work that needs no store, at once. Closing waits for it, since it may be using keys that closing wipes. */
  async whileOpen<Result>(work: () => Result | Promise<Result>): Promise<Result> {
    this.checkOpen();
    const result = asPromise(work);
    this.#outsideLanes = Promise.all([this.#outsideLanes, result.then(ignore, ignore)]).then(ignore);
    return result;
  }

  /**
   * Runs `work`, commits what it wrote, and only then gives its result. It runs again whenever another writer got in
   * first, so it must change nothing but `tx`. If it throws, nothing is written. It must not wait for another
   * transaction of this database, which would be waiting for it.
   */
  async transact<Result>(work: Work<Result>, lane: Lane = "calls"): Promise<Result> {
    return this.#enqueue(lane, async () => {
      for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
        // At random, so that writers who collided do not collide again.
        if (attempt > 1) await sleep((Math.min(attempt, MAX_BACKOFF_MS) * byteAt(this.random(1), 0)) / 256);
        const outcome = await this.#attempt(work);
        if (!outcome) continue;
        for (const effect of outcome.tx.effects) effect();
        return outcome.result;
      }
      throw new OlmError("STORE_BUSY", `Other writers got in first ${MAX_ATTEMPTS} times; nothing changed: try again`);
    });
  }

  /**
   * Every record of a type, a page at a time, yielding to the event loop in between. A record written meanwhile may
   * or may not be among them. A damaged one ends the scan, unless `onDamaged` takes its error.
   */
  async *scan<Value>(
    type: RecordType<Value>,
    onDamaged?: (error: OlmError) => void,
    startAfter?: string,
  ): AsyncGenerator<{ name: string; value: Value }, void> {
    for (let after = startAfter; ;) {
      const page = { limit: PAGE_LENGTH, after };
      const records = await this.transact(async (tx) => {
        const found = await listRecords(this.#store, type.prefix, page);
        await tx.load([]);
        return found;
      }, "bulk");
      for (const { key: name, value: sealed } of records) {
        this.checkOpen();
        after = name;
        let value: Value;
        try {
          value = this.#sealer.open({ name, type }, sealed);
        } catch (error) {
          if (!onDamaged || !(error instanceof OlmError)) throw error;
          onDamaged(error);
          continue;
        }
        yield { name, value };
      }
      if (records.length < PAGE_LENGTH) return;
      await yieldToEventLoop();
    }
  }

  /** Whether there is a record of this type, as of now. Unlike a transaction, it does not check the header. */
  async hasAny({ prefix }: RecordType<unknown>): Promise<boolean> {
    const page = await this.#enqueue("bulk", () => listRecords(this.#store, prefix, { limit: 1 }));
    return page.length > 0;
  }

  /** Refuses new work, waits for what is queued, and wipes the keys. */
  close(): Promise<void> {
    this.#closing ??= Promise.all([...Object.values(this.#lanes), this.#outsideLanes]).then(() => {
      this.#dropCaches();
      this.#sealer.wipe();
      wipe(this.#headerKey);
      for (const listener of this.#onClosed) listener();
    });
    return this.#closing;
  }

  #dropCaches(): void {
    for (const drop of this.#onCachesStale) drop(this.#sealer.scope);
  }

  #enqueue<Result>(lane: Lane, work: () => Promise<Result>): Promise<Result> {
    this.checkOpen();
    if (lane === "calls") this.#queued++;
    const result = this.#lanes[lane].then(work);
    this.#lanes[lane] = result.then(ignore, ignore);
    return result;
  }

  /** Undefined if it must be made again. */
  async #attempt<Result>(work: Work<Result>): Promise<{ result: Result; tx: Transaction } | undefined> {
    const [sealer, headerVersion] = [this.#sealer, this.#headerVersion];
    const tx = new Transaction({
      store: this.#store,
      random: this.random,
      now: this.now,
      owner: this,
      sealer,
      headerVersion,
    });
    let result: Result;
    try {
      result = await work(tx);
      if (tx.hasWrites) await tx.load([]);
    } catch (error) {
      if (this.#followHeader(tx) || !(await tx.isConsistent())) return undefined;
      throw error;
    }
    if (this.#followHeader(tx)) return undefined;
    if (!tx.hasWrites) return (await tx.isConsistent()) ? { result, tx } : undefined;

    const commit = tx.toCommit();
    if (headerVersion === undefined) commit.writes.set(HEADER_KEY, sealer.header(this.#headerKey));
    try {
      const outcome = await commitRecords(this.#store, commit);
      if (!outcome.ok) return undefined;
      this.#headerVersion ??= outcome.version;
      return { result, tx };
    } catch (error) {
      this.#dropCaches();
      throw error;
    }
  }

  /** Whether the attempt met a header that it did not know. */
  #followHeader({ changedHeader }: Transaction): boolean {
    if (changedHeader) this.#adopt(changedHeader.header);
    return changedHeader !== undefined;
  }

  #adopt(header: StoredRecord | undefined): void {
    const sealer = header && Sealer.fromHeader(this.#headerKey, header.value, this.random);
    if (sealer && this.#headerVersion === undefined) {
      const unused = this.#sealer;
      // Not at once: an attempt in the other lane may still be sealing with it.
      this.onClosed(() => {
        unused.wipe();
      });
      this.#sealer = sealer;
    } else {
      const isSame = sealer?.equals(this.#sealer);
      sealer?.wipe();
      if (!isSame) throw new OlmError("ACCOUNT_MISMATCH", "The store no longer holds this device: it was cleared");
    }
    this.#headerVersion = header?.version;
  }
}
