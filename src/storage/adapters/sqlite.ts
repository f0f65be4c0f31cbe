import type { Bytes } from "../../encoding/bytes.js";
import { Opaque } from "../../state/opaque.js";
import { checkCommit, checkKeys, pageRange } from "./arguments.js";
import type { Commit, CommitResult, Page, Store, StoredRecord } from "../store.js";
import { invalidArgument, propertyOf } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import { INTERNAL, requireFactory } from "../../state/internal.js";
import {
  busyTimeoutOf,
  checkLayout,
  LAYOUT_VERSION,
  namespaceOf,
  newVersion,
  recordOf,
  type SqlStoreOptions,
} from "./common.js";
import { SqliteConnection, type SqliteDatabase } from "./sqlite-connection.js";
import { fromReactNative, type ExpoSqliteDatabase, type OpSqliteDatabase } from "./sqlite-react-native.js";

// With rowids, new values are appended, and keys in random order scatter writes over the small index alone.
const CREATE_TABLES = [
  "CREATE TABLE olm_ts_layout (version INTEGER NOT NULL)",
  `INSERT INTO olm_ts_layout VALUES (${LAYOUT_VERSION})`,
  `CREATE TABLE olm_ts_records (
    namespace TEXT NOT NULL, key TEXT NOT NULL, version TEXT NOT NULL, value BLOB NOT NULL,
    PRIMARY KEY (namespace, key))`,
];
const FIND_LAYOUT = "SELECT name FROM sqlite_master WHERE name = 'olm_ts_layout'";
const GET_LAYOUT = "SELECT CAST(version AS TEXT) AS version FROM olm_ts_layout";
const GET = "SELECT key, version, value FROM olm_ts_records WHERE namespace = ? AND key = ?";
const GET_VERSION = "SELECT version FROM olm_ts_records WHERE namespace = ? AND key = ?";
const LIST = `SELECT key, version, value FROM olm_ts_records
  WHERE namespace = ? AND key >= ? AND key < ? ORDER BY key LIMIT ?`;
// Some versions of node:sqlite bind an empty array as NULL.
const PUT = `INSERT INTO olm_ts_records (namespace, key, version, value) VALUES (?, ?, ?, coalesce(?, x''))
  ON CONFLICT (namespace, key) DO UPDATE SET version = excluded.version, value = excluded.value`;
const DELETE = "DELETE FROM olm_ts_records WHERE namespace = ? AND key = ?";

const execute = (connection: SqliteConnection, sql: string) => connection.once(sql, (statement) => statement.run());

/** Whether the tables exist. Throws if they are not ones that this release may use. */
function hasTables(connection: SqliteConnection): boolean {
  if (connection.statement(FIND_LAYOUT).all().length === 0) return false;
  checkLayout(connection.statement(GET_LAYOUT).all());
  return true;
}

function makeDurable(connection: SqliteConnection): void {
  const firstRow = (sql: string) => connection.once(sql, (statement) => statement.all()[0]);
  // The journal mode belongs to the file: in one that holds anything, the owner's choice stands.
  const isEmpty = firstRow("SELECT name FROM sqlite_master LIMIT 1") === undefined;
  const mode = propertyOf(firstRow(isEmpty ? "PRAGMA journal_mode = WAL" : "PRAGMA journal_mode"), "journal_mode");
  if ((mode === "off" || mode === "memory") && propertyOf(firstRow("PRAGMA database_list"), "file") !== "") {
    throw new OlmError("INVALID_ARGUMENT", `With journal_mode = ${mode}, a crash can destroy the database: use WAL`);
  }
  // Without WAL, a commit is the removal of the journal, which only EXTRA flushes.
  execute(connection, `PRAGMA synchronous = ${mode === "wal" ? "FULL" : "EXTRA"}`);
  // On macOS, a plain fsync leaves the data in the drive's cache.
  execute(connection, "PRAGMA fullfsync = ON");
  // Spent ratchet keys should not linger in free pages.
  firstRow("PRAGMA secure_delete = ON");
}

/** A store in a SQLite database, which the processes of one machine may share. */
export class SqliteStore extends Opaque implements Store {
  readonly #connection: SqliteConnection;
  readonly #namespace: string;

  private constructor(token: symbol, connection: SqliteConnection, namespace: string) {
    super();
    requireFactory(token, "SqliteStore", "await SqliteStore.open");
    this.#connection = connection;
    this.#namespace = namespace;
  }

  /**
   * Opens a store on a handle of better-sqlite3, `node:sqlite`, `bun:sqlite`, expo-sqlite or op-sqlite, which stays
   * yours to use and close. Creates its tables if need be, puts an empty database in WAL mode, and sets `synchronous`,
   * `fullfsync` and `secure_delete` on the handle.
   * @throws {OlmError} `STORE_FORMAT_TOO_NEW`, `STORE_CORRUPTED`, `STORE_BUSY`, `STORE_FAILED` or `INVALID_ARGUMENT`.
   */
  static async open(
    database: SqliteDatabase | ExpoSqliteDatabase | OpSqliteDatabase,
    options: SqlStoreOptions = {},
  ): Promise<SqliteStore> {
    if (!["prepare", "getAllSync", "executeSync"].some((name) => typeof propertyOf(database, name) === "function")) {
      const drivers = "better-sqlite3, node:sqlite, bun:sqlite, expo-sqlite or op-sqlite";
      throw invalidArgument("The database", `an open one of ${drivers}`, database);
    }
    const driver = "prepare" in database ? database : fromReactNative(database);
    const namespace = namespaceOf(options);
    const connection = new SqliteConnection(driver, busyTimeoutOf(options));
    const exists = await connection.read(() => hasTables(connection));
    await connection.whenFree(() => {
      makeDurable(connection);
    });
    if (!exists) {
      await connection.write(() => {
        // Another process may have won the race.
        if (!hasTables(connection)) for (const sql of CREATE_TABLES) execute(connection, sql);
      });
    }
    return new SqliteStore(INTERNAL, connection, namespace);
  }

  async get(keys: readonly string[]): Promise<(StoredRecord<Bytes> | undefined)[]> {
    checkKeys(keys);
    return this.#connection.read(() => {
      const get = this.#connection.statement(GET);
      return keys.map((key) => get.all(this.#namespace, key).map(recordOf)[0]);
    });
  }

  async list(prefix: string, page: Page): Promise<StoredRecord<Bytes>[]> {
    const { from, below } = pageRange(prefix, page);
    return this.#connection.read(() =>
      this.#connection.statement(LIST).all(this.#namespace, from, below, page.limit).map(recordOf),
    );
  }

  async commit(commit: Commit): Promise<CommitResult> {
    checkCommit(commit);
    const connection = this.#connection;
    return connection.write((): CommitResult => {
      // A newer release may have changed the tables since this one opened them.
      checkLayout(connection.statement(GET_LAYOUT).all());
      for (const [key, version] of commit.conditions) {
        const [row] = connection.statement(GET_VERSION).all(this.#namespace, key);
        if ((propertyOf(row, "version") ?? null) !== version) return { ok: false };
      }
      const version = newVersion();
      for (const [key, value] of commit.writes) {
        if (value === null) connection.statement(DELETE).run(this.#namespace, key);
        else connection.statement(PUT).run(this.#namespace, key, version, value);
      }
      return { ok: true, version };
    });
  }
}
