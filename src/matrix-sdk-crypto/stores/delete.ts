import { requireString } from "../../encoding/arguments.js";
import { HEADER_KEY } from "../../storage/seal.js";
import { checkStore, commitRecords, getRecords, listRecords } from "../../storage/store-calls.js";
import type { Store } from "../../storage/store.js";
import { configuration } from "./configuration.js";
import { deleteDatabases, hasIndexedDb } from "./indexeddb.js";

/** Stands in the place of the header until the last record is gone. */
const DELETING_KEY = "deleting";
const PAGE_LENGTH = 1000;

/** The application's store for a name, if it has configured one. */
export async function configuredStore(name: string): Promise<Store | undefined> {
  const { openStore } = configuration();
  if (!openStore) return undefined;
  const store = await openStore(name);
  checkStore(store);
  return store;
}

/** Every commit depends on the mark, so that a slow deletion cannot reach into the device that comes next. */
export async function finishDeletion(store: Store): Promise<void> {
  for (let mark; ([mark] = await getRecords(store, [DELETING_KEY])), mark;) {
    const page = await listRecords(store, "", { limit: PAGE_LENGTH });
    const keys = page.map(({ key }) => key).filter((key) => key !== DELETING_KEY);
    const writes = new Map((keys.length > 0 ? keys : [DELETING_KEY]).map((key) => [key, null]));
    await commitRecords(store, { conditions: new Map([[DELETING_KEY, mark.version]]), writes });
  }
}

/**
 * Deletes a store with all its keys, as after a logout: matrix-js-sdk's `clearStores()` reaches only IndexedDB.
 * Once it has begun, a machine that is still open on the store fails, and after a crash the next opening finishes it.
 * @param name The store's name, which under matrix-js-sdk is its `cryptoDatabasePrefix`, by default `matrix-js-sdk`.
 * @example
 * ```ts
 * import { deleteStore } from "olm-ts/matrix-sdk-crypto";
 *
 * await deleteStore("matrix-js-sdk");
 * ```
 */
export async function deleteStore(name: string): Promise<void> {
  const store = await configuredStore(requireString(name, "The store's name"));
  if (store) {
    // The header holds the keys to every other record.
    const writes = new Map([
      [HEADER_KEY, null],
      [DELETING_KEY, new Uint8Array(0)],
    ]);
    await commitRecords(store, { conditions: new Map(), writes });
    await finishDeletion(store);
  }
  if (hasIndexedDb()) await deleteDatabases(name);
}
