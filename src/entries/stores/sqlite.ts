/**
 * A store for one machine or phone. docs/reference/stores.md#sqlite has an example.
 * @module
 */
export type { SqlStoreOptions } from "../../storage/adapters/common.js";
export type { SqliteDatabase } from "../../storage/adapters/sqlite-connection.js";
export type { ExpoSqliteDatabase, OpSqliteDatabase } from "../../storage/adapters/sqlite-react-native.js";
export { SqliteStore } from "../../storage/adapters/sqlite.js";
