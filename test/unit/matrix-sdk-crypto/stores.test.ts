import "fake-indexeddb/auto";
import * as theirs from "@matrix-org/matrix-sdk-crypto-wasm";
import { IDBFactory } from "fake-indexeddb";
import { MemoryStore } from "olm-ts/device";
import * as ours from "olm-ts/matrix-sdk-crypto";
import { changePickleKey, copyDevice, forgetRoom, inspectStore } from "olm-ts/migrate";
import { IndexedDbStore } from "olm-ts/stores/indexeddb";
import { afterEach, beforeAll, beforeEach, describe, expect, test, vi } from "vitest";
import { Database } from "../../../src/storage/database.js";
import { jsonRecords } from "../../../src/storage/record-type.js";
import { Network, ROOM } from "./support/peer.mjs";

const KEY = new Uint8Array(32).fill(1);
const PASSPHRASE = Buffer.from(KEY).toString("base64").replace("=", "");
const USERS = ["@alice:x", "@bob:x"];
const SECRETS = {
  "a key": (api, name = "app") => api.StoreHandle.openWithKey(name, KEY),
  "a passphrase": (api, name = "app") => api.StoreHandle.open(name, PASSPHRASE),
  "no secret": (api, name = "app") => api.StoreHandle.open(name),
};
const withKey = SECRETS["a key"];

beforeAll(() => theirs.initAsync());
beforeEach(() => {
  vi.stubGlobal("indexedDB", new IDBFactory());
  ours.configure({ openStore: undefined, takeOver: undefined });
});
afterEach(() => vi.useRealTimers());

const codeOf = (promise) =>
  promise.then(
    () => "opens",
    (error) => error.code,
  );
const databases = async () => (await indexedDB.databases()).map(({ name, version }) => [name, version]);
const everything = (store) => store.list("", { limit: 1e6 });

async function identityIn(opening, deviceId = "A") {
  const handle = await opening;
  try {
    const machine = await ours.OlmMachine.initFromStore(new ours.UserId(USERS[0]), new ours.DeviceId(deviceId), handle);
    const key = machine.identityKeys.ed25519.toBase64();
    machine.free();
    return key;
  } finally {
    handle.free();
  }
}

function inMemory() {
  const store = new MemoryStore();
  ours.configure({ openStore: async () => store });
  return store;
}

test("an empty configured store gets no new identity while our own device is in IndexedDB", async () => {
  const key = await identityIn(withKey(ours));
  const store = inMemory();
  expect([await codeOf(withKey(ours)), await everything(store)]).toEqual(["INVALID_STATE", []]);
  ours.configure({ openStore: undefined });
  expect(await identityIn(withKey(ours))).toBe(key);
});

describe("secrets", () => {
  // A store whose passphrase is a key's base64 opens with that key too, as the original's does.
  const opens = { "a key": ["a key"], "a passphrase": ["a key", "a passphrase"], "no secret": ["no secret"] };

  test.for(Object.keys(SECRETS))(
    "a store made with %s opens with that alone, and a wrong try writes nothing",
    async (made) => {
      const store = inMemory();
      const key = await identityIn(SECRETS[made](ours));
      const before = await everything(store);
      for (const [given, open] of Object.entries(SECRETS)) {
        if (opens[made].includes(given)) expect(await identityIn(open(ours))).toBe(key);
        else expect(await codeOf(open(ours))).toBe("BAD_PICKLE_KEY");
      }
      expect(await everything(store)).toEqual(before);
      expect(await databases()).toEqual([]);
    },
  );

  test("a damaged salt is reported as that", async () => {
    const store = inMemory();
    await identityIn(SECRETS["a passphrase"](ours));
    await store.commit({ conditions: new Map(), writes: new Map([["passphrase", new Uint8Array(3)]]) });
    expect(await codeOf(SECRETS["a passphrase"](ours))).toBe("STORE_CORRUPTED");
  });
});

test("wrong arguments, another login, a freed handle, a later release and no IndexedDB are each named", async () => {
  await identityIn(withKey(ours));
  const freed = await withKey(ours);
  freed.free();
  freed[Symbol.dispose]();
  await new Promise((resolve) => (indexedDB.open("later::matrix-sdk-crypto", 2_000_000).onsuccess = resolve));
  const tries = [
    ours.StoreHandle.open(null, "a passphrase"),
    ours.StoreHandle.openWithKey("app", KEY.slice(1)),
    identityIn(withKey(ours), "B"),
    identityIn(freed),
    withKey(ours, "later"),
  ];
  expect(await Promise.all(tries.map(codeOf))).toEqual([
    "INVALID_ARGUMENT",
    "INVALID_ARGUMENT",
    "ACCOUNT_MISMATCH",
    "DEVICE_CLOSED",
    "STORE_FORMAT_TOO_NEW",
  ]);
  expect(() => ours.configure({ takeOver: "yes" })).toThrow("options.takeOver");
  expect(() => ours.configure({ openStore: {} })).toThrow("options.openStore");
  delete globalThis.indexedDB;
  await expect(withKey(ours)).rejects.toThrow("configure({ openStore })");
});

describe("deleteStore", () => {
  test("deletes the database, also under an open machine", async () => {
    const machine = await ours.OlmMachine.initialize(new ours.UserId(USERS[0]), new ours.DeviceId("A"), "app");
    await ours.deleteStore("app");
    expect(await databases()).toEqual([]);
    await expect(machine.outgoingRequests()).rejects.toMatchObject({ code: "STORE_FAILED" });
  });

  test.for([1, 2, 3])(
    "that fails at commit %i leaves the device whole, or lets the next opening finish",
    async (failing) => {
      const store = inMemory();
      const key = await identityIn(withKey(ours));
      const commit = store.commit.bind(store);
      let commits = 0;
      store.commit = (change) =>
        ++commits === failing ? Promise.reject(new Error("The power is cut")) : commit(change);
      await expect(ours.deleteStore("app")).rejects.toThrow();
      expect((await identityIn(withKey(ours))) === key).toBe(failing === 1);
      await ours.deleteStore("app");
      expect(await everything(store)).toEqual([]);
    },
  );
});

test("two tabs that open one store at once are one device, and never use a message index twice", async () => {
  const network = new Network();
  const bob = await network.logIn(theirs, USERS[1], "BOB");
  const logIn = () =>
    network.logIn(ours, USERS[0], "A", { openHandle: () => SECRETS["a passphrase"](ours), settle: false });
  const tabs = await Promise.all([logIn(), logIn()]);
  await Promise.all(tabs.map((tab) => tab.sync()));
  const events = await Promise.all([0, 1, 2, 3, 4, 5].map((n) => tabs[n % 2].say(USERS, { n })));
  await bob.sync();
  for (const [n, event] of events.entries())
    for (const reader of [bob, ...tabs]) expect(await reader.read(event)).toEqual({ n });
  const places = events.map(({ content }) => `${content.session_id} ${Buffer.from(content.ciphertext, "base64")[2]}`);
  expect(new Set(places).size).toBe(events.length);
});

describe("a store of the WebAssembly package", () => {
  /** Its connections are closed by hand, since it keeps them until its objects are collected. */
  async function oldStore(open) {
    const requests = vi.spyOn(indexedDB, "open");
    const network = new Network();
    const alice = await network.logIn(theirs, USERS[0], "A", { openHandle: () => open(theirs) });
    const bob = await network.logIn(theirs, USERS[1], "BOB");
    const event = await bob.say(USERS, { body: "earlier" });
    await alice.sync();
    const key = alice.machine.identityKeys.ed25519.toBase64();
    const connections = requests.mock.results.map(({ value }) => value.result);
    const closeTab = () => connections.forEach((connection) => connection?.close());
    const carryOn = () => Object.assign(alice, { api: ours, openHandle: () => open(ours) }).open();
    return { alice, bob, event, key, closeTab, carryOn };
  }

  async function inOldStore(suffix, name, ask) {
    const resultOf = (request) => new Promise((resolve) => (request.onsuccess = () => resolve(request.result)));
    const database = await resultOf(indexedDB.open(`app::matrix-sdk-crypto${suffix}`));
    return resultOf(ask(database.transaction(name, "readwrite").objectStore(name))).finally(() => database.close());
  }

  test.for(Object.keys(SECRETS))("with %s is left alone, and then taken over for good", async (name) => {
    const open = SECRETS[name];
    const { alice, bob, event, key, closeTab, carryOn } = await oldStore(open);
    closeTab();
    const before = await databases();
    await expect(open(ours)).rejects.toMatchObject({
      code: "INVALID_STATE",
      message: expect.stringContaining("takeOver"),
    });
    expect(await databases()).toEqual(before);

    ours.configure({ takeOver: true });
    await carryOn();
    expect([alice.machine.identityKeys.ed25519.toBase64(), await alice.read(event)]).toEqual([
      key,
      { body: "earlier" },
    ]);
    const answer = await alice.say(USERS, { body: "later" });
    await bob.sync();
    expect(await bob.read(answer)).toEqual({ body: "later" });
    expect(await databases()).toEqual([["app::matrix-sdk-crypto", 1_000_001]]);
    await expect(open(theirs)).rejects.toThrow();
  });

  test("moves into a configured store, unless that holds another device", async () => {
    const { key, closeTab } = await oldStore(withKey);
    closeTab();
    const before = await databases();
    inMemory();
    expect(await codeOf(withKey(ours))).toBe("INVALID_STATE");
    ours.configure({ takeOver: true });
    await identityIn(withKey(ours, "another"));
    expect([await codeOf(withKey(ours)), await databases()]).toEqual(["ACCOUNT_MISMATCH", before]);

    const store = inMemory();
    const commit = vi.spyOn(store, "commit").mockRejectedValue(new Error("The disk is full"));
    await expect(withKey(ours)).rejects.toThrow();
    commit.mockRestore();
    ours.configure({ takeOver: false });
    expect(await identityIn(withKey(ours))).toBe(key);
  });

  test("keeps what it cannot carry over, as it was and with its cipher, before it deletes the old records", async () => {
    const { alice, closeTab, carryOn } = await oldStore(withKey);
    // Only a hash of this room's id is stored, and no key names it.
    await alice.machine.setRoomSettings(alice.room("!quiet:x"), new theirs.RoomSettings());
    closeTab();
    const damaged = { pickled_session: Uint8Array.of(1, 2, 3) };
    await inOldStore("", "inbound_group_sessions3", (records) => records.put(damaged, "damaged"));
    await inOldStore("", "core", (records) => records.put("damaged", "private_identity"));
    const [settings] = await inOldStore("", "room_settings", (records) => records.getAll());
    const cipher = await inOldStore("-meta", "matrix-sdk-crypto", (records) => records.get("store_cipher"));

    ours.configure({ takeOver: true });
    const store = inMemory();
    const commit = store.commit.bind(store);
    const isLeftover = (name) => name.startsWith("json/takeover-leftover/");
    store.commit = (change) =>
      [...change.writes.keys()].some(isLeftover) ? Promise.reject(new Error("The disk is full")) : commit(change);
    await expect(withKey(ours)).rejects.toThrow();
    store.commit = commit;
    await carryOn();

    const kept = [];
    for await (const { value } of (await Database.open(store, KEY)).scan(jsonRecords("takeover-leftover")))
      kept.push([value.store, value.value]);
    expect(Object.fromEntries(kept)).toEqual({
      inbound_group_sessions3: { pickled_session: [1, 2, 3] },
      core: "damaged",
      room_settings: settings,
      "matrix-sdk-crypto": cipher,
    });
    expect(await databases()).toEqual([["app::matrix-sdk-crypto", 1_000_001]]);
  });

  test("is not taken from a tab that has it open, then or later", async () => {
    const { alice, closeTab } = await oldStore(withKey);
    const before = await databases();
    ours.configure({ takeOver: true });
    const setTimer = globalThis.setTimeout;
    const timers = vi.spyOn(globalThis, "setTimeout").mockImplementation((callback) => setTimer(callback));
    expect(await codeOf(withKey(ours))).toBe("STORE_BUSY");
    timers.mockRestore();
    await alice.say(USERS, {});
    closeTab();
    await new Promise((resolve) => (indexedDB.open("app::matrix-sdk-crypto").onsuccess = resolve));
    expect(await databases()).toEqual(before);
  });

  test("that never held a device needs no takeOver", async () => {
    const requests = vi.spyOn(indexedDB, "open");
    await withKey(theirs);
    for (const { value } of requests.mock.results) value.result?.close();
    await identityIn(withKey(ours));
    expect(await databases()).toEqual([["app::matrix-sdk-crypto", 1_000_001]]);
  });
});

describe("the tools for keeping a store", () => {
  const NEW_KEY = new Uint8Array(32).fill(2);
  const withNewKey = (name = "app") => ours.StoreHandle.openWithKey(name, NEW_KEY);
  const databaseOf = (name) => IndexedDbStore.open(`${name}::matrix-sdk-crypto`);
  const pickleKeys = { "a key": KEY, "a passphrase": PASSPHRASE, "no secret": "olm-ts store without a secret" };

  test.for(Object.keys(SECRETS))("reach one in IndexedDB that has %s", async (name) => {
    const alice = await new Network().logIn(ours, USERS[0], "A", { openHandle: () => SECRETS[name](ours) });
    await alice.say([USERS[0]], {});
    const key = alice.machine.identityKeys.ed25519.toBase64();
    const place = { store: await databaseOf("app"), pickleKey: pickleKeys[name] };
    expect(await inspectStore(place)).toMatchObject({ identityKeys: { ed25519: key }, damaged: [] });
    await expect(inspectStore({ ...place, pickleKey: "wrong" })).rejects.toMatchObject({ code: "BAD_PICKLE_KEY" });
    expect((await forgetRoom(place, ROOM)).roomKeys).toBe(1);
    expect((await alice.machine.roomKeyCounts()).total).toBe(0);

    await changePickleKey(place, NEW_KEY);
    await changePickleKey(place, NEW_KEY);
    expect([await codeOf(SECRETS[name](ours)), await identityIn(withNewKey())]).toEqual(["BAD_PICKLE_KEY", key]);
    expect((await inspectStore({ ...place, pickleKey: NEW_KEY })).damaged).toEqual([]);
  });

  test("move a device with a passphrase into IndexedDB, under a key and not under another passphrase", async () => {
    const from = { store: inMemory(), pickleKey: PASSPHRASE };
    const key = await identityIn(SECRETS["a passphrase"](ours));
    const [store, onWarning] = [await databaseOf("moved"), vi.fn()];
    const refused = [copyDevice(from, { store, pickleKey: "new" }), changePickleKey(from, "new")];
    expect(await Promise.all(refused.map(codeOf))).toEqual(["INVALID_ARGUMENT", "INVALID_ARGUMENT"]);
    await copyDevice(from, { store, pickleKey: NEW_KEY }, { onWarning });
    expect([await codeOf(SECRETS["a passphrase"](ours)), onWarning.mock.calls]).toEqual(["STORE_MOVED", []]);
    ours.configure({ openStore: undefined });
    expect(await identityIn(withNewKey("moved"))).toBe(key);
  });
});
