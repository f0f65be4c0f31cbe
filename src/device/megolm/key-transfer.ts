// Room keys in bulk, in the shape of the Matrix specification's "Key export format".
import {
  abortCheckOf,
  callbackOf,
  invalidArgument,
  isIterable,
  optionOf,
  requireRecord,
} from "../../encoding/arguments.js";
import { OlmError, orRefusal } from "../../errors.js";
import { exportInbound } from "../../megolm/inbound.js";
import type { Database } from "../../storage/database.js";
import { canonicalId } from "../ids.js";
import { BATCH_LENGTH, KeyImporter, type ImportObserver, type ImportResult } from "./key-importer.js";
import { ExportWarnings } from "../export-warnings.js";
import { roomKeyRecords } from "./records.js";
import { sharedHistoryIn, type RoomKey } from "./room-key.js";
import { readRoomKey } from "./offered-key.js";
import { roomKeyRecordKey, sessionIdOfRoomKey, wipeRoomKey, type PlacedRoomKey } from "./room-keys.js";

const ALGORITHM = "m.megolm.v1.aes-sha2";

/** One entry of a key export file. `session_key` is secret. */
export interface ExportedRoomKey {
  algorithm: string;
  room_id: string;
  sender_key: string;
  session_id: string;
  session_key: string;
  sender_claimed_keys: Record<string, string>;
  forwarding_curve25519_key_chain: string[];
  /** The key may be shared with those who are invited later. Key files and backups hold this under its newer names. */
  "org.matrix.msc3061.shared_history"?: boolean;
}

/**
 * An entry as it goes into a file or a backup, with its mark for shared history under the specification's name and the
 * Rust SDK's. The older name goes, since that SDK refuses a whole file in which it stands beside its own.
 */
export function withSharedHistoryNames(entry: Record<string, unknown>): Record<string, unknown> {
  const { "org.matrix.msc3061.shared_history": older, ...rest } = entry;
  const marks = [older, rest.shared_history, rest["m.shared_history"]].filter((mark) => mark !== undefined);
  if (marks.length === 0) return entry;
  // A caller who clears the mark may know only one of its names.
  const isShared = marks.every((mark) => mark === true);
  return { ...rest, shared_history: isShared, "m.shared_history": isShared };
}

export interface TransferOptions {
  /** The first `done` entries have been dealt with. `total` is known when an array is imported. */
  onProgress?: (progress: { done: number; total: number | undefined }) => void;
  /** An `AbortSignal`. Once it is aborted, the call stops with `ABORTED`. */
  signal?: { readonly aborted: boolean };
}

export interface ImportOptions extends TransferOptions {
  /** Default `"file"`. */
  origin?: "file" | "backup";
}

export interface ExportOptions extends TransferOptions {
  /** Told of each record that cannot be exported. Without it, the first such error is thrown after the last key. */
  onWarning?: (warning: { code: string; message: string }) => void;
}

function readEntry(database: Database, entry: unknown, origin: string): PlacedRoomKey {
  const fields = requireRecord(entry, "A room key");
  // A key that names no algorithm is taken as Megolm rather than lost.
  if ((fields.algorithm ?? "") !== "" && fields.algorithm !== ALGORITHM) {
    throw new OlmError("UNSUPPORTED_ALGORITHM", `A room key's algorithm must be ${ALGORITHM}`);
  }
  const sessionId = canonicalId(fields.session_id);
  const offered = readRoomKey({
    roomId: fields.room_id,
    senderKey: fields.sender_key,
    sessionId,
    sessionKey: fields.session_key,
    keysClaimed: fields.sender_claimed_keys,
    forwardingChain: fields.forwarding_curve25519_key_chain,
    sharedHistory: sharedHistoryIn((name) => fields[name]),
    origin,
  });
  return { offered, key: roomKeyRecordKey(database, offered.roomId, sessionId) };
}

export async function importRoomKeys(
  database: Database,
  keys: Iterable<unknown> | AsyncIterable<unknown>,
  options?: ImportOptions,
  observer: ImportObserver = {},
): Promise<ImportResult> {
  if (!isIterable(keys)) throw invalidArgument("The room keys", "an array, an iterable or an async iterable", keys);
  const origin = optionOf(options, "origin") ?? "file";
  if (origin !== "file" && origin !== "backup") throw invalidArgument("options.origin", '"file" or "backup"', origin);
  const [checkAbort, onProgress] = [abortCheckOf(options), callbackOf(options, "onProgress")];
  const total = Array.isArray(keys) ? keys.length : undefined;
  const importer = new KeyImporter(database, checkAbort, (done) => onProgress?.({ done, total }), observer);
  database.checkOpen();
  checkAbort();
  return importer.run(keys, (entry) => orRefusal(() => readEntry(database, entry, origin)));
}

export function exportedRoomKeyOf(key: RoomKey): ExportedRoomKey {
  return {
    algorithm: key.state.version === 1 ? ALGORITHM : "m.megolm.v2.aes-sha2",
    room_id: key.roomId,
    sender_key: key.senderKey,
    session_id: sessionIdOfRoomKey(key),
    session_key: exportInbound(key.state, key.state.initial.index).exported,
    sender_claimed_keys: Object.fromEntries(Object.entries(key.keysClaimed).filter(([, claim]) => claim !== "")),
    forwarding_curve25519_key_chain: [...key.forwardingChain],
    ...(key.sharedHistory && { "org.matrix.msc3061.shared_history": true }),
  };
}

export async function* exportRoomKeys(
  database: Database,
  options?: ExportOptions,
): AsyncGenerator<ExportedRoomKey, void> {
  const [checkAbort, onProgress] = [abortCheckOf(options), callbackOf(options, "onProgress")];
  const warnings = new ExportWarnings(callbackOf(options, "onWarning"));
  let done = 0;
  checkAbort();
  for await (const { value: key } of database.scan(roomKeyRecords, warnings.report)) {
    const entry = exportedRoomKeyOf(key);
    wipeRoomKey(key);
    checkAbort();
    yield entry;
    if (++done % BATCH_LENGTH === 0) onProgress?.({ done, total: undefined });
  }
  if (done % BATCH_LENGTH !== 0) onProgress?.({ done, total: undefined });
  warnings.throwUnreported();
}
