import { propertyOf } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import type { Table } from "../source.js";

/** An IndexedDB database, live or dumped. An object store that it lacks reads as empty. */
export interface ObjectStores {
  has(store: string): boolean;
  get(store: string, key: string): Promise<unknown>;
  count(store: string): Promise<number>;
  /** Each is `{ key, value }`. */
  entries(store: string): AsyncIterable<unknown> | Iterable<unknown>;
}

const PAGE_SIZE = 500;

/** A dump maps the name of each object store to its `[{ key?, value }]`. */
export function dumpedStores(dump: object): ObjectStores {
  const entries = (store: string): unknown[] => {
    const list = propertyOf(dump, store) ?? [];
    if (Array.isArray(list)) return list;
    throw new OlmError("UNKNOWN_SOURCE", `In a dump of IndexedDB, ${store} must be a list of { key, value }`);
  };
  // An object store with a key path keeps the key inside the value. One of a single record may leave it out.
  const keyOf = (entry: unknown) => {
    const value = propertyOf(entry, "value");
    return propertyOf(entry, "key") ?? propertyOf(value, "key") ?? propertyOf(value, "type") ?? "-";
  };
  return {
    has: (store) => Array.isArray(propertyOf(dump, store)),
    get(store, key) {
      const entry = entries(store).find((candidate) => keyOf(candidate) === key);
      return Promise.resolve(propertyOf(entry, "value"));
    },
    count: (store) => Promise.resolve(entries(store).length),
    entries,
  };
}

function resultOf<T>(request: IDBRequest<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => {
      resolve(request.result);
    };
    request.onerror = () => {
      reject(request.error ?? new Error("The request failed"));
    };
  });
}

/** Opens a database at whatever version it has. */
export async function openIfPresent(name: string): Promise<IDBDatabase | undefined> {
  const request = indexedDB.open(name);
  const absent = new Promise<undefined>((resolve) => {
    // Opening a name that does not exist creates it, unless the upgrade is aborted.
    request.onupgradeneeded = () => {
      request.transaction?.abort();
      resolve(undefined);
    };
  });
  return Promise.race([absent, resultOf(request)]);
}

export function liveStores(database: IDBDatabase): ObjectStores {
  const has = (store: string) => database.objectStoreNames.contains(store);
  const reading = (store: string) => database.transaction(store, "readonly").objectStore(store);
  return {
    has,
    get: async (store, key) => (has(store) ? resultOf<unknown>(reading(store).get(key)) : undefined),
    count: async (store) => (has(store) ? resultOf(reading(store).count()) : 0),
    // A transaction ends as soon as anything else is awaited, so each page has its own.
    async *entries(store) {
      for (let range: IDBKeyRange | undefined; has(store);) {
        const page = reading(store);
        const [keys, values] = await Promise.all([
          resultOf(page.getAllKeys(range, PAGE_SIZE)),
          resultOf<unknown[]>(page.getAll(range, PAGE_SIZE)),
        ]);
        for (const [i, value] of values.entries()) yield { key: keys[i], value };
        if (keys.length < PAGE_SIZE) return;
        range = IDBKeyRange.lowerBound(keys[PAGE_SIZE - 1], true);
      }
    },
  };
}

export async function objectTable(stores: ObjectStores, table: Pick<Table, "kind" | "name" | "read">): Promise<Table> {
  return {
    ...table,
    count: await stores.count(table.name),
    rows: () => stores.entries(table.name),
    sessionId: (entry) => propertyOf(propertyOf(entry, "value"), "sessionId"),
    read: (entry) => table.read(propertyOf(entry, "value")),
  };
}
