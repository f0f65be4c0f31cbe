import type { Bytes } from "../../encoding/bytes.js";
import { Opaque } from "../../state/opaque.js";
import { checkCommit, checkKeys, pageRange } from "./arguments.js";
import type { Commit, CommitResult, Page, Store, StoredRecord } from "../store.js";
import { propertyOf, requireString } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import { INTERNAL, requireFactory } from "../../state/internal.js";
import {
  LAYOUT_VERSION,
  layoutTooNew,
  namespaceOf,
  newVersion,
  recordOf,
  storeError,
  type StoreOptions,
} from "./common.js";

/** The one object store: `{ key, version, value }` under `[namespace, key]`. */
export const RECORDS = "olm_ts_records";

/** The same layout, in the database of olm-ts/matrix-sdk-crypto, which must be beyond the WebAssembly package's reach. */
export const DROP_IN_VERSION = 1_000_001;

const failure = (error: unknown) =>
  error instanceof OlmError ? error : storeError("STORE_FAILED", "IndexedDB", error);

function connect(name: string): Promise<IDBDatabase> {
  return new Promise<IDBDatabase>((resolve, reject) => {
    // With no version asked for, a new database gets 1, and another program's can be told from a later release's.
    const request = indexedDB.open(name);
    request.onupgradeneeded = () => request.result.createObjectStore(RECORDS);
    request.onsuccess = () => {
      resolve(request.result);
    };
    request.onerror = () => {
      reject(failure(request.error));
    };
  }).catch((error: unknown) => {
    throw failure(error);
  });
}

/** A store in an IndexedDB database, which the tabs and workers of one origin may share. */
export class IndexedDbStore extends Opaque implements Store {
  readonly #database: IDBDatabase;
  readonly #namespace: string;
  /** Why the connection has ended, once it has. */
  #ended: OlmError | undefined;

  private constructor(token: symbol, database: IDBDatabase, namespace: string) {
    super();
    requireFactory(token, "IndexedDbStore", "await IndexedDbStore.open");
    this.#database = database;
    this.#namespace = namespace;
    // Staying open would block the tab that upgrades or deletes the database. Reconnecting could find another device.
    database.onversionchange = (event) => {
      this.#end(event.newVersion === null ? failure("the database has been deleted") : layoutTooNew());
    };
    database.onclose = () => {
      this.#end(failure("the browser has closed the database, so open the store again"));
    };
  }

  /**
   * Opens the database `name`, and creates it if need be. The database must be used for nothing else.
   * @throws {OlmError} `STORE_FORMAT_TOO_NEW`, `STORE_FAILED` or `INVALID_ARGUMENT`.
   */
  static async open(name: string, options: StoreOptions = {}): Promise<IndexedDbStore> {
    const namespace = namespaceOf(options);
    const database = await connect(requireString(name, "The name of the database"));
    if (!database.objectStoreNames.contains(RECORDS)) {
      database.close();
      throw new OlmError("INVALID_ARGUMENT", "An IndexedDB database of this name holds other data: pick another name");
    }
    if (database.version > LAYOUT_VERSION && database.version !== DROP_IN_VERSION) {
      database.close();
      throw layoutTooNew();
    }
    return new IndexedDbStore(INTERNAL, database, namespace);
  }

  /** @internal On a database that has the object store, and whose versions the caller looks after. */
  static [INTERNAL](database: IDBDatabase): IndexedDbStore {
    return new IndexedDbStore(INTERNAL, database, "");
  }

  /** Closes the connection once the calls in progress have finished. Later calls throw `STORE_FAILED`. */
  close(): void {
    this.#end(failure("the store has been closed"));
  }

  async get(keys: readonly string[]): Promise<(StoredRecord<Bytes> | undefined)[]> {
    checkKeys(keys);
    const requests = await this.#read((records) => keys.map((key) => records.get([this.#namespace, key])));
    return requests.map((request) => (request.result === undefined ? undefined : recordOf(request.result)));
  }

  async list(prefix: string, page: Page): Promise<StoredRecord<Bytes>[]> {
    const { from, below } = pageRange(prefix, page);
    // IndexedDB refuses an empty range, and a count that needs more than 32 bits.
    if (from >= below) return [];
    const range = IDBKeyRange.bound([this.#namespace, from], [this.#namespace, below], false, true);
    const request = await this.#read((records) => records.getAll(range, Math.min(page.limit, 2 ** 32 - 1)));
    return request.result.map(recordOf);
  }

  async commit(commit: Commit): Promise<CommitResult> {
    checkCommit(commit);
    const version = newVersion();
    return new Promise((resolve, reject) => {
      const transaction = this.#begin("readwrite");
      const records = transaction.objectStore(RECORDS);
      let written = false;
      // A transaction commits as soon as it has no request pending, so the writes are made from the last read's
      // callback, with no promise in between. If a condition fails, it ends having written nothing.
      let unmet = commit.conditions.size;
      const write = () => {
        try {
          this.#write(records, commit, version);
          written = true;
        } catch (error) {
          reject(failure(error));
          transaction.abort();
        }
      };
      transaction.oncomplete = () => {
        resolve(written ? { ok: true, version } : { ok: false });
      };
      transaction.onabort = () => {
        // A browser that loses its storage process reports an abort too, without knowing how far the commit got.
        const isCertain = !written || transaction.error?.name === "QuotaExceededError";
        reject(
          storeError(isCertain ? "STORE_FAILED" : "STORE_OUTCOME_UNKNOWN", "IndexedDB", transaction.error ?? "aborted"),
        );
      };
      for (const [key, expected] of commit.conditions) {
        const request = records.get([this.#namespace, key]);
        request.onsuccess = () => {
          if ((propertyOf(request.result, "version") ?? null) === expected && --unmet === 0) write();
        };
      }
      if (unmet === 0) write();
    });
  }

  #write(records: IDBObjectStore, { writes }: Commit, version: string): void {
    for (const [key, value] of writes) {
      if (value === null) records.delete([this.#namespace, key]);
      // Storing a view would store all of the buffer behind it.
      else records.put({ key, version, value: new Uint8Array(value) }, [this.#namespace, key]);
    }
  }

  /** Gives back the requests that `ask` made, once all of them have their result. */
  #read<T>(ask: (records: IDBObjectStore) => T): Promise<T> {
    return new Promise((resolve, reject) => {
      const transaction = this.#begin("readonly");
      const requests = ask(transaction.objectStore(RECORDS));
      transaction.oncomplete = () => {
        resolve(requests);
      };
      transaction.onabort = () => {
        reject(failure(transaction.error ?? "aborted"));
      };
    });
  }

  #begin(mode: IDBTransactionMode): IDBTransaction {
    try {
      return this.#database.transaction(RECORDS, mode, { durability: "strict" });
    } catch (error) {
      throw this.#ended ?? failure(error);
    }
  }

  #end(reason: OlmError): void {
    this.#ended ??= reason;
    this.#database.close();
  }
}
