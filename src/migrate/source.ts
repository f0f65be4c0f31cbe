import { propertyOf } from "../encoding/arguments.js";
import type { Data } from "../encoding/data.js";
import { OlmError } from "../errors.js";
import type { Layouts, Warned, Warning } from "../pickle/format.js";
import type { AccountState } from "../state/account.js";
import type { Found, Kind } from "./found.js";

export type Client = "matrix-js-sdk" | "hydrogen" | "matrix-nio" | "mautrix-go" | "matrix-rust-sdk";

/** The records of one kind. Reading one is a step of its own, so that an odd record does not end the iteration. */
export interface Table<Row = unknown> {
  readonly kind: Kind;
  /** What the client calls it. */
  readonly name: string;
  readonly count: number;
  rows(): AsyncIterable<Row> | Iterable<Row>;
  /** The session that a row is about, to name it in a warning. */
  sessionId?(row: Row): unknown;
  /** `undefined` for a row that holds no key by design. Throws an `OlmError` for an odd one. */
  read(row: Row): Found | undefined;
}

/** A table of rows that are in memory already. */
export const listTable = <Row>(
  kind: Kind,
  name: string,
  rows: readonly Row[],
  read: Table<Row>["read"],
): Table<Row> => ({
  kind,
  name,
  count: rows.length,
  rows: () => rows,
  read,
});

/** Whose device it is. */
export interface Owner {
  readonly userId: string;
  readonly deviceId: string;
  /** Whether the server has the device's keys. Only a source that says so ties the new store to these ids. */
  readonly isPublished?: boolean | undefined;
}

/** One device in another client's store, with the key to its records. */
export interface UnlockedSource {
  readonly client: Client;
  readonly account: AccountState;
  readonly fallbackPublishedAt?: number | undefined;
  /** When the account was made, if the store says. */
  readonly createdAt?: number | undefined;
  /** Absent if the store does not say. */
  readonly owner?: Owner | undefined;
  /** What had to be repaired in the account. */
  readonly warnings: readonly Warning[];
  readonly tables: readonly Table[];
  /** Lent. Empty for a client that has none. */
  readonly pickleKey: Uint8Array;
  /** Opens the `pickle` of a record. */
  open<State>(layouts: Layouts<State>, pickle: unknown, options: Warned): State;
  wipe(): void;
}

/** Another client's store, known by its content. */
export interface Source {
  /**
   * Without a secret, tries the client's defaults. The caller wipes the result.
   * @throws {OlmError} `BAD_PICKLE_KEY`, or what else is wrong with the account.
   */
  unlock(secret: Data | undefined): Promise<UnlockedSource>;
}

/** Keeps the failure of a source's driver apart from that of the store being written. */
export function unreadable(cause: unknown): OlmError {
  if (cause instanceof OlmError) return cause;
  const reason = String(propertyOf(cause, "message") || propertyOf(cause, "code"));
  return new OlmError("STORE_FAILED", `The source could not be read: ${reason}`, { cause });
}

export const unreadableAccount = (client: Client, error: unknown): unknown =>
  error instanceof OlmError
    ? new OlmError(error.code, `The ${client} account cannot be read: ${error.message}`)
    : error;

/** Checks what stands where a client keeps its account. */
export function accountPickle(value: unknown): string {
  if (typeof value === "string" && value !== "") return value;
  throw new OlmError("UNKNOWN_SOURCE", "The source holds no account");
}
