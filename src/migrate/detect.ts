import { callbackOf, invalidArgument, isRecord, propertyOf } from "../encoding/arguments.js";
import { OlmError } from "../errors.js";
import type { PostgresPool } from "../storage/adapters/postgres-connection.js";
import { hydrogen, isHydrogen } from "./clients/hydrogen/database.js";
import { dumpedLocalStorage, jsSdkLocalStorage, type LocalStorageSource } from "./clients/js-sdk/local-storage.js";
import { isJsSdkDatabase, jsSdkDatabase, jsSdkExport } from "./clients/js-sdk/database.js";
import { isMautrix, mautrix } from "./clients/mautrix/database.js";
import type { ReadBeside } from "./clients/nio/contacts.js";
import { isNio, nio } from "./clients/nio/database.js";
import { DATABASE_SUFFIX } from "./clients/rust-sdk/database-names.js";
import { isRustDatabase, rustDatabase, rustDump } from "./clients/rust-sdk/indexeddb.js";
import { isRustSqlite, rustSqlite } from "./clients/rust-sdk/sqlite.js";
import { pickleSource, type PickleStore } from "./clients/pickle-store.js";
import { dumpedStores, liveStores, type ObjectStores, openIfPresent } from "./databases/object-stores.js";
import { withPoolLock, readPostgres, readSqlite, type Sql, type SqliteSource } from "./databases/sql.js";
import { type Source, unreadable } from "./source.js";

/**
 * Where another client keeps a device. The content tells which client it is.
 *
 * `account` chooses among several in one database. It is a device id, mautrix-go's `account_id`, or matrix-nio's `<user
 * id>_<device id>`.
 */
export type Location =
  /** The name of a database of matrix-js-sdk, Hydrogen or the Rust SDK, or the Rust SDK's prefix. */
  | { readonly indexedDb: string }
  /** matrix-js-sdk's. */
  | { readonly localStorage: LocalStorageSource }
  /** Parsed JSON: a device that matrix-js-sdk exported, or a dump of IndexedDB or localStorage. */
  | { readonly json: unknown }
  /** A database of the Rust SDK, matrix-nio or mautrix-go, on a handle that nothing else uses meanwhile. */
  | {
      readonly sqlite: SqliteSource;
      readonly account?: string | undefined;
      /** For the files in which matrix-nio's default store keeps its trust in devices. */
      readonly readBeside?: ReadBeside | undefined;
    }
  /** A database of mautrix-go. The pool must allow two connections, of which one is held throughout. */
  | { readonly postgres: PostgresPool; readonly account?: string | undefined };

function unknownSource(problem: string): never {
  throw new OlmError("UNKNOWN_SOURCE", problem);
}

async function inObjectStores(stores: ObjectStores): Promise<PickleStore | undefined> {
  if (isHydrogen(stores)) return hydrogen(stores);
  return isJsSdkDatabase(stores) ? jsSdkDatabase(stores) : undefined;
}

async function inJson(json: unknown): Promise<Source> {
  if (isRecord(json)) {
    const rust = await rustDump(json);
    if (rust) return rust;
    const store =
      jsSdkExport(json) ?? (await inObjectStores(dumpedStores(json))) ?? jsSdkLocalStorage(dumpedLocalStorage(json));
    if (store) return pickleSource(store);
  }
  return unknownSource(
    "The source is neither a device that matrix-js-sdk exported, nor a dump of its IndexedDB or localStorage, " +
      "nor a dump of the IndexedDB of Hydrogen or the Rust SDK, as parsed JSON",
  );
}

/** A Rust SDK store also goes by its prefix. */
async function openNamed(name: string): Promise<IDBDatabase> {
  const database = (await openIfPresent(name)) ?? (await openIfPresent(name + DATABASE_SUFFIX));
  return database ?? unknownSource(`There is no IndexedDB database named ${JSON.stringify(name)}`);
}

async function inIndexedDb(database: IDBDatabase): Promise<Source> {
  if (isRustDatabase(database)) return rustDatabase(database, database.version);
  const store = await inObjectStores(liveStores(database));
  if (store) return pickleSource(store);
  return unknownSource("The IndexedDB database is neither matrix-js-sdk's crypto store, Hydrogen's nor the Rust SDK's");
}

async function inSql(sql: Sql, account: string | undefined, readBeside?: ReadBeside): Promise<Source> {
  if (await isMautrix(sql)) return pickleSource(await mautrix(sql, account));
  if (await isNio(sql)) return pickleSource(await nio(sql, account, readBeside));
  return unknownSource("The source database has neither the tables of matrix-nio, of mautrix-go nor of the Rust SDK");
}

async function inSqlite(sql: Sql, account: string | undefined, readBeside?: ReadBeside): Promise<Source> {
  if (await isRustSqlite(sql)) return rustSqlite(sql, account);
  if ((await sql.all("SELECT name FROM sqlite_master LIMIT 1")).length > 0) return inSql(sql, account, readBeside);
  return unknownSource("The source database has no tables: it is empty, or has been parted from its -wal file");
}

/** Whether a database has the tables of a client that can be migrated from. */
export async function holdsClient(database: SqliteSource): Promise<boolean> {
  const sql = readSqlite(database);
  try {
    return (await isMautrix(sql)) || (await isNio(sql)) || (await isRustSqlite(sql));
  } finally {
    await sql.close();
  }
}

const hasMethod = (name: string) => (value: unknown) => typeof propertyOf(value, name) === "function";

const EXPECTED: readonly [name: string, expected: string, test: (value: unknown) => boolean][] = [
  ["indexedDb", "the name of a database", (value) => typeof value === "string"],
  ["localStorage", "an object with length, key and getItem", hasMethod("getItem")],
  ["json", "parsed JSON", (value) => value !== undefined],
  ["sqlite", "an open database of better-sqlite3, node:sqlite or bun:sqlite", hasMethod("prepare")],
  ["postgres", "a Pool of pg", (value) => typeof propertyOf(value, "totalCount") === "number"],
];

function checkLocation(location: object): void {
  const [named, ...others] = EXPECTED.filter(([name]) => name in location);
  if (!named || others.length > 0) {
    throw new OlmError("INVALID_ARGUMENT", `The source must have one of ${EXPECTED.map(([name]) => name).join(", ")}`);
  }
  callbackOf(location, "readBeside");
  const [name, expected, test] = named;
  if (!test(propertyOf(location, name)))
    throw invalidArgument(`The source's ${name}`, expected, propertyOf(location, name));
}

async function withOpened<T>(location: Location, work: (source: Source) => Promise<T>): Promise<T> {
  let opened: { close(): unknown } | undefined;
  const fail = (error: unknown) => Promise.reject(unreadable(error));
  const detect = async (): Promise<Source> => {
    if ("json" in location) return inJson(location.json);
    if ("sqlite" in location)
      return inSqlite((opened = readSqlite(location.sqlite)), location.account, location.readBeside);
    if ("postgres" in location) return inSql((opened = await readPostgres(location.postgres)), location.account);
    if ("localStorage" in location) {
      const store = jsSdkLocalStorage(location.localStorage);
      return pickleSource(store ?? unknownSource("localStorage holds no matrix-js-sdk account"));
    }
    return inIndexedDb((opened = await openNamed(location.indexedDb)));
  };
  try {
    const source = await detect().catch(fail);
    return await work({ unlock: (secret) => source.unlock(secret).catch(fail) });
  } finally {
    await opened?.close();
  }
}

/** Finds out whose store is at `location`, and holds it open for reading while `work` runs. */
export async function withSource<T>(location: Location, work: (source: Source) => Promise<T>): Promise<T> {
  checkLocation(location);
  const open = () => withOpened(location, work);
  return "postgres" in location ? withPoolLock(location.postgres, open) : open();
}
