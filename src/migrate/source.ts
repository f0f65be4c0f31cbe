import type { RoomKeyOrigin } from "../device/megolm/room-key.js";
import { propertyOf } from "../encoding/arguments.js";
import type { Data } from "../encoding/data.js";
import { OlmError } from "../errors.js";
import type { Layouts, Warned, Warning } from "../pickle/format.js";
import type { AccountState } from "../state/account.js";

export type Client = "matrix-js-sdk" | "hydrogen" | "matrix-nio" | "mautrix-go" | "matrix-rust-sdk";

export interface FoundOlmSession {
  readonly kind: "olmSessions";
  readonly pickle: unknown;
  /** Missing from what matrix-js-sdk exports out of localStorage. */
  readonly theirIdentityKey: string | undefined;
  readonly lastReceived: number;
}

export interface FoundRoomKey {
  readonly kind: "roomKeys";
  readonly pickle: unknown;
  readonly roomId: string;
  /** Absent if only the pickle says. */
  readonly sessionId: string | undefined;
  readonly senderKey: string;
  readonly claimedEd25519Key: string | undefined;
  readonly forwardingChain: readonly string[];
  readonly sharedHistory: boolean;
  /** `undefined` where the client kept no note of it, and "confirmed" where it only noted that a copy was trusted. */
  readonly origin: RoomKeyOrigin | "confirmed" | undefined;
}

export interface FoundOutboundGroupSession {
  readonly kind: "outboundGroupSessions";
  readonly pickle: unknown;
}

export interface FoundReplayRecord {
  readonly kind: "replayRecords";
  readonly roomId: string;
  readonly sessionId: string;
  readonly messageIndex: number;
  readonly eventId: string;
  readonly timestamp: number;
}

/** What a record of another client says, with its pickle still closed. */
export type Found = FoundOlmSession | FoundRoomKey | FoundOutboundGroupSession | FoundReplayRecord;
export type Kind = Found["kind"];

/** The records of one kind. Reading one is a step of its own, so that an odd record does not end the iteration. */
export interface Table<Row = unknown> {
  readonly kind: Kind;
  /** What the client calls it. */
  readonly name: string;
  readonly count: number;
  rows(): AsyncIterable<Row> | Iterable<Row>;
  /** The session that a row is about, to name it in a warning. */
  sessionId(row: Row): unknown;
  /** `undefined` for a row that holds no key by design. Throws an `OlmError` for an odd one. */
  read(row: Row): Found | undefined;
}

/** Whose device it is. */
export interface Owner {
  readonly userId: string;
  readonly deviceId: string;
  /** Whether the server has the device's keys. */
  readonly isPublished: boolean;
}

/** One device in another client's store, with the key to its records. */
export interface UnlockedSource {
  readonly client: Client;
  readonly account: AccountState;
  readonly fallbackPublishedAt?: number | undefined;
  /** Absent if the store does not say. */
  readonly owner?: Owner | undefined;
  /** What had to be repaired in the account. */
  readonly warnings: readonly Warning[];
  readonly tables: readonly Table[];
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
