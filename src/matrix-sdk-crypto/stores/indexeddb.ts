// The IndexedDB database of a store. It has the name that the WebAssembly package gives its own, which is the one that
// matrix-js-sdk deletes at a logout. Its version says whose it is. See docs/reference/formats.md.
import { OlmError } from "../../errors.js";
import { DATABASE_SUFFIX, META_SUFFIX } from "../../migrate/clients/rust-sdk/database-names.js";
import { liveStores, openIfPresent } from "../../migrate/databases/object-stores.js";
import { layoutTooNew, storeError } from "../../storage/adapters/common.js";
import { DROP_IN_VERSION, RECORDS } from "../../storage/adapters/indexeddb.js";

/** Both are far above what the WebAssembly package opens. At the second, its records still lie beside ours. */
export const OUR_VERSION = DROP_IN_VERSION;
export const TAKEOVER_VERSION = 1_000_000;

/** Long enough for a connection that is being closed to go. */
const BLOCKED_MS = 5000;

/** Node and React Native have none. */
export const hasIndexedDb = (): boolean => "indexedDB" in globalThis;

const failure = (error: unknown) =>
  error instanceof OlmError ? error : storeError("STORE_FAILED", "IndexedDB", error);

/** A request that waits for other connections cannot be withdrawn, so `hasGivenUp` tells its handlers to do nothing. */
function unlessBlocked(make: (hasGivenUp: () => boolean) => IDBOpenDBRequest): Promise<IDBOpenDBRequest> {
  return new Promise<IDBOpenDBRequest>((resolve, reject) => {
    let timer: ReturnType<typeof setTimeout> | undefined;
    let hasGivenUp = false;
    const request = make(() => {
      clearTimeout(timer);
      return hasGivenUp;
    });
    request.onblocked = () => {
      timer = setTimeout(() => {
        hasGivenUp = true;
        reject(new OlmError("STORE_BUSY", "Another tab has the crypto store open: close it, and try again"));
      }, BLOCKED_MS);
    };
    request.onsuccess = request.onerror = () => {
      clearTimeout(timer);
      resolve(request);
    };
  }).catch((error: unknown) => Promise.reject(failure(error)));
}

/** The database at whatever version it has. Creates nothing. */
export async function findDatabase(name: string): Promise<IDBDatabase | undefined> {
  const database = await openIfPresent(name + DATABASE_SUFFIX).catch((error: unknown) =>
    Promise.reject(failure(error)),
  );
  if (!database) return undefined;
  database.onversionchange = () => {
    database.close();
  };
  if (database.version <= OUR_VERSION) return database;
  database.close();
  throw layoutTooNew();
}

/** Our own object store does not count: `copyDevice` may have filled it through an `IndexedDbStore`. */
export async function holdsOldRecords(database: IDBDatabase): Promise<boolean> {
  const stores = liveStores(database);
  const names = Array.from(database.objectStoreNames).filter((name) => name !== RECORDS);
  return (await Promise.all(names.map((name) => stores.count(name)))).some((count) => count > 0);
}

/**
 * One atomic change of version, which adds our object store, and on the way to `OUR_VERSION` deletes all others.
 * It does nothing if another tab has moved the database on from `from`, which is 0 if there is none.
 */
export async function upgrade(name: string, from: number, to: number): Promise<void> {
  const { error, result } = await unlessBlocked((hasGivenUp) => {
    const request = indexedDB.open(name + DATABASE_SUFFIX, to);
    request.onupgradeneeded = ({ oldVersion }) => {
      const database = request.result;
      if (hasGivenUp() || oldVersion !== from) {
        request.transaction?.abort();
        return;
      }
      const names = Array.from(database.objectStoreNames);
      if (!names.includes(RECORDS)) database.createObjectStore(RECORDS);
      if (to === OUR_VERSION) for (const store of names) if (store !== RECORDS) database.deleteObjectStore(store);
    };
    return request;
  });
  if (!error) result.close();
  else if (error.name !== "AbortError" && error.name !== "VersionError") throw failure(error);
}

async function deleteDatabase(database: string): Promise<void> {
  const { error } = await unlessBlocked(() => indexedDB.deleteDatabase(database));
  if (error) throw failure(error);
}

/** The second database of the WebAssembly package, which holds the keys to its records. */
export const deleteOldCipher = (name: string): Promise<void> => deleteDatabase(name + DATABASE_SUFFIX + META_SUFFIX);

export async function deleteDatabases(name: string): Promise<void> {
  await deleteDatabase(name + DATABASE_SUFFIX);
  await deleteOldCipher(name);
}
