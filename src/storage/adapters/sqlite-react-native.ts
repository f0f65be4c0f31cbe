// React Native's two SQLite modules, in the shape of the other drivers. Only their synchronous calls are used, so that
// no other JavaScript can get inside one of our transactions.
import { propertyOf } from "../../encoding/arguments.js";
import type { SqliteDatabase, SqliteValue } from "./sqlite-connection.js";

/** What the store needs of expo-sqlite's `SQLiteDatabase`. */
export interface ExpoSqliteDatabase {
  getAllSync(sql: string, parameters: SqliteValue[]): unknown[];
}

/** What the store needs of op-sqlite's `DB`. */
export interface OpSqliteDatabase {
  executeSync(sql: string, parameters: SqliteValue[]): { rows: unknown[] };
}

/** SQLite's own words for its result codes. They are all that every platform of both modules passes on. */
const RESULT_CODES = [
  [/database (table |schema )?is locked/, 5],
  [/database disk image is malformed|malformed database schema/, 11],
  [/file is not a database/, 26],
] as const;

function withResultCode(error: unknown): unknown {
  const message = String(propertyOf(error, "message"));
  const errcode = RESULT_CODES.find(([words]) => words.test(message))?.[1];
  return errcode === undefined ? error : Object.assign(new Error(message, { cause: error }), { errcode });
}

/** op-sqlite gives a blob as an ArrayBuffer. */
function withBytes(row: unknown): unknown {
  const value = propertyOf(row, "value");
  return value instanceof ArrayBuffer ? Object.assign({}, row, { value: new Uint8Array(value) }) : row;
}

/** No statement is kept: an open one would stop the owner from closing its handle. */
export function fromReactNative(handle: ExpoSqliteDatabase | OpSqliteDatabase): SqliteDatabase {
  return {
    prepare(sql) {
      const all = (...parameters: SqliteValue[]) => {
        try {
          if ("getAllSync" in handle) return handle.getAllSync(sql, parameters);
          return handle.executeSync(sql, parameters).rows.map(withBytes);
        } catch (error) {
          throw withResultCode(error);
        }
      };
      return { all, run: all };
    },
  };
}
