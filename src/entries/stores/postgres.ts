export type { SqlStoreOptions } from "../../storage/adapters/common.js";
export type { PostgresPool } from "../../storage/adapters/postgres-connection.js";
export { PostgresStore } from "../../storage/adapters/postgres.js";
