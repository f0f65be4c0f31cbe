import { propertyOf } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import { storeError } from "./common.js";

/** What the store needs of a `Pool` of pg. */
export interface PostgresPool {
  /** Tells a pool from a single `Client`, on which the transactions of overlapping calls would run together. */
  readonly totalCount: number;
  connect(): Promise<PostgresClient>;
}

interface PostgresClient {
  query(sql: string, parameters?: unknown[]): Promise<{ rows: unknown[] }>;
  on(event: "error", listener: () => void): unknown;
  removeListener(event: "error", listener: () => void): unknown;
  release(destroy: boolean): void;
}

export type Query = (sql: string, parameters?: unknown[]) => Promise<unknown[]>;

/** How long a machine that vanishes in mid-commit can keep the others waiting. */
const IDLE_TIMEOUT = "30s";

const LOCK_NOT_AVAILABLE = "55P03";
const DEADLOCK_DETECTED = "40P01";

function failure(error: unknown): OlmError {
  if (error instanceof OlmError) return error;
  const state = propertyOf(error, "code");
  const isBusy = state === LOCK_NOT_AVAILABLE || state === DEADLOCK_DETECTED;
  return storeError(isBusy ? "STORE_BUSY" : "STORE_FAILED", "PostgreSQL", error);
}

/** Runs `work` on one connection of the pool, and leaves no setting, lock or transaction behind on it. */
export async function withConnection<T>(pool: PostgresPool, work: (query: Query) => Promise<T>): Promise<T> {
  const client = await pool.connect().catch((error: unknown) => {
    throw failure(error);
  });
  let broken = false;
  // A borrowed client that loses its connection emits "error", which ends the process if nothing listens.
  const onError = () => {
    broken = true;
  };
  client.on("error", onError);
  try {
    return await work(async (sql, parameters) => (await client.query(sql, parameters)).rows);
  } catch (error) {
    // Closing the connection rolls back whatever state it is in, even with a timed-out query still running.
    broken = true;
    throw failure(error);
  } finally {
    client.removeListener("error", onError);
    client.release(broken);
  }
}

/** Runs `work` in a durable transaction, in which each statement sees all that was committed before it started. */
export function inTransaction<T>(
  pool: PostgresPool,
  busyTimeout: number,
  work: (query: Query) => Promise<T>,
): Promise<T> {
  return withConnection(pool, async (query) => {
    // Every synchronous_commit but "off" flushes to disk, and the owner's choice about replicas stands.
    await query(`BEGIN ISOLATION LEVEL READ COMMITTED;
      SET LOCAL lock_timeout = ${busyTimeout};
      SET LOCAL idle_in_transaction_session_timeout = '${IDLE_TIMEOUT}';
      SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'`);
    const result = await work(query);
    // Even an error that the server sent proves nothing: it can be shut down between its flush and its answer.
    await query("COMMIT").catch((error: unknown) => {
      throw storeError("STORE_OUTCOME_UNKNOWN", "PostgreSQL", error);
    });
    return result;
  });
}
