import { sleep } from "../../crypto/async/event-loop.js";
import { propertyOf } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import { storeError } from "./common.js";

export type SqliteValue = string | number | Uint8Array;

/** What the store needs of a `Database` of better-sqlite3 or `bun:sqlite`, or a `DatabaseSync` of `node:sqlite`. */
export interface SqliteDatabase {
  prepare(sql: string): SqliteStatement;
  /** Bun only, where any other statement would keep the file open after `close()`. */
  query?(sql: string): SqliteStatement;
}

interface SqliteStatement {
  run(...parameters: SqliteValue[]): unknown;
  all(...parameters: SqliteValue[]): unknown[];
  finalize?(): void;
}

const MAX_PAUSE_MS = 16;

/** better-sqlite3 and Bun give a result code's name, and Node its number, whose low byte is the primary code. */
function hasResultCode(error: unknown, name: string, number: number): boolean {
  const errcode = propertyOf(error, "errcode");
  return typeof errcode === "number" ? (errcode & 0xff) === number : String(propertyOf(error, "code")).startsWith(name);
}

const isBusy = (error: unknown) => hasResultCode(error, "SQLITE_BUSY", 5) || hasResultCode(error, "SQLITE_LOCKED", 6);
const isDamage = (error: unknown) =>
  hasResultCode(error, "SQLITE_CORRUPT", 11) || hasResultCode(error, "SQLITE_NOTADB", 26);

/** Statements, transactions and waiting for locks, the same on every synchronous driver. */
export class SqliteConnection {
  readonly #database: SqliteDatabase;
  readonly #busyTimeout: number;
  readonly #statements = new Map<string, SqliteStatement>();

  constructor(database: SqliteDatabase, busyTimeout: number) {
    this.#database = database;
    this.#busyTimeout = busyTimeout;
  }

  /** Prepares `sql` the first time only. */
  statement(sql: string): SqliteStatement {
    const statement = this.#statements.get(sql) ?? this.#database.query?.(sql) ?? this.#database.prepare(sql);
    this.#statements.set(sql, statement);
    return statement;
  }

  /** Lends `use` a statement that is not worth keeping. */
  once<T>(sql: string, use: (statement: SqliteStatement) => T): T {
    const statement = this.#database.prepare(sql);
    try {
      return use(statement);
    } finally {
      statement.finalize?.();
    }
  }

  /** Runs `work` on one snapshot. */
  read<T>(work: () => T): Promise<T> {
    return this.whenFree(() => this.#transaction("BEGIN", work));
  }

  /** Runs `work` under the write lock, taken first so that what it reads stays true until it commits. */
  write<T>(work: () => T): Promise<T> {
    return this.whenFree(() => this.#transaction("BEGIN IMMEDIATE", work));
  }

  /** Repeats `attempt` while the database is locked. Two of the three drivers do not wait unless told to. */
  async whenFree<T>(attempt: () => T): Promise<T> {
    const start = Date.now();
    for (let pause = 1; ; pause = Math.min(2 * pause, MAX_PAUSE_MS)) {
      try {
        return attempt();
      } catch (error) {
        if (error instanceof OlmError) throw error;
        if (!isBusy(error)) throw storeError(isDamage(error) ? "STORE_CORRUPTED" : "STORE_FAILED", "SQLite", error);
        if (Date.now() - start >= this.#busyTimeout) throw storeError("STORE_BUSY", "SQLite", error);
      }
      await sleep(pause);
    }
  }

  /** Synchronous from end to end, so that no other user of the handle can get inside the transaction. */
  #transaction<T>(begin: "BEGIN" | "BEGIN IMMEDIATE", work: () => T): T {
    // Outside the try: if the caller has a transaction open, this fails, and that one is not ours to roll back.
    this.statement(begin).run();
    let committing = false;
    try {
      const result = work();
      committing = begin === "BEGIN IMMEDIATE";
      this.statement("COMMIT").run();
      return result;
    } catch (error) {
      this.#rollBack();
      // A busy COMMIT has written nothing. After an I/O error, what it wrote may come back with the next recovery.
      throw committing && !isBusy(error) ? storeError("STORE_OUTCOME_UNKNOWN", "SQLite", error) : error;
    }
  }

  #rollBack(): void {
    try {
      this.statement("ROLLBACK").run();
    } catch {
      // SQLite has rolled back by itself, as it may after a full disk or an I/O error.
    }
  }
}
