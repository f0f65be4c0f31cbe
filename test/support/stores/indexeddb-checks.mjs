// What is peculiar to IndexedDB. Each check gets the `name` of a database of its own.
import assert from "node:assert/strict";
import { IndexedDbStore } from "olm-ts/stores/indexeddb";
import { fails, times } from "./shorthands.mjs";
import { bytes, change, put, read } from "./contract.mjs";

const answer = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
    request.onblocked = () => reject(new Error("A store kept its connection open"));
  });

const stored = (database) => answer(database.transaction("olm_ts_records").objectStore("olm_ts_records").getAll());

/** Runs `use` while each call of `prototype[method]` is followed by `hook(result, ...arguments)`. */
async function withHook(prototype, method, hook, use) {
  const original = prototype[method];
  prototype[method] = function (...parameters) {
    const result = original.apply(this, parameters);
    hook(result, ...parameters);
    return result;
  };
  try {
    await use();
  } finally {
    prototype[method] = original;
  }
}

export const indexedDbChecks = {
  async "lets several connections create the database at once"(name) {
    const stores = await Promise.all(times(4, () => IndexedDbStore.open(name)));
    await Promise.all(stores.map((store, id) => put(store, { [id]: "v" })));
    assert.deepEqual(await read(stores[0], "0", "1", "2", "3"), ["v", "v", "v", "v"]);
  },

  async "asks for strict durability"(name) {
    const store = await IndexedDbStore.open(name);
    const seen = [];
    await withHook(
      IDBDatabase.prototype,
      "transaction",
      ({ durability }) => seen.push(durability),
      () => put(store, { a: "1" }),
    );
    assert.deepEqual(seen, ["strict"]);
  },

  async "stores a view without the rest of its buffer"(name) {
    await put(await IndexedDbStore.open(name), { a: bytes("value, secret").subarray(0, 5) });
    const [{ value }] = await stored(await answer(indexedDB.open(name)));
    assert.deepEqual(value.buffer.byteLength, 5);
  },

  async "makes way for a newer layout, and then leaves it as it is"(name) {
    const store = await IndexedDbStore.open(name);
    await put(store, { a: "1" });
    const newer = await answer(indexedDB.open(name, 2));
    const before = await stored(newer);
    await fails(store.commit(change({ a: "2" })), "STORE_FORMAT_TOO_NEW");
    await fails(IndexedDbStore.open(name), "STORE_FORMAT_TOO_NEW");
    assert.deepEqual(await stored(newer), before);
  },

  async "makes way for a deletion, and does not bring the database back"(name) {
    const store = await IndexedDbStore.open(name);
    await answer(indexedDB.deleteDatabase(name));
    await fails(store.commit(change({ a: "1" })), "STORE_FAILED");
    assert.deepEqual(
      (await indexedDB.databases()).filter((database) => database.name === name),
      [],
    );
  },

  async "finishes its calls when closed, and takes no more"(name) {
    const store = await IndexedDbStore.open(name);
    const pending = put(store, { a: "1" }, { a: null });
    store.close();
    await pending;
    await fails(store.get(["a"]), "STORE_FAILED");
    assert.deepEqual(await read(await IndexedDbStore.open(name), "a"), ["1"]);
  },

  async "refuses a database that belongs to something else"(name) {
    // 11 is the version of matrix-js-sdk's.
    for (const version of [1, 11]) {
      (await answer(indexedDB.open(name, version))).close();
      await fails(IndexedDbStore.open(name), "INVALID_ARGUMENT");
    }
    await fails(IndexedDbStore.open(indexedDB), "INVALID_ARGUMENT");
  },

  async "takes back its first write when the second throws"(name) {
    const store = await IndexedDbStore.open(name);
    const refuse = (_, { key }) => {
      if (key === "b") throw new DOMException("Too large", "DataCloneError");
    };
    await withHook(IDBObjectStore.prototype, "put", refuse, () =>
      fails(store.commit(change({ a: "1", b: "1" }, { a: null })), "STORE_FAILED"),
    );
    assert.deepEqual(await read(store, "a", "b"), [undefined, undefined]);
  },

  async "tells an abort before its writes from one after them"(name) {
    const store = await IndexedDbStore.open(name);
    const abort = (request) => queueMicrotask(() => request.transaction.abort());
    const commit = () => store.commit(change({ a: "1" }, { a: null }));
    await withHook(IDBObjectStore.prototype, "get", abort, () => fails(store.get(["a"]), "STORE_FAILED"));
    await withHook(IDBObjectStore.prototype, "get", abort, () => fails(commit(), "STORE_FAILED"));
    await withHook(IDBObjectStore.prototype, "put", abort, () => fails(commit(), "STORE_OUTCOME_UNKNOWN"));
  },
};
