const settled = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

/** All of a database: `dump` maps object stores to `[{key?, value}]`, and `schema` has what rebuilding it takes. */
export async function dumpDatabase(name) {
  const database = await settled(indexedDB.open(name));
  const schema = { name, version: database.version, keyPaths: {} };
  const dump = {};
  for (const storeName of database.objectStoreNames) {
    const store = database.transaction(storeName).objectStore(storeName);
    const [keys, values] = await Promise.all([settled(store.getAllKeys()), settled(store.getAll())]);
    schema.keyPaths[storeName] = store.keyPath;
    dump[storeName] = values.map((value, i) => (store.keyPath === null ? { key: keys[i], value } : { value }));
  }
  database.close();
  return { schema, dump };
}

/** The reverse of `dumpDatabase`, less the indexes. */
export async function restoreDatabase({ name, version, keyPaths }, dump) {
  const request = indexedDB.open(name, version);
  request.onupgradeneeded = () => {
    for (const [storeName, keyPath] of Object.entries(keyPaths)) {
      const store = request.result.createObjectStore(storeName, { keyPath });
      for (const { key, value } of dump[storeName]) store.put(value, key);
    }
  };
  (await settled(request)).close();
}
