// What the takeover's test does in a page, on whichever back end it was bundled with.
import * as backEnd from "@matrix-org/matrix-sdk-crypto-wasm";
import { logger } from "matrix-js-sdk/lib/logger.js";
import { Client } from "./client.mjs";

logger.disableAll();

const settled = (request) =>
  new Promise((resolve, reject) =>
    Object.assign(request, { onsuccess: () => resolve(request.result), onerror: () => reject(request.error) }),
  );
const open = (name, version, onupgradeneeded) =>
  settled(Object.assign(indexedDB.open(name, version), { onupgradeneeded }));

/** Every database whose name starts so, with all its records. */
async function dump(prefix) {
  const databases = {};
  for (const { name, version } of (await indexedDB.databases()).filter(({ name }) => name.startsWith(`${prefix}::`))) {
    const [database, stores] = [await open(name), {}];
    for (const store of database.objectStoreNames) {
      const records = database.transaction(store).objectStore(store);
      stores[store] = await Promise.all([settled(records.getAllKeys()), settled(records.getAll())]);
    }
    database.close();
    databases[name.slice(prefix.length)] = { version, stores };
  }
  return databases;
}

async function copy(from, to) {
  for (const [suffix, { version, stores }] of Object.entries(await dump(from))) {
    const database = await open(to + suffix, version, ({ target }) => {
      for (const [name, [keys, values]] of Object.entries(stores)) {
        const store = target.result.createObjectStore(name);
        keys.forEach((key, i) => store.put(values[i], key));
      }
    });
    database.close();
  }
}

/**
 * Opens a store, and stops for good at one of its writes: `before` it, or `after` it has been asked for. The page is then
 * to be killed. Gives false if there were fewer writes.
 */
function openUntilWrite(prefix, key, count, when) {
  return new Promise((resolve, reject) => {
    const never = new Proxy(() => never, { get: (_, name) => (name === "then" ? undefined : never), set: () => true });
    const trap = (holder, method, isWrite) => {
      const original = holder[method];
      holder[method] = function (...parameters) {
        if (count === 0) return never;
        if (!isWrite(...parameters) || --count > 0) return original.apply(this, parameters);
        resolve(true);
        return when === "before" ? never : original.apply(this, parameters);
      };
    };
    trap(IDBDatabase.prototype, "transaction", (_, mode) => mode === "readwrite");
    trap(IDBFactory.prototype, "open", (_, version) => version !== undefined);
    trap(IDBFactory.prototype, "deleteDatabase", () => true);
    backEnd.StoreHandle.openWithKey(prefix, Uint8Array.from(key)).then(() => resolve(false), reject);
  });
}

/** What the machine on a store knows, without a server. */
async function look(prefix, key, { userId, deviceId }, otherUserId) {
  await backEnd.initAsync();
  const handle = await backEnd.StoreHandle.openWithKey(prefix, Uint8Array.from(key));
  const machine = await backEnd.OlmMachine.initFromStore(
    new backEnd.UserId(userId),
    new backEnd.DeviceId(deviceId),
    handle,
  );
  const isVerified = async (id) => (await machine.getIdentity(new backEnd.UserId(id))).isVerified();
  const { decryptionKey, backupVersion } = await machine.getBackupKeys();
  const seen = {
    key: machine.identityKeys.ed25519.toBase64(),
    createdAt: machine.deviceCreationTimeMs,
    verified: [await isVerified(userId), await isVerified(otherUserId)],
    masterKey: (await machine.exportCrossSigningKeys()).masterKey,
    backup: [decryptionKey.toBase64(), backupVersion],
    roomKeys: JSON.parse(await machine.exportRoomKeys(() => true))
      .map(({ session_key }) => session_key)
      .sort(),
  };
  machine.close();
  handle.free();
  return seen;
}

const canCompile = () =>
  WebAssembly.compile(Uint8Array.of(0, 97, 115, 109, 1, 0, 0, 0)).then(
    () => true,
    () => false,
  );

globalThis.client = Object.assign(new Client(), {
  dump,
  copy,
  openUntilWrite,
  look,
  canCompile,
  configure: (options) => backEnd.configure(options),
});
