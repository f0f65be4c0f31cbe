import { platformRandom } from "../../crypto/random.js";
import type { Bytes } from "../../encoding/bytes.js";
import { checkNamespace } from "./arguments.js";
import type { StoredRecord } from "../store.js";
import { isBytes, optionOf, propertyOf, requireString } from "../../encoding/arguments.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { OlmError } from "../../errors.js";

/** The version of the tables. What the records hold has a version of its own, which no store looks at. */
export const LAYOUT_VERSION = 1;

export interface StoreOptions {
  /** Keeps devices that share a database apart: up to 512 printable ASCII characters. Default: `""`. */
  readonly namespace?: string | undefined;
}

export interface SqlStoreOptions extends StoreOptions {
  /** How many milliseconds a call waits for another connection's lock before `STORE_BUSY`. Default: 10,000. */
  readonly busyTimeout?: number | undefined;
}

export function namespaceOf(options: StoreOptions): string {
  const given = optionOf(options, "namespace");
  const namespace = given === undefined ? "" : requireString(given, "options.namespace");
  checkNamespace(namespace);
  return namespace;
}

export function busyTimeoutOf({ busyTimeout = 10_000 }: SqlStoreOptions): number {
  if (!Number.isInteger(busyTimeout) || busyTimeout < 1 || busyTimeout >= 2 ** 31) {
    throw new OlmError("INVALID_ARGUMENT", "busyTimeout must be a whole number of milliseconds, from 1 to 2^31 - 1");
  }
  return busyTimeout;
}

/** Random, because a counter would repeat itself after a failover or a restore from backup. */
export const newVersion = (): string => encodeBase64(platformRandom(12));

export function recordOf(row: unknown): StoredRecord<Bytes> {
  const key = propertyOf(row, "key");
  const value = propertyOf(row, "value");
  const version = propertyOf(row, "version");
  if (typeof key !== "string" || typeof version !== "string" || !isBytes(value)) {
    throw new OlmError("STORE_CORRUPTED", "The database returned a record without a text key, a version or bytes");
  }
  // A driver's Buffer may be a window on memory that it shares with others.
  return { key, value: new Uint8Array(value), version };
}

/** Checks the rows of `olm_ts_layout`, read as text since drivers differ on integers. */
export function checkLayout(rows: readonly unknown[]): void {
  const version = rows.length === 1 ? Number(propertyOf(rows[0], "version")) : NaN;
  if (version > LAYOUT_VERSION) throw layoutTooNew();
  if (version !== LAYOUT_VERSION) {
    throw new OlmError("STORE_CORRUPTED", "The table olm_ts_layout must hold one row, with the version of the tables");
  }
}

export function layoutTooNew(): OlmError {
  return new OlmError(
    "STORE_FORMAT_TOO_NEW",
    `The database has a layout newer than version ${LAYOUT_VERSION} and was left as it is: upgrade olm-ts`,
  );
}

const SUMMARIES = {
  STORE_BUSY: "is locked by another connection, and nothing was written",
  STORE_CORRUPTED: "found the database damaged, and nothing was written",
  STORE_FAILED: "failed, and nothing was written",
  STORE_OUTCOME_UNKNOWN: "failed while committing, so the change may or may not have been saved",
};

/** Wraps a driver's error. Its message can be passed on: a store only ever sees sealed values. */
export function storeError(code: keyof typeof SUMMARIES, database: string, cause: unknown): OlmError {
  const message = propertyOf(cause, "message");
  const reason = typeof message === "string" && message !== "" ? message : (propertyOf(cause, "code") ?? cause);
  return new OlmError(code, `${database} ${SUMMARIES[code]}: ${String(reason)}`, { cause });
}
