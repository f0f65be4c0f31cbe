import "fake-indexeddb/auto";
import { IDBFactory } from "fake-indexeddb";
import { MemoryStore } from "olm-ts/device";
import { migrate } from "olm-ts/migrate";
import { beforeEach, describe, expect, it } from "vitest";
import { dumpDatabase, restoreDatabase } from "../../../support/migrate/indexeddb.mjs";
import {
  afterwardsOf,
  contentsOf,
  counts,
  expectOlmToGoOn,
  expectToGoOn,
  fixture,
  libolmRoomKeys,
  NOTHING_ELSE,
  openDevice,
  readRoom,
  receive,
  refused,
  target,
} from "../../../support/migrate/clients.js";

let store;
beforeEach(() => {
  globalThis.indexedDB = new IDBFactory();
  store = new MemoryStore();
});

const asLocalStorage = (items) => ({
  length: Object.keys(items).length,
  key: (i) => Object.keys(items)[i] ?? null,
  getItem: (name) => items[name] ?? null,
});

describe.each([
  ["js-sdk-indexeddb", "matrix-js-sdk", { roomKeys: 5, others: 0 }],
  ["hydrogen", "hydrogen", { roomKeys: 3, others: 1 }],
])("%s", (name, client, added) => {
  const afterwards = afterwardsOf(name);
  const { schema, pickleKey, identityKeys } = afterwards;
  const report = {
    client,
    identityKeys,
    target: "empty",
    ...NOTHING_ELSE,
    olmSessions: counts({ added: 3 }),
    outboundGroupSessions: counts({ added: added.others }),
    roomKeys: counts({ added: added.roomKeys }),
    replayRecords: counts({ added: added.others }),
  };

  it("migrates from the database, and leaves it as it was", async () => {
    await restoreDatabase(schema, fixture(name));
    expect(await migrate({ indexedDb: schema.name, pickleKey }, target(store))).toEqual(report);
    await expectToGoOn(store, afterwards);
    expect(await dumpDatabase(schema.name)).toEqual({ schema, dump: fixture(name) });
    // A connection that was left open would block this.
    await new Promise((resolve, reject) => {
      Object.assign(indexedDB.deleteDatabase(schema.name), { onsuccess: resolve, onblocked: reject });
    });
  });

  it("migrates from a dump", async () => {
    expect(await migrate({ json: fixture(name), pickleKey }, target(store))).toEqual(report);
    await expectToGoOn(store, afterwards);
  });
});

describe("IndexedDB", () => {
  const { schema, pickleKey, peer } = afterwardsOf("js-sdk-indexeddb");

  it("does not create a database by looking for it", async () => {
    await refused(migrate({ indexedDb: "absent" }, target(store)), "UNKNOWN_SOURCE", /"absent"/);
    expect(await indexedDB.databases()).toEqual([]);
  });

  it("refuses another program's database", async () => {
    await restoreDatabase({ name: "notes", version: 1, keyPaths: { notes: null } }, { notes: [] });
    await refused(migrate({ indexedDb: "notes" }, target(store)), "UNKNOWN_SOURCE");
  });

  it("reads an old database that has only the account", async () => {
    await restoreDatabase({ ...schema, version: 2, keyPaths: { account: null } }, fixture("js-sdk-indexeddb"));
    const report = await migrate({ indexedDb: schema.name, pickleKey }, target(store));
    expect(report).toMatchObject({ olmSessions: counts(), roomKeys: counts() });
  });

  it("reads more than a page, with progress after each batch", async () => {
    const dump = fixture("js-sdk-indexeddb");
    const keys = libolmRoomKeys(600, pickleKey);
    for (const { roomId, sessionId, pickle } of keys) {
      const session = { room_id: roomId, session: pickle };
      dump.inbound_group_sessions.push({ value: { senderCurve25519Key: peer.curve25519, sessionId, session } });
    }
    await restoreDatabase(schema, dump);
    const progress = [];
    const onProgress = (step) => progress.push(step);
    const report = await migrate({ indexedDb: schema.name, pickleKey }, target(store), { onProgress });
    expect(report.roomKeys).toEqual(counts({ added: 605 }));
    expect(progress).toEqual([3, 253, 503, 608].map((done) => ({ done, total: 608 })));
    // Like the oldest real ones, these records claim no Ed25519 key.
    const { plaintext, keysClaimed } = await readRoom(await openDevice(store), keys[599]);
    expect([plaintext.text, keysClaimed]).toEqual(["hello", {}]);
  });
});

describe("matrix-js-sdk's localStorage", () => {
  const afterwards = afterwardsOf("js-sdk-localstorage");
  const { pickleKey } = afterwards;
  const items = fixture("js-sdk-localstorage");
  const mapItems = (change) => Object.fromEntries(Object.entries(items).map(change));

  it.each([
    ["the storage", { localStorage: asLocalStorage(items) }],
    ["a dump", { json: items }],
    ["a dump with parsed values", { json: mapItems(([name, value]) => [name, JSON.parse(value)]) }],
  ])("migrates from %s", async (_, location) => {
    await migrate({ ...location, pickleKey }, target(store));
    await expectToGoOn(store, afterwards);
  });

  it("reads the names and bare pickles used until 2018", async () => {
    const json = mapItems(([name, text]) => {
      const value = JSON.parse(text);
      if (name.includes(".sessions/")) for (const id in value) value[id] = value[id].session;
      return [name.replace("crypto.", "session.e2e."), typeof value === "string" ? value : JSON.stringify(value)];
    });
    const report = await migrate({ json, pickleKey }, target(store));
    expect(report).toMatchObject({ olmSessions: counts({ added: 3 }), roomKeys: counts({ added: 5 }) });
    const [message] = afterwards.olm;
    expect((await receive(await openDevice(store), message)).plaintext.text).toBe(message.plaintext);
  });

  it("reports damaged items and goes on", async () => {
    const key = "/".repeat(42) + "A";
    const damaged = { [`crypto.sessions/${key}`]: "{", "crypto.sessions/": "[]" };
    const json = { ...items, ...damaged, [`crypto.inboundgroupsessions/${key}/${key}`]: "{secret" };
    const warnings = [];
    await migrate({ json, pickleKey }, target(store), { onWarning: ({ message }) => warnings.push(message) });
    expect(warnings).toEqual([
      "Record 4 of crypto.sessions/ is skipped: The sessions with one device are not a JSON object",
      "Record 5 of crypto.sessions/ is skipped: The sessions with one device are not a JSON object",
      `Record 6 of crypto.inboundgroupsessions/ (session ${key}) is skipped: The value is not JSON`,
    ]);
    await expectToGoOn(store, afterwards);
  });

  it.each([".account", ".sessions/", ".inboundgroupsessions/"])("reports a storage that fails at %s", (part) => {
    const getItem = (name) => {
      if (name.includes(part)) throw new Error("Access is denied");
      return items[name] ?? null;
    };
    const localStorage = { ...asLocalStorage(items), getItem };
    return refused(migrate({ localStorage, pickleKey }, target(store)), "STORE_FAILED", /source could not be read/);
  });

  it("refuses a storage without an account", () =>
    refused(migrate({ localStorage: asLocalStorage({ theme: "dark" }) }, target(store)), "UNKNOWN_SOURCE"));
});

describe("matrix-js-sdk's export()", () => {
  const exported = fixture("js-sdk-indexeddb.export");

  it.each([
    ["OlmDevice", exported],
    ["MatrixClient", { userId: "@old:example.org", deviceId: "OLDDEVICE", olmDevice: exported }],
  ])("migrates what %s gave, with the key that it holds", async (_, json) => {
    await migrate({ json }, target(store));
    await expectOlmToGoOn(await openDevice(store), afterwardsOf("js-sdk-indexeddb"));
  });

  it("places the sessions that a peer began, when they come from localStorage without their peer's key", async () => {
    const { peer, olm } = afterwardsOf("js-sdk-localstorage.export");
    const warnings = [];
    const onWarning = ({ message }) => warnings.push(message);
    const report = await migrate({ json: fixture("js-sdk-localstorage.export") }, target(store), { onWarning });
    expect(report.olmSessions).toEqual(counts({ added: 2, skipped: 1 }));
    expect(warnings).toEqual([expect.stringMatching(/does not say which device/)]);
    const device = await openDevice(store);
    expect(await device.getSessionIdForDevice(peer.curve25519)).toBe(peer.sessionId);
    expect((await receive(device, olm[0])).plaintext.text).toBe(olm[0].plaintext);
  });
});

describe("a store that matrix-js-sdk has begun to move to Rust crypto", () => {
  const dumps = (state) => {
    const database = fixture("js-sdk-indexeddb");
    database.account.push({ key: "migrationState", value: state });
    return [database, { ...fixture("js-sdk-localstorage"), "crypto.migration": String(state) }];
  };
  const { pickleKey } = afterwardsOf("js-sdk-indexeddb");

  it.each(dumps(1))("is refused (%#)", async (json) => {
    await refused(migrate({ json, pickleKey }, target(store)), "STALE_SOURCE");
    expect(await contentsOf(store)).toEqual([]);
  });

  it.each(dumps(0))("is read while the move has not started (%#)", async (json) => {
    expect((await migrate({ json, pickleKey }, target(store))).roomKeys.added).toBe(5);
  });
});
