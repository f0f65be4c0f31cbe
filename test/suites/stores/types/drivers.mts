// Compiled, never run: the drivers' own declarations fit the built package's, and other things do not.
import { DatabaseSync } from "node:sqlite";
import { Database as BunDatabase } from "bun:sqlite";
import Database from "better-sqlite3";
import { PostgresStore, type PostgresPool } from "olm-ts/stores/postgres";
import { SqliteStore, type SqliteDatabase } from "olm-ts/stores/sqlite";
import { Client, Pool } from "pg";

await SqliteStore.open(new Database("a.db"));
await SqliteStore.open(new DatabaseSync("a.db"), { namespace: "a" });
await SqliteStore.open(new BunDatabase("a.db"), { busyTimeout: 1 });
await PostgresStore.open(new Pool(), { namespace: "a" });

type Fits<Handle, Wanted> = Handle extends Wanted ? true : false;
export const misfits: [Fits<Client, PostgresPool>, Fits<Pool, SqliteDatabase>, Fits<DatabaseSync, PostgresPool>] = [
  false,
  false,
  false,
];
