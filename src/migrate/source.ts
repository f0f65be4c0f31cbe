import type { RoomKeyOrigin } from "../device/megolm/room-key.js";
import { OlmError } from "../errors.js";

export type Client = "matrix-js-sdk" | "hydrogen" | "matrix-nio" | "mautrix-go";

export interface FoundOlmSession {
  readonly kind: "olmSessions";
  readonly pickle: string;
  /** Missing from what matrix-js-sdk exports out of localStorage. */
  readonly theirIdentityKey: string | undefined;
  readonly lastReceived: number;
}

export interface FoundRoomKey {
  readonly kind: "roomKeys";
  readonly pickle: string;
  readonly roomId: string;
  readonly sessionId: string;
  readonly senderKey: string;
  readonly claimedEd25519Key: string | undefined;
  readonly forwardingChain: readonly string[];
  readonly sharedHistory: boolean;
  /** `undefined` where the client kept no note of it, and "confirmed" where it only noted that a copy was trusted. */
  readonly origin: RoomKeyOrigin | "confirmed" | undefined;
}

export interface FoundOutboundGroupSession {
  readonly kind: "outboundGroupSessions";
  readonly pickle: string;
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

/** One device in another client's store. */
export interface Source {
  readonly client: Client;
  readonly accountPickle: string;
  /** The pickle keys to try when the caller gives none. */
  readonly defaultKeys: readonly string[];
  readonly tables: readonly Table[];
}

/** Checks what stands where a client keeps its account. */
export function accountPickle(value: unknown): string {
  if (typeof value === "string" && value !== "") return value;
  throw new OlmError("UNKNOWN_SOURCE", "The source holds no account");
}
