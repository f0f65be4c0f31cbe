// The entries in a reply to GET /room_keys/keys, whether it comes as a stream or has been parsed.
import { isIterable, isRecord } from "../../../encoding/arguments.js";
import { OlmError } from "../../../errors.js";
import { Fields } from "../fields.js";
import { JsonStream } from "../streaming/json-stream.js";
import type { ByteSource } from "../streaming/sources.js";

export interface DownloadedEntry {
  readonly roomId: string;
  readonly sessionId: string;
  readonly entry: unknown;
}

const SUBJECT = "The backup's keys";

/** Parsed JSON holds no function and no symbol, so a server cannot make a reply pass for a stream. */
const isStream = (reply: unknown): reply is ByteSource =>
  (isRecord(reply) && typeof reply.getReader === "function") ||
  (isIterable(reply) && !Array.isArray(reply) && !Object.keys(reply ?? {}).includes("@@asyncIterator"));

/**
 * @param roomId Given if the reply is about that room alone.
 * @throws {OlmError} `BAD_RESPONSE` where the reply stops being one, which for a stream may be after many entries.
 */
export async function* downloadedEntries(reply: unknown, roomId?: string): AsyncGenerator<DownloadedEntry, void> {
  if (!isStream(reply)) {
    const fields = new Fields(reply, "BAD_RESPONSE", SUBJECT);
    for (const room of roomId === undefined ? Object.keys(fields.object("rooms")) : [roomId]) {
      const sessions = roomId === undefined ? fields.object("rooms", room, "sessions") : fields.object("sessions");
      for (const sessionId of Object.keys(sessions)) yield { roomId: room, sessionId, entry: sessions[sessionId] };
    }
    return;
  }
  const json = new JsonStream(reply);
  try {
    for await (const room of roomId === undefined ? namesUnder(json, "rooms") : [roomId]) {
      for await (const sessionId of namesUnder(json, "sessions")) {
        yield { roomId: room, sessionId, entry: await json.value() };
      }
    }
    await json.end();
  } finally {
    await json.close();
  }
}

/** The names in one member of the object that comes next. Its other members are passed over. */
async function* namesUnder(json: JsonStream, wanted: string): AsyncGenerator<string, void> {
  let isFound = false;
  for await (const name of json.members()) {
    isFound ||= name === wanted;
    if (name === wanted) yield* json.members();
    else await json.value();
  }
  if (!isFound) throw new OlmError("BAD_RESPONSE", `${SUBJECT}: "${wanted}" must be an object`);
}
