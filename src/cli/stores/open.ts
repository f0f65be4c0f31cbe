// Opening one of our own stores by the name that the command is given: a SQLite file, or a PostgreSQL URL.
import { closeSync, existsSync, openSync, realpathSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { propertyOf } from "../../encoding/arguments.js";
import { holdsClient } from "../../migrate/detect.js";
import { checkNamespace } from "../../storage/adapters/arguments.js";
import { busyTimeoutOf } from "../../storage/adapters/common.js";
import { MemoryStore } from "../../storage/adapters/memory.js";
import { PostgresStore } from "../../storage/adapters/postgres.js";
import { SqliteConnection } from "../../storage/adapters/sqlite-connection.js";
import { SqliteStore } from "../../storage/adapters/sqlite.js";
import type { DeviceStore } from "../../storage/maintenance/sealed-store.js";
import { openHeader, requireHeader, withDeviceStore } from "../../storage/maintenance/sealed-store.js";
import { withoutSalt } from "../../storage/passphrase.js";
import type { Store } from "../../storage/store.js";
import { type Call, CommandError, usageError } from "../command.js";
import { fileError } from "../files.js";
import { type Key, NEW_PICKLE_KEY, openWith, PICKLE_KEY, readKey } from "../keys.js";
import { checkPostgresUrl, hasOurTables, isPostgresUrl, withPool } from "./postgres.js";
import { findDriver, isSqliteFile, type Sqlite, withReadOnly } from "./sqlite.js";

export interface StoreName {
  readonly name: string;
  readonly namespace: string | undefined;
}

/** `read` and `write` need a store to be there. `create` makes one, and `preview` stands an empty one in for it. */
export type Access = "read" | "write" | "create" | "preview";

export const STORE_HELP = "STORE is an SQLite file, or a postgres:// URL whose password is in PGPASSWORD or ~/.pgpass.";

/** Checks what can be checked before anything is opened or asked for. */
export function storeNamed(name: string, namespace: string | undefined): StoreName {
  if (isPostgresUrl(name)) checkPostgresUrl(name);
  checkNamespace(namespace ?? "");
  return { name, namespace };
}

/** What cannot be read is left for the reader of other input to report. */
export const isStoreName = async (name: string): Promise<boolean> =>
  isPostgresUrl(name) || isSqliteFile(name).catch(() => false);

export function isSameFile(a: string, b: string): boolean {
  if (!existsSync(a) || !existsSync(b)) return false;
  const [first, second] = [statSync(a, { bigint: true }), statSync(b, { bigint: true })];
  return first.dev === second.dev && first.ino === second.ino;
}

/** Refuses what is in the way of a new store. */
export async function checkTarget(to: string): Promise<void> {
  if (isPostgresUrl(to) || !existsSync(to)) return;
  const stats = statSync(to);
  if (stats.isDirectory()) throw usageError(`${to} is a folder: TO names the database file`);
  if (stats.size > 0 && !(await isSqliteFile(to))) {
    throw new CommandError("BAD_INPUT", `${to} is not an SQLite database, and is kept`);
  }
}

const noStore = (name: string) => new CommandError("BAD_INPUT", `${name} holds no store of olm-ts`);

/** Refuses another client's store, which `migrate *.db` would name as TO. */
async function hasTables(database: Sqlite, name: string, access: Access): Promise<boolean> {
  const tables = await new SqliteConnection(database, busyTimeoutOf({})).whenFree(() =>
    database.prepare("SELECT name FROM sqlite_master").all(),
  );
  if (tables.some((row) => propertyOf(row, "name") === "olm_ts_layout")) return true;
  if (tables.length === 0 || !(await holdsClient(database))) return false;
  const advice = access === "read" || access === "write" ? 'see "olm-ts migrate --help"' : "TO names the new store";
  throw new CommandError("BAD_INPUT", `${name} is another client's store, and is kept: ${advice}`);
}

/** Opening a store makes its tables, which only `create` may do. */
async function storeIf(isThere: boolean, name: string, access: Access, open: () => Promise<Store>): Promise<Store> {
  if (isThere || access === "create") return open();
  if (access === "preview") return new MemoryStore();
  throw noStore(name);
}

async function withSqlite<T>(path: string, access: Access, work: (database: Sqlite) => Promise<T>): Promise<T> {
  if ((access === "read" || access === "write") && !(await isSqliteFile(path))) throw noStore(path);
  const driver = await findDriver();
  // A store that is in use cannot be copied at one instant, and has the files that a reader would otherwise leave.
  const isInUse = access === "read" && existsSync(`${realpathSync(path)}-shm`);
  if (access === "preview" || (access === "read" && !isInUse)) return withReadOnly(driver, path, work);
  try {
    // SQLite would let everyone read a new file.
    if (!isInUse) closeSync(openSync(path, "a", 0o600));
  } catch (error) {
    throw fileError("write", path, error);
  }
  // As a full path, a name such as ":memory:" is a file like any other.
  const database = driver(resolve(path), isInUse);
  try {
    return await work(database);
  } finally {
    database.close();
  }
}

export async function withStore<T>(where: StoreName, access: Access, work: (store: Store) => Promise<T>): Promise<T> {
  const { name, namespace } = where;
  if (isPostgresUrl(name)) {
    return withPool(name, async (pool) =>
      work(await storeIf(await hasOurTables(pool), name, access, () => PostgresStore.open(pool, { namespace }))),
    );
  }
  if (access === "preview" && !existsSync(name)) return work(new MemoryStore());
  return withSqlite(name, access, async (database) => {
    const isThere = await hasTables(database, name, access);
    return work(await storeIf(isThere, name, access, () => SqliteStore.open(database, { namespace })));
  });
}

/** Asks for the key of a store that holds a device, and gives the reading of it that fits. */
export async function unlockStore(call: Call, store: Store): Promise<DeviceStore & { pickleKey: Uint8Array }> {
  await requireHeader(withoutSalt(store));
  return openWith(await readKey(call, PICKLE_KEY), (pickleKey) =>
    withDeviceStore({ store, pickleKey }, "The store", (found) => {
      openHeader(found.header, found.pickleKey).wipe();
      return Promise.resolve({ store, pickleKey });
    }),
  );
}

export async function readNewStoreKey(call: Call): Promise<Key> {
  const key = await readKey(call, NEW_PICKLE_KEY);
  if (key.bytes.length === 0) throw usageError("A store needs a pickle key: use 32 random bytes");
  return key;
}
