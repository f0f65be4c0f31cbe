// SqliteStore on the handles of expo-sqlite and op-sqlite, as far as they run off a phone:
// op-sqlite's own build for Node, and expo-sqlite's JavaScript over a stand-in for its native module.
import assert from "node:assert/strict";
import { mkdtempSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { basename, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import Database from "better-sqlite3";
import { build } from "esbuild";
import { SqliteStore } from "olm-ts/stores/sqlite";
import { describe, test } from "vitest";
import { fails } from "../../support/stores/shorthands.mjs";
import { change, put, read } from "../../support/stores/contract.mjs";
import { testStore } from "./store-tests.mjs";

const newFile = () => join(mkdtempSync(join(process.env.OLM_TS_SCRATCH, "react-native-")), "store.db");

/** Runs a file of one of the packages, with `modules` in place of the imports that they name. */
async function load(file, modules) {
  const entry = fileURLToPath(new URL(`node_modules/${file}`, import.meta.url));
  const setup = (esbuild) =>
    esbuild.onResolve({ filter: /./ }, ({ path }) => (path in modules ? { path, external: true } : undefined));
  const settings = { bundle: true, format: "cjs", platform: "node", write: false, tsconfigRaw: {} };
  const { outputFiles } = await build({ ...settings, entryPoints: [entry], plugins: [{ name: "modules", setup }] });
  const module = {};
  const require = (name) => modules[name] ?? createRequire(import.meta.url)(name);
  new Function("module", "require", "__DEV__", outputFiles[0].text)(module, require, false);
  return module.exports;
}

const toArrayBuffer = (value) => (value instanceof Uint8Array ? Uint8Array.from(value).buffer : value);

/** expo-sqlite's native side reports a failure as text alone. */
function asExpo(work) {
  try {
    return work();
  } catch (error) {
    throw Object.assign(new Error(`Call to function has been rejected.\n→ Caused by: ${error.message}`), {
      code: "ERR_INTERNAL_SQLITE_ERROR",
    });
  }
}

class NativeStatement {
  runSync(_, values, blobs) {
    const parameters = Object.values({ ...values, ...blobs });
    this.rows = asExpo(() =>
      this.statement.reader ? this.statement.raw().all(parameters) : (this.statement.run(parameters), []),
    ).map((row) => row.map(toArrayBuffer));
    return { lastInsertRowId: 0, changes: 0, firstRowValues: this.rows.shift() ?? [] };
  }
  getAllSync = () => this.rows;
  getColumnNamesSync = () => this.statement.columns().map(({ name }) => name);
  finalizeSync() {}
}

const expo = await load("expo-sqlite/src/SQLiteDatabase.ts", {
  "./ExpoSQLite": { NativeStatement },
  "./SQLiteDevToolsClient": {},
  "react-native": { Platform: { OS: "android" } },
});
const op = await load("@op-engineering/op-sqlite/node/dist/index.js", {
  "better-sqlite3": function (file) {
    return new Database(file, { timeout: 0 });
  },
});

const drivers = {
  "expo-sqlite"(file) {
    const native = new Database(file, { timeout: 0 });
    const prepareSync = (statement, sql) => (statement.statement = asExpo(() => native.prepare(sql)));
    return new expo.SQLiteDatabase(file, {}, { prepareSync });
  },
  "op-sqlite": (file) => op.open({ name: basename(file), location: dirname(file) }),
  // On a phone, a blob comes back as an ArrayBuffer and not as the Buffer of the build for Node.
  "op-sqlite, with blobs as on a phone"(file) {
    const database = drivers["op-sqlite"](file);
    const convert = (row) => ("value" in row ? { ...row, value: toArrayBuffer(row.value) } : row);
    return { executeSync: (...query) => ({ rows: database.executeSync(...query).rows.map(convert) }) };
  },
};

describe.each(Object.entries(drivers))("%s", (_, connect) => {
  const shared = newFile();
  testStore(
    ...[connect(shared), connect(shared)].map((database) => (namespace) => SqliteStore.open(database, { namespace })),
  );

  test("reports a locked database as busy, and carries on", async () => {
    const file = newFile();
    const store = await SqliteStore.open(connect(file), { busyTimeout: 20 });
    const rival = new Database(file);
    rival.exec("BEGIN IMMEDIATE");
    await fails(store.commit(change({ a: "1" })), "STORE_BUSY");
    rival.exec("COMMIT");
    await put(store, { a: "2" }, { a: null });
    assert.deepEqual(await read(await SqliteStore.open(rival), "a"), ["2"]);
  });

  test("reports a file that is no database as damaged", async () => {
    const file = newFile();
    writeFileSync(file, "not a database ".repeat(100));
    await fails(SqliteStore.open(connect(file)), "STORE_CORRUPTED");
  });
});
