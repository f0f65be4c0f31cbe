// Finding an SQLite driver, and reading a database file without leaving a trace beside it.
import { constants, existsSync, mkdtempSync, realpathSync, rmSync, statSync } from "node:fs";
import { chmod, copyFile, open } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { propertyOf } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import type { SqliteSource } from "../../migrate/databases/sql.js";
import type { SqliteDatabase } from "../../storage/adapters/sqlite-connection.js";
import { CommandError } from "../command.js";
import { fileError } from "../files.js";

export interface Sqlite {
  prepare(sql: string): ReturnType<SqliteDatabase["prepare"]> & ReturnType<SqliteSource["prepare"]>;
  close(): void;
}

export type Driver = (path: string, readOnly: boolean) => Sqlite;
type Constructor = new (path: string, options: object) => Sqlite;

const MAGIC = "SQLite format 3\0";
/** The header's byte that is 2 in WAL mode. */
const READ_VERSION = 19;
/** What may hold committed changes, or the means to undo a partial one. The `-shm` file is rebuilt from the first. */
const SUFFIXES = ["", "-wal", "-journal"];

const isConstructor = (value: unknown): value is Constructor => typeof value === "function";

async function driverIn(name: string, member: string, readOnlyOption: string): Promise<Driver | undefined> {
  try {
    const Database = propertyOf(await import(name), member);
    if (!isConstructor(Database)) return undefined;
    // A native addon loads only with its first database, and node:sqlite cannot iterate before Node 22.13.
    const probe = new Database(":memory:", {});
    probe.prepare("SELECT 1 WHERE 0").iterate()[Symbol.iterator]().next();
    probe.close();
    return (path, readOnly) => new Database(path, { [readOnlyOption]: readOnly });
  } catch {
    return undefined;
  }
}

export async function findDriver(): Promise<Driver> {
  // Node would print that its SQLite is experimental, which nobody who runs the command can act on.
  process.removeAllListeners("warning");
  const driver =
    (await driverIn("node:sqlite", "DatabaseSync", "readOnly")) ??
    (await driverIn("better-sqlite3", "default", "readonly"));
  if (driver) return driver;
  throw new CommandError(
    "BAD_MODULE",
    'SQLite is needed: use Node 22.13 or later, or run "npm install better-sqlite3@12"',
  );
}

/** The start of a regular file, and nothing of a pipe, which can be read only once. */
async function headerOf(path: string): Promise<Buffer> {
  try {
    if (!statSync(path).isFile()) return Buffer.alloc(0);
    const file = await open(path);
    return (await file.read(Buffer.alloc(100)).finally(() => file.close())).buffer;
  } catch (error) {
    throw fileError("read", path, error);
  }
}

export const isSqliteFile = async (path: string): Promise<boolean> =>
  (await headerOf(path)).toString("latin1").startsWith(MAGIC);

const stamp = (path: string): string =>
  SUFFIXES.map((suffix) => statSync(path + suffix, { throwIfNoEntry: false }))
    .map((stats) => stats && `${stats.size} ${stats.mtimeMs}`)
    .join();

/** Opens a private copy, on which SQLite is free to replay a log or undo a journal. */
async function withCopy<T>(driver: Driver, path: string, work: (database: Sqlite) => Promise<T>): Promise<T> {
  const real = realpathSync(path);
  let folder: string | undefined;
  let database: Sqlite | undefined;
  try {
    const before = stamp(real);
    try {
      folder = mkdtempSync(join(tmpdir(), "olm-ts-"));
      for (const suffix of SUFFIXES.filter((suffix) => existsSync(real + suffix))) {
        await copyFile(real + suffix, join(folder, `copy${suffix}`), constants.COPYFILE_FICLONE);
        await chmod(join(folder, `copy${suffix}`), 0o600);
      }
    } catch (error) {
      throw fileError(`make a working copy in ${tmpdir()} of`, path, error);
    }
    if (stamp(real) !== before) throw new OlmError("STORE_BUSY", `${path} is being written to: stop its program first`);
    database = driver(join(folder, "copy"), false);
    try {
      // This folds the log into the copy, which then needs no name: from here on, not even a kill leaves it behind.
      database.prepare("PRAGMA journal_mode = DELETE").all();
    } catch (cause) {
      throw new OlmError("STORE_CORRUPTED", `${path} cannot be read: ${String(propertyOf(cause, "message"))}`, {
        cause,
      });
    }
    if (process.platform !== "win32") rmSync(folder, { recursive: true });
    return await work(database);
  } finally {
    database?.close();
    if (folder !== undefined) rmSync(folder, { recursive: true, force: true });
  }
}

/** Even a read-only handle makes or changes files beside a database in WAL mode, and cannot get past a journal. */
export async function withReadOnly<T>(driver: Driver, path: string, work: (db: Sqlite) => Promise<T>): Promise<T> {
  const real = realpathSync(path);
  const isAlone = SUFFIXES.every((suffix) => suffix === "" || !existsSync(real + suffix));
  if (!isAlone || (await headerOf(path))[READ_VERSION] === 2) return withCopy(driver, path, work);
  const database = driver(real, true);
  try {
    return await work(database);
  } finally {
    database.close();
  }
}
