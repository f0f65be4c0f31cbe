// Room keys in and out as JSON text, and key files around that text.
import { exportedRoomKeyOf, withSharedHistoryNames, importRoomKeys } from "../../device/megolm/key-transfer.js";
import { roomKeyRecords } from "../../device/megolm/records.js";
import { isTrusted } from "../../device/megolm/room-key.js";
import { wipeRoomKey } from "../../device/megolm/room-keys.js";
import { requireFunction, requireString, requireUint32 } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import { encryptKeyFileSync } from "../../matrix/formats/blocking.js";
import { field, isRoomId } from "../../matrix/formats/fields.js";
import type { Change } from "../../matrix/machine/changes.js";
import { parseJsonArray } from "../arguments.js";
import type { Runtime } from "../runtime/runtime.js";
import { InboundGroupSession, RoomKeyImportResult, type RoomKeyFacts } from "../values/room-keys.js";

const REQUIRED = ["algorithm", "room_id", "sender_key", "session_id", "session_key"];

/** Text that is no export is refused whole. */
export function parseExport(text: unknown): readonly unknown[] {
  const entries = parseJsonArray(text, "The exported room keys");
  const isWhole = (entry: unknown) =>
    REQUIRED.every((name) => typeof field(entry, name) === "string") && isRoomId(String(field(entry, "room_id")));
  const index = entries.findIndex((entry) => !isWhole(entry));
  if (index >= 0)
    throw new OlmError("BAD_JSON", `Entry ${index} of the exported room keys needs a valid ${REQUIRED.join(", ")}`);
  return entries;
}

export function encryptExport(text: string, passphrase: string, rounds: number): string {
  parseExport(text);
  if (requireUint32(rounds, "The rounds") === 0) throw new OlmError("INVALID_ARGUMENT", "The rounds must be 1 or more");
  return encryptKeyFileSync(text, requireString(passphrase, "The passphrase"), rounds);
}

export function exportRoomKeys(
  runtime: Runtime,
  predicate: (session: InboundGroupSession) => boolean,
): Promise<string> {
  requireFunction(predicate, "The predicate");
  return runtime.run(async ({ database }) => {
    const entries: string[] = [];
    const skip = ({ message }: OlmError) => {
      runtime.warn(message);
    };
    for await (const { value: key } of database.scan(roomKeyRecords, skip)) {
      const entry = { ...exportedRoomKeyOf(key), "org.matrix.msc3061.shared_history": key.sharedHistory };
      wipeRoomKey(key);
      if (!isRoomId(key.roomId)) {
        runtime.warn(`The room key ${entry.session_id} is not exported, since it is for no valid room id`);
        continue;
      }
      const facts = { roomId: key.roomId, sessionId: entry.session_id, senderKey: key.senderKey };
      if (predicate(new InboundGroupSession(facts, !isTrusted(key.origin))))
        entries.push(JSON.stringify(withSharedHistoryNames(entry)));
    }
    return `[${entries.join(",")}]`;
  });
}

/**
 * Calls `listener` for each key in turn, as batches are stored, with its index and `counts`. The original declares these
 * as BigInts and gives numbers, so its callers compile against the one and run with the other.
 */
export function progressForEachKey(
  listener: (...counts: bigint[]) => unknown,
  ...counts: number[]
): (progress: { done: number }) => void {
  requireFunction(listener, "The progress listener");
  let told = 0;
  return ({ done }) => {
    while (told < done) Reflect.apply(listener, undefined, [told++, ...counts]);
  };
}

/** Gives those of `entries` that `work` stored. A sync may bring other keys meanwhile. */
export function collectImported(
  runtime: Runtime,
  entries: readonly unknown[],
  work: () => Promise<{ failed: number; firstRefusal: { message: string } | undefined }>,
): Promise<RoomKeyFacts[]> {
  return runtime.run(async ({ listeners }) => {
    const stored = new Map<unknown, RoomKeyFacts>();
    const note = (change: Change) => {
      if (change.type === "room-keys") for (const key of change.keys) stored.set(key.sessionId, key);
    };
    listeners.add(note);
    try {
      const { failed, firstRefusal } = await work();
      if (firstRefusal) runtime.warn(`${failed} room keys were not imported. The first: ${firstRefusal.message}`);
    } finally {
      listeners.delete(note);
    }
    return [...new Set(entries.flatMap((entry) => stored.get(field(entry, "session_id")) ?? []))];
  });
}

export async function importExportedRoomKeys(
  runtime: Runtime,
  entries: readonly unknown[],
  listener: (progress: bigint, total: bigint) => void,
): Promise<RoomKeyImportResult> {
  const onProgress = progressForEachKey(listener, entries.length);
  const imported = await collectImported(runtime, entries, async () => {
    const { refused } = await importRoomKeys(runtime.machine.database, entries, { onProgress });
    return { failed: refused.length, firstRefusal: refused[0] };
  });
  return new RoomKeyImportResult(imported, entries.length);
}

/** The older form of an import's result. */
export function importResultAsJson(result: RoomKeyImportResult): string {
  const objectOf = <Value>(map: Map<string, Value>, convert: (value: Value) => unknown) =>
    Object.fromEntries(Array.from(map, ([name, value]) => [name, convert(value)]));
  const keys = objectOf(result.keys(), (senders) => objectOf(senders, (ids) => [...ids]));
  return JSON.stringify({ imported_count: result.importedCount, keys, total_count: result.totalCount });
}
