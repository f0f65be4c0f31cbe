// The room keys last read with, opened, and the ratchets reached in them, so that the next message is a few hashes away
// and not hundreds. Each use compares the sealed record as just read: no entry can be stale, or ahead of the store.
import { equalBytes, wipe } from "../../encoding/bytes.js";
import { ratchetAt } from "../../megolm/inbound.js";
import { inboundGroupSecrets, type MegolmRatchet } from "../../state/megolm.js";
import type { RecordKey } from "../../storage/seal.js";
import type { RoomKey } from "./room-key.js";

/** For all the devices of a process together. An entry takes about 5 kB, and under 10 kB at its largest. */
export const MAX_CACHED_KEYS = 512;

/** Three times the usual size. A larger record is opened at each use. */
const MAX_CACHED_RECORD_BYTES = 1024;

/** History is read backwards as often as forwards, and a ratchet only goes forwards: so marks are left on the way. */
const MARK_SPACING = 8;
const MAX_MARKS = 8;

const markAtOrBefore = (index: number): number => index - (index % MARK_SPACING);

export class OpenRoomKey {
  /** In order of index, all after the first known one. The last is at the message read last. */
  #marks: MegolmRatchet[] = [];

  constructor(
    readonly key: RecordKey<RoomKey>,
    readonly sealed: Uint8Array,
    readonly value: RoomKey,
  ) {}

  /**
   * Lent until the next call.
   * @throws {OlmError} `UNKNOWN_MESSAGE_INDEX`.
   */
  ratchetAt(index: number): MegolmRatchet {
    const { state } = this.value;
    const marks = this.#marks;
    while ((marks[marks.length - 1]?.index ?? 0) > index) this.#drop(marks.length - 1);
    let reached = marks[marks.length - 1] ?? state.initial;
    const lowest = markAtOrBefore(index) - (MAX_MARKS - 2) * MARK_SPACING;
    while (reached.index !== index) {
      const stop = Math.max(lowest, markAtOrBefore(reached.index) + MARK_SPACING);
      const previous = reached;
      reached = ratchetAt(state, Math.min(stop, index), previous);
      if (previous !== state.initial && previous.index % MARK_SPACING !== 0) this.#drop(marks.length - 1);
      if (marks.push(reached) > MAX_MARKS) this.#drop(0);
    }
    return reached;
  }

  wipe(): void {
    wipe(...inboundGroupSecrets(this.value.state), ...this.#marks.map((mark) => mark.data));
  }

  #drop(position: number): void {
    for (const mark of this.#marks.splice(position, 1)) wipe(mark.data);
  }
}

/** Least recently used first. */
const entries = new Map<string, OpenRoomKey>();

export const cachedKeyCount = (): number => entries.size;

/** `scope` is a transaction's. */
export const cacheIdOf = (scope: number, roomId: string, sessionId: string): string =>
  `${scope}:${roomId.length}:${roomId}${sessionId}`;

/** Where the record lies, if that is known without hashing. */
export const cachedRecordKey = (id: string): RecordKey<RoomKey> | undefined => entries.get(id)?.key;

function forget(id: string, entry: OpenRoomKey): void {
  entries.delete(id);
  entry.wipe();
}

export function forgetRoomKeysOf(scope: number): void {
  for (const [id, entry] of entries) if (id.startsWith(`${scope}:`)) forget(id, entry);
}

/** Takes the room key in `sealed` out of the cache, or else from `unseal`. Hand it to {@link keepRoomKey} afterwards. */
export function openRoomKey(id: string, sealed: Uint8Array, unseal: () => OpenRoomKey): OpenRoomKey {
  const cached = entries.get(id);
  entries.delete(id);
  if (cached && equalBytes(cached.sealed, sealed)) return cached;
  cached?.wipe();
  return unseal();
}

export function keepRoomKey(id: string, entry: OpenRoomKey): void {
  // Another transaction may have opened its own copy while this one was out.
  entries.get(id)?.wipe();
  entries.delete(id);
  if (entry.sealed.length > MAX_CACHED_RECORD_BYTES) entry.wipe();
  else entries.set(id, entry);
  for (const [oldest, old] of entries) {
    if (entries.size <= MAX_CACHED_KEYS) break;
    forget(oldest, old);
  }
}
