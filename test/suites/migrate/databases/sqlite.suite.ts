import { createHash } from "node:crypto";
import Database from "better-sqlite3";
import { Session } from "olm-ts";
import { MemoryStore } from "olm-ts/device";
import { migrate } from "olm-ts/migrate";
import { SqliteStore } from "olm-ts/stores/sqlite";
import { beforeEach, describe, expect, it, onTestFinished } from "vitest";
import {
  afterwardsOf,
  contentsOf,
  counts,
  NOTHING_ELSE,
  expectToGoOn,
  openDevice,
  readRoom,
  refused,
  target,
} from "../../../support/migrate/clients.js";
import { copyOf } from "./support.js";

const { pickleKey } = afterwardsOf("mautrix");

let store;
beforeEach(() => {
  store = new MemoryStore();
});

function source(name, sql?) {
  const sqlite = new Database(copyOf(`${name}.db`, sql), { readonly: true });
  onTestFinished(() => void sqlite.close());
  return { sqlite, pickleKey };
}

it.each([
  ["nio-0.25.2", "matrix-nio", 4, 0],
  ["nio-0.26.0", "matrix-nio", 4, 0],
  ["mautrix", "mautrix-go", 5, 1],
])("migrates from %s, and hands the database back", async (name, client, roomKeys, others) => {
  const from = source(name);
  const warnings = [];
  expect(await migrate(from, target(store), { onWarning: (warning) => warnings.push(warning) })).toEqual({
    client,
    identityKeys: afterwardsOf(name).identityKeys,
    target: "empty",
    ...NOTHING_ELSE,
    olmSessions: counts({ added: 3 }),
    outboundGroupSessions: counts({ added: others }),
    roomKeys: counts({ added: roomKeys }),
    replayRecords: counts({ added: others }),
  });
  expect([warnings, from.sqlite.inTransaction]).toEqual([[], false]);
  await expectToGoOn(store, afterwardsOf(name));
});

it("reads 64-bit integers as BigInts too", async () => {
  const from = source("mautrix");
  from.sqlite.defaultSafeIntegers();
  await migrate(from, target(store));
  await expectToGoOn(store, afterwardsOf("mautrix"));
});

it("hands the database back when it is aborted in mid-table", async () => {
  const from = source("mautrix");
  const signal = { aborted: false };
  const onProgress = () => (signal.aborted = true);
  await refused(migrate(from, target(store), { signal, onProgress }), "ABORTED");
  expect(from.sqlite.inTransaction).toBe(false);
});

it("refuses to write through the handle that it reads from, whose transaction it rolls back", async () => {
  const sqlite = new Database(copyOf("mautrix.db"));
  onTestFinished(() => void sqlite.close());
  const shared = await SqliteStore.open(sqlite);
  await refused(migrate({ sqlite, pickleKey }, target(shared)), "STORE_FAILED");
  expect(await contentsOf(shared)).toEqual([]);
});

describe("matrix-nio", () => {
  it("reads a store whose rows 0.26 has only begun to rewrite, with pickles as text", async () => {
    const path = copyOf("nio-0.26.0.db");
    const sqlite = new Database(path);
    const hashed = createHash("sha256").update(pickleKey).digest();
    const { session_id: id, session } = sqlite.prepare("SELECT * FROM olmsessions").get();
    const libolm = Session.fromPickle(session.toString(), hashed).pickle(pickleKey);
    sqlite.prepare("UPDATE olmsessions SET session = ? WHERE session_id = ?").run(libolm, id);
    await migrate({ sqlite, pickleKey }, target(store));
    sqlite.close();
    await expectToGoOn(store, afterwardsOf("nio-0.26.0"));
  });

  it("takes only the chosen account of several", async () => {
    const other = copyOf("nio-0.26.0.db");
    const from = source(
      "nio-0.25.2",
      `ATTACH '${other}' AS other;
      INSERT INTO accounts SELECT 2, account, user_id, 'SECOND', shared FROM other.accounts;
      PRAGMA foreign_keys = OFF;
      UPDATE other.olmsessions SET account_id = 2; UPDATE other.megolminboundsessions SET account_id = 2;
      INSERT INTO olmsessions SELECT * FROM other.olmsessions;
      INSERT INTO megolminboundsessions SELECT * FROM other.megolminboundsessions;
      INSERT INTO forwardedchains SELECT id + 10, sender_key, session_id FROM other.forwardedchains`,
    );
    await refused(migrate(from, target(store)), "INVALID_ARGUMENT", /several.*"@old:example.org_SECOND"/);
    await refused(migrate({ ...from, account: "THIRD" }, target(store)), "INVALID_ARGUMENT", /no such/);
    expect((await migrate({ ...from, account: "SECOND" }, target(store))).roomKeys).toEqual(counts({ added: 4 }));
    await expectToGoOn(store, afterwardsOf("nio-0.26.0"));
    store = new MemoryStore();
    await migrate({ ...from, account: "@old:example.org_OLDDEVICE" }, target(store));
    await expectToGoOn(store, afterwardsOf("nio-0.25.2"));
  });
});

describe("mautrix-go", () => {
  const afterwards = afterwardsOf("mautrix");

  async function origins() {
    const device = await openDevice(store);
    return Promise.all(afterwards.megolm.map(async (message) => (await readRoom(device, message)).origin));
  }

  it("reads the columns of older schemas", async () => {
    const older = `ALTER TABLE crypto_olm_session RENAME last_decrypted TO last_used;
      ALTER TABLE crypto_megolm_inbound_session DROP key_source;
      ALTER TABLE crypto_megolm_inbound_session DROP shared_history;
      ALTER TABLE crypto_version DROP compat;
      ALTER TABLE crypto_message_index ADD sender_key DEFAULT '${afterwards.seen.senderKey}'`;
    const report = await migrate(source("mautrix", older), target(store), { distrustUnknown: true });
    expect(report.replayRecords).toEqual(counts({ added: 1 }));
    expect(await (await openDevice(store)).getSessionIdForDevice(afterwards.peer.curve25519)).toBe(
      afterwards.peer.sessionId,
    );
    // With no note of their source, keys that were not forwarded look alike.
    expect(await origins()).toEqual(["file", "forwarded", "file", "file"]);
    await migrate(source("mautrix", older), target(store));
    expect(await origins()).toEqual(["direct", "forwarded", "file", "file"]);
  });

  it("does not trust a source of keys that it does not know", async () => {
    const from = source("mautrix", "UPDATE crypto_megolm_inbound_session SET key_source = 'new'");
    await migrate(from, target(store));
    expect(await origins()).toEqual(Array(4).fill("file"));
  });
});

it.each([
  ["nio-0.26.0", "UPDATE storeversion SET version = 3", "STORE_FORMAT_TOO_NEW"],
  ["nio-0.26.0", "DELETE FROM accounts", "UNKNOWN_SOURCE"],
  ["nio-0.26.0", "DROP TABLE megolminboundsessions", "UNKNOWN_SOURCE"],
  ["nio-0.26.0", "DROP TABLE olmsessions", "STORE_FAILED"],
  ["mautrix", "UPDATE crypto_version SET version = 24, compat = 24", "STORE_FORMAT_TOO_NEW"],
])("refuses %s after %s, and writes nothing", async (name, sql, code) => {
  await refused(migrate(source(name, sql), target(store)), code);
  expect(await contentsOf(store)).toEqual([]);
});

it("does not take a source that fails in mid-table for a finished one", async () => {
  const from = source("mautrix", "ALTER TABLE crypto_message_index RENAME event_id TO other");
  await refused(migrate(from, target(store)), "STORE_FAILED", /source could not be read/);
  await refused(openDevice(store), "INVALID_STATE");
});
