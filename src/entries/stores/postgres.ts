/**
 * A store for several machines. docs/reference/stores.md#postgresql has an example.
 * @module
 */
export type { SqlStoreOptions } from "../../storage/adapters/common.js";
export type { PostgresPool } from "../../storage/adapters/postgres-connection.js";
export { PostgresStore } from "../../storage/adapters/postgres.js";
