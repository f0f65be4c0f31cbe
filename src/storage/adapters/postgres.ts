import { Opaque } from "../../state/opaque.js";
import { checkCommit, checkKeys, pageRange } from "./arguments.js";
import type { Commit, CommitResult, Page, Store, StoredRecord } from "../store.js";
import { isBytes, invalidArgument, propertyOf } from "../../encoding/arguments.js";
import { concatBytes, equalBytes, type Bytes } from "../../encoding/bytes.js";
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
import { inTransaction, withConnection, type PostgresPool, type Query } from "./postgres-connection.js";

// CREATE TABLE IF NOT EXISTS fails when two sessions race, so they queue. The number is "olm-ts" in ASCII.
const CREATE_LAYOUT = `SELECT pg_advisory_xact_lock(x'6f6c6d2d7473'::bigint);
  CREATE TABLE IF NOT EXISTS olm_ts_layout (version integer NOT NULL PRIMARY KEY);
  INSERT INTO olm_ts_layout SELECT ${LAYOUT_VERSION} WHERE NOT EXISTS (SELECT FROM olm_ts_layout)`;
// "C" sorts by character code, whatever the locale of the database.
const CREATE_TABLES = `CREATE TABLE IF NOT EXISTS olm_ts_namespaces (namespace text COLLATE "C" PRIMARY KEY);
  CREATE TABLE IF NOT EXISTS olm_ts_records (
    namespace text COLLATE "C", key text COLLATE "C", version text NOT NULL, value bytea NOT NULL,
    PRIMARY KEY (namespace, key))`;
export const FIND_LAYOUT = "SELECT WHERE to_regclass('olm_ts_layout') IS NOT NULL";
const GET_LAYOUT = "SELECT version::text FROM olm_ts_layout";

// The planner takes a device that it has no statistics on for a tiny one, and would read all its records at each
// call. So keys are looked up one by one in subqueries, which LIMIT keeps apart, and a page may not be sorted.
const GET = `SELECT record.* FROM unnest($2::text[]) AS wanted (key), LATERAL (
  SELECT key, version, value FROM olm_ts_records WHERE namespace = $1 AND key = wanted.key LIMIT 1) AS record`;
const BEGIN_LIST = "BEGIN ISOLATION LEVEL READ COMMITTED READ ONLY; SET LOCAL enable_sort = off";
const LIST = `SELECT key, version, value FROM olm_ts_records
  WHERE namespace = $1 AND key >= $2 AND key < $3 ORDER BY key LIMIT $4`;

// Locks on records could not cover absent keys, and could deadlock. So the commits of a namespace queue on its one
// row, which ON CONFLICT locks even though it updates nothing. Other namespaces do not wait.
const LOCK_AND_GET_LAYOUT = `WITH locked AS (
    INSERT INTO olm_ts_namespaces VALUES ($1)
    ON CONFLICT (namespace) DO UPDATE SET namespace = excluded.namespace WHERE false)
  ${GET_LAYOUT}`;

// A statement of its own, so that its snapshot is taken after the lock. It returns a row if the conditions held.
const APPLY = `WITH held AS (
    SELECT WHERE NOT EXISTS (
      SELECT FROM unnest($2::text[], $3::text[]) AS expected (key, version)
      WHERE expected.version IS DISTINCT FROM
        (SELECT version FROM olm_ts_records WHERE namespace = $1 AND key = expected.key))
  ), deleted AS (
    DELETE FROM olm_ts_records WHERE ctid = ANY (ARRAY(
      SELECT (SELECT ctid FROM olm_ts_records WHERE namespace = $1 AND key = gone.key)
      FROM held, unnest($4::text[]) AS gone (key)))
  ), written AS (
    INSERT INTO olm_ts_records (namespace, key, version, value)
    SELECT $1, put.key, $5::text, substr($6::bytea, put.start + 1, put.length)
    FROM held, unnest($7::text[], $8::integer[], $9::integer[]) AS put (key, start, length)
    ON CONFLICT (namespace, key) DO UPDATE SET version = excluded.version, value = excluded.value
  )
  SELECT FROM held`;

/** The parameters of `APPLY`. The values travel as one run of bytes, since pg would send an array of them as hex. */
function parametersOf(namespace: string, { conditions, writes }: Commit, version: string): unknown[] {
  const deleted: string[] = [];
  const puts: { key: string; value: Uint8Array; start: number }[] = [];
  let length = 0;
  for (const [key, value] of writes) {
    if (value === null) deleted.push(key);
    else puts.push({ key, value, start: length });
    length += value?.length ?? 0;
  }
  const bytes = concatBytes(puts.map(({ value }) => value));
  const columns = [puts.map(({ key }) => key), puts.map(({ start }) => start), puts.map(({ value }) => value.length)];
  return [namespace, [...conditions.keys()], [...conditions.values()], deleted, version, bytes, ...columns];
}

/** pg.native cuts a parameter at its first zero byte without a word, which would overwrite records with rubbish. */
async function checkCarriesBytes(query: Query): Promise<void> {
  const probe = Uint8Array.of(1, 0, 255);
  const echo = propertyOf((await query("SELECT $1::bytea AS echo", [probe]))[0], "echo");
  if (isBytes(echo) && equalBytes(echo, probe)) return;
  throw new OlmError("INVALID_ARGUMENT", "The pool alters bytes: use pg's JavaScript client and its own bytea parser");
}

/** Whether the tables exist. Throws if they are not ones that this release may use. */
async function hasTables(query: Query): Promise<boolean> {
  if ((await query(FIND_LAYOUT)).length === 0) return false;
  checkLayout(await query(GET_LAYOUT));
  return true;
}

async function createTables(query: Query): Promise<void> {
  await query(CREATE_LAYOUT);
  checkLayout(await query(GET_LAYOUT));
  await query(CREATE_TABLES);
}

/** A store in a PostgreSQL database, which many devices on many machines may share. */
export class PostgresStore extends Opaque implements Store {
  readonly #pool: PostgresPool;
  readonly #namespace: string;
  readonly #busyTimeout: number;

  private constructor(token: symbol, pool: PostgresPool, options: SqlStoreOptions) {
    super();
    requireFactory(token, "PostgresStore", "await PostgresStore.open");
    this.#pool = pool;
    this.#namespace = namespaceOf(options);
    this.#busyTimeout = busyTimeoutOf(options);
  }

  /**
   * Opens a store on a `Pool` of pg, which stays yours to use and end. Creates its tables, in the first schema of
   * the search path, if need be. A store holds a connection only during a call.
   * @throws {OlmError} `STORE_FORMAT_TOO_NEW`, `STORE_CORRUPTED`, `STORE_BUSY`, `STORE_FAILED` or `INVALID_ARGUMENT`.
   */
  static async open(pool: PostgresPool, options: SqlStoreOptions = {}): Promise<PostgresStore> {
    if (typeof propertyOf(pool, "totalCount") !== "number") {
      throw invalidArgument("The pool", "a Pool of pg, not a Client or a connection string", pool);
    }
    const store = new PostgresStore(INTERNAL, pool, options);
    await withConnection(pool, checkCarriesBytes);
    if (!(await withConnection(pool, hasTables))) await inTransaction(pool, store.#busyTimeout, createTables);
    return store;
  }

  async get(keys: readonly string[]): Promise<(StoredRecord<Bytes> | undefined)[]> {
    checkKeys(keys);
    const rows = await withConnection(this.#pool, (query) => query(GET, [this.#namespace, keys]));
    const found = new Map(rows.map((row) => [propertyOf(row, "key"), row]));
    return keys.map((key) => (found.has(key) ? recordOf(found.get(key)) : undefined));
  }

  async list(prefix: string, page: Page): Promise<StoredRecord<Bytes>[]> {
    const { from, below } = pageRange(prefix, page);
    const rows = await withConnection(this.#pool, async (query) => {
      await query(BEGIN_LIST);
      const found = await query(LIST, [this.#namespace, from, below, page.limit]);
      await query("COMMIT");
      return found;
    });
    return rows.map(recordOf);
  }

  async commit(commit: Commit): Promise<CommitResult> {
    checkCommit(commit);
    const version = newVersion();
    const parameters = parametersOf(this.#namespace, commit, version);
    return inTransaction(this.#pool, this.#busyTimeout, async (query): Promise<CommitResult> => {
      // A newer release may have changed the tables since this one opened them.
      checkLayout(await query(LOCK_AND_GET_LAYOUT, [this.#namespace]));
      return (await query(APPLY, parameters)).length === 0 ? { ok: false } : { ok: true, version };
    });
  }
}
