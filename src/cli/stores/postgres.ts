// Opening our store in PostgreSQL for the command.
import { propertyOf } from "../../encoding/arguments.js";
import { type PostgresPool, withConnection } from "../../storage/adapters/postgres-connection.js";
import { FIND_LAYOUT } from "../../storage/adapters/postgres.js";
import { CommandError, usageError } from "../command.js";

interface Pool extends PostgresPool {
  on(event: "error", listener: () => void): unknown;
  end(): Promise<void>;
}

const CONNECT_TIMEOUT_MS = 30_000;

export const isPostgresUrl = (name: string): boolean => /^postgres(ql)?:\/\//i.test(name);

/** Checked before the URL is used or shown. */
export function checkPostgresUrl(url: string): void {
  if (!/^[^/]*\/\/[^@:]*:.*@|[?&](ssl)?password=/is.test(url)) return;
  throw usageError("A password is never taken from an argument: set PGPASSWORD, or use ~/.pgpass");
}

const isPoolClass = (value: unknown): value is new (options: object) => Pool => typeof value === "function";

async function newPool(url: string): Promise<Pool> {
  // In a variable, so that neither the compiler nor a bundler looks for it.
  const name = "pg";
  const loaded: unknown = await import(name).catch(() => undefined);
  const PoolClass = propertyOf(propertyOf(loaded, "default"), "Pool");
  if (!isPoolClass(PoolClass)) throw new CommandError("BAD_MODULE", 'PostgreSQL needs a driver: run "npm install pg"');
  return new PoolClass({ connectionString: url, connectionTimeoutMillis: CONNECT_TIMEOUT_MS });
}

export async function withPool<T>(url: string, work: (pool: PostgresPool) => Promise<T>): Promise<T> {
  const pool = await newPool(url);
  // Without a listener, an idle connection that is lost ends the process. The next query reports it.
  pool.on("error", () => undefined);
  try {
    return await work(pool);
  } finally {
    await pool.end();
  }
}

export const hasOurTables = async (pool: PostgresPool): Promise<boolean> =>
  (await withConnection(pool, (query) => query(FIND_LAYOUT))).length > 0;
