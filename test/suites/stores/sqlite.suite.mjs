// The contract, and what is peculiar to SQLite, through the driver that OLM_TS_SQLITE names.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { copyFileSync, existsSync, mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { SqliteStore } from "olm-ts/stores/sqlite";
import { beforeEach, describe, test } from "vitest";
import { fails, times } from "../../support/stores/shorthands.mjs";
import { change, contract, put, read } from "../../support/stores/contract.mjs";
import { testStore } from "./store-tests.mjs";
import { checkFixture, fixtures } from "./fixture.mjs";
import { sqliteDriver } from "./sqlite-driver.mjs";

const { OLM_TS_SQLITE: driver = "better-sqlite3", OLM_TS_SCRATCH: scratch } = process.env;
const connect = await sqliteDriver(driver);
const newFile = () => join(mkdtempSync(join(scratch, "sqlite-")), "store.db");
const pragma = (database, name) => Object.values(database.prepare(`PRAGMA ${name}`).all()[0])[0];

const shared = newFile();
testStore(
  ...[connect(shared), connect(shared)].map((database) => (namespace) => SqliteStore.open(database, { namespace })),
);

describe(driver, () => {
  let file, database;
  beforeEach(() => {
    file = newFile();
    database = connect(file);
  });

  test("makes a new database durable, and leaves the handle to its owner", async () => {
    database.exec("PRAGMA synchronous = OFF");
    await put(await SqliteStore.open(database), { a: "1" });
    assert.deepEqual(
      ["journal_mode", "synchronous", "fullfsync", "secure_delete"].map((name) => pragma(database, name)),
      ["wal", 2, 1, 1],
    );
    database.exec("BEGIN; CREATE TABLE mine (x); COMMIT");
  });

  test("shares an application's database without changing its journal mode, version or tables", async () => {
    database.exec(
      "PRAGMA encoding = 'UTF-16le'; PRAGMA user_version = 9; CREATE TABLE records (x); INSERT INTO records VALUES (5)",
    );
    const store = await SqliteStore.open(database);
    await contract["lists by character code, and takes each character of a prefix literally"]({ store });
    assert.deepEqual(
      ["journal_mode", "synchronous", "user_version"].map((name) => pragma(database, name)),
      ["delete", 3, 9],
    );
    assert.deepEqual(database.prepare("SELECT x FROM records").all().map(Object.entries), [[["x", 5]]]);
  });

  test("refuses a file without a journal, but not a database in memory", async () => {
    database.exec("CREATE TABLE mine (x); PRAGMA journal_mode = MEMORY");
    await fails(SqliteStore.open(database), "INVALID_ARGUMENT");
    const store = await SqliteStore.open(connect(":memory:"));
    await put(store, { a: "1" });
    assert.deepEqual(await read(store, "a"), ["1"]);
  });

  test("refuses what is not a handle, and bad options", async () => {
    for (const handle of [file, undefined, {}]) await fails(SqliteStore.open(handle), "INVALID_ARGUMENT");
    for (const options of ["name", null, { namespace: "é" }, { namespace: "n".repeat(513) }, { busyTimeout: "1" }]) {
      await fails(SqliteStore.open(database, options), "INVALID_ARGUMENT");
    }
    assert.deepEqual(readFileSync(file).length, 0);
  });

  test("leaves a newer layout byte for byte as it is, even if it came after opening", async () => {
    database.exec("CREATE TABLE mine (x)");
    const store = await SqliteStore.open(database);
    database.exec("UPDATE olm_ts_layout SET version = 2");
    const before = readFileSync(file);
    await fails(store.commit(change({ a: "1" })), "STORE_FORMAT_TOO_NEW");
    await fails(SqliteStore.open(connect(file)), "STORE_FORMAT_TOO_NEW");
    assert.deepEqual(readFileSync(file), before);
  });

  test("names damage as damage", async () => {
    const store = await SqliteStore.open(database);
    await put(store, { a: "1" });
    database.exec("UPDATE olm_ts_records SET value = 'text'; DELETE FROM olm_ts_layout");
    await fails(store.get(["a"]), "STORE_CORRUPTED");
    await fails(SqliteStore.open(database), "STORE_CORRUPTED");
    const file = newFile();
    writeFileSync(file, "not a database ".repeat(99));
    await fails(SqliteStore.open(connect(file)), "STORE_CORRUPTED");
    assert.deepEqual(readFileSync(file, "utf8"), "not a database ".repeat(99));
  });

  test("reads through a read-only handle", async () => {
    await put(await SqliteStore.open(database), { a: "1" });
    const store = await SqliteStore.open(connect(file, { readOnly: true }));
    await fails(store.commit(change({ a: "2" })), "STORE_FAILED");
    assert.deepEqual(await read(store, "a"), ["1"]);
  });

  test("waits for a lock without blocking the event loop, and gives up in the end", async () => {
    const [patient, hasty] = [
      await SqliteStore.open(database, { busyTimeout: 1e6 }),
      await SqliteStore.open(database, { busyTimeout: 20 }),
    ];
    const rival = connect(file);
    rival.exec("BEGIN IMMEDIATE");
    const waiting = put(patient, { a: "1" });
    await fails(hasty.commit(change({ b: "1" })), "STORE_BUSY");
    assert.deepEqual(await read(hasty, "a"), [undefined]);
    rival.exec("COMMIT");
    await waiting;
    assert.deepEqual(await read(hasty, "a", "b"), ["1", undefined]);
  });

  test("rolls back a COMMIT that a reader holds up", async () => {
    database.exec("CREATE TABLE mine (x)");
    const store = await SqliteStore.open(database, { busyTimeout: 20 });
    const rival = connect(file);
    rival.exec("BEGIN; SELECT * FROM mine");
    await fails(store.commit(change({ a: "1" })), "STORE_BUSY");
    rival.exec("COMMIT");
    await put(store, { b: "1" }, { a: null });
  });

  test("neither joins nor ends a transaction of the handle's owner", async () => {
    const store = await SqliteStore.open(database);
    database.exec("BEGIN; CREATE TABLE mine (x)");
    await fails(store.commit(change({ a: "1" })), "STORE_FAILED");
    database.exec("INSERT INTO mine VALUES (1); COMMIT");
    assert.deepEqual(await read(store, "a"), [undefined]);
  });

  test("writes nothing when the database is full, and carries on", async () => {
    const store = await SqliteStore.open(database);
    const version = await put(store, { a: "1" });
    database.exec("PRAGMA max_page_count = 20");
    await fails(store.commit(change({ a: "2", b: new Uint8Array(1e6) })), "STORE_FAILED");
    await put(store, { a: "3" }, { a: version, b: null });
  });

  test("does not claim to know what a failed COMMIT did", async () => {
    const store = await SqliteStore.open(database);
    // A deferred constraint is the one way to fail a real COMMIT without a failing disk.
    database.exec(`PRAGMA foreign_keys = ON; CREATE TABLE parent (id PRIMARY KEY);
      CREATE TABLE child (id REFERENCES parent DEFERRABLE INITIALLY DEFERRED);
      CREATE TRIGGER orphan AFTER INSERT ON olm_ts_records WHEN new.key = 'a' BEGIN INSERT INTO child VALUES (1); END`);
    await fails(store.commit(change({ a: "1" })), "STORE_OUTCOME_UNKNOWN");
    await put(store, { b: "1" }, { a: null });
  });

  test("lets go of the file when its handle is closed", async () => {
    const store = await SqliteStore.open(database);
    await put(store, { a: "1" });
    database.close();
    assert.deepEqual(existsSync(`${file}-wal`), false);
    await fails(store.commit(change({ a: "2" })), "STORE_FAILED");
  });

  test("carries on from the stores that earlier releases wrote", async () => {
    for (const { path, facts } of fixtures()) {
      const copy = newFile();
      copyFileSync(path, copy);
      await checkFixture(connect(copy), facts);
    }
  });

  test("lets four processes open a new file at once", async () => {
    const script = fileURLToPath(new URL("sqlite-racer.mjs", import.meta.url));
    const run = (id) => promisify(execFile)(process.execPath, [script, driver, file, `${id}`]);
    await Promise.all(times(4, run));
    for (const round of times(10, String)) {
      assert.deepEqual(await read(await SqliteStore.open(connect(file + round)), "0", "1", "2", "3"), [
        "0",
        "1",
        "2",
        "3",
      ]);
    }
  });
});
