import { propertyOf } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import type { PostgresPool } from "../../storage/adapters/postgres-connection.js";
import { optionalText, text, wholeNumber } from "../fields.js";
import type { Table } from "../source.js";

/** What is needed of a `Database` of better-sqlite3 or `bun:sqlite`, or a `DatabaseSync` of `node:sqlite`. */
export interface SqliteSource {
  prepare(sql: string): {
    run(): unknown;
    all(...parameters: string[]): unknown[];
    iterate(...parameters: string[]): Iterable<unknown>;
  };
}

/** One snapshot of a database. A statement has at most one parameter, written `?`. */
export interface Sql {
  /** Empty if there is no such table. */
  columns(table: string): Promise<string[]>;
  all(sql: string, ...parameters: string[]): Promise<unknown[]>;
  /** Holds a page of rows at most. */
  stream(sql: string, ...parameters: string[]): AsyncIterable<unknown> | Iterable<unknown>;
  close(): Promise<void>;
}

const PAGE_SIZE = 500;

const names = (rows: unknown[]) => rows.map((row) => text(row, "name"));

export function readSqlite(database: SqliteSource): Sql {
  database.prepare("BEGIN").run();
  // Node 22 finalises a statement that is collected, even while it is being iterated.
  const inUse = new Set<unknown>();
  const all = (sql: string, ...parameters: string[]) => Promise.resolve(database.prepare(sql).all(...parameters));
  return {
    columns: async (table) => names(await all("SELECT name FROM pragma_table_info(?)", table)),
    all,
    stream(sql, ...parameters) {
      const statement = database.prepare(sql);
      inUse.add(statement);
      return statement.iterate(...parameters);
    },
    close() {
      try {
        database.prepare("ROLLBACK").run();
      } catch {
        // After an I/O error SQLite has ended the transaction itself, and that error is the one to report.
      }
      return Promise.resolve();
    },
  };
}

const lastTurns = new WeakMap<PostgresPool, Promise<unknown>>();

/**
 * A source holds its connection while the target, perhaps on the same pool, waits for another. If sources could take
 * them all, every migration would wait for ever: so one pool serves one source at a time, and must have one to spare.
 */
export function withPoolLock<T>(pool: PostgresPool, work: () => Promise<T>): Promise<T> {
  if (Number(propertyOf(propertyOf(pool, "options"), "max")) < 2) {
    throw new OlmError("INVALID_ARGUMENT", "The source's pool must allow at least 2 connections: raise its max");
  }
  const turn = (lastTurns.get(pool) ?? Promise.resolve()).then(work, work);
  lastTurns.set(pool, turn);
  return turn;
}

export async function readPostgres(pool: PostgresPool): Promise<Sql> {
  const client = await pool.connect();
  // Without a listener, a lost connection ends the process. The next query reports it.
  client.on("error", () => undefined);
  const all = async (sql: string, ...parameters: string[]) =>
    (await client.query(sql.replace("?", "$$1"), parameters)).rows;
  // Closing the connection ends the transaction, whatever state it is in.
  const close = () => {
    client.release(true);
    return Promise.resolve();
  };
  await all("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").catch(async (error: unknown) => {
    await close();
    throw error;
  });
  return {
    columns: async (table) =>
      names(
        await all("SELECT attname AS name FROM pg_attribute WHERE attrelid = to_regclass(?) AND attnum > 0", table),
      ),
    all,
    async *stream(sql, ...parameters) {
      await all(`DECLARE pages NO SCROLL CURSOR FOR ${sql}`, ...parameters);
      for (let page; (page = await all(`FETCH ${PAGE_SIZE} FROM pages`)).length > 0;) yield* page;
      await all("CLOSE pages");
    },
    close,
  };
}

interface Query extends Pick<Table, "kind" | "name" | "read"> {
  readonly select?: string;
  /** All that follows `FROM`, with one parameter at most. Default: an account's rows of the table `name`. */
  readonly from?: string;
  readonly orderBy?: string;
}

export async function sqlTable(sql: Sql, parameter: string | undefined, query: Query): Promise<Table> {
  const { select = "*", from = `${query.name} WHERE account_id = ?` } = query;
  const order = query.orderBy === undefined ? "" : ` ORDER BY ${query.orderBy}`;
  const parameters = parameter === undefined ? [] : [parameter];
  const [total] = await sql.all(`SELECT count(*) AS count FROM ${from}`, ...parameters);
  return {
    ...query,
    count: wholeNumber(total, "count"),
    rows: () => sql.stream(`SELECT ${select} FROM ${from}${order}`, ...parameters),
    sessionId: (row) => propertyOf(row, "session_id"),
  };
}

/** The one row of `accounts` that is meant. A row goes by its `label`, and by its device id if that is unique. */
export function chooseAccount(
  accounts: unknown[],
  wanted: string | undefined,
  label: (row: unknown) => string,
): unknown {
  const labelled = accounts.filter((row) => wanted === undefined || label(row) === wanted);
  const matches = labelled.length > 0 ? labelled : accounts.filter((row) => optionalText(row, "device_id") === wanted);
  if (matches.length === 1) return matches[0];
  if (accounts.length === 0) throw new OlmError("UNKNOWN_SOURCE", "The source holds no account");
  const choices = accounts.map((row) => JSON.stringify(label(row))).join(", ");
  const problem = matches.length === 0 ? "no such account" : "several accounts";
  throw new OlmError("INVALID_ARGUMENT", `The source holds ${problem}: choose with the account option from ${choices}`);
}
