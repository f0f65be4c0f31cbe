// Detecting replays. A Megolm message decrypts any number of times, so each is tied to the first event that carried it.
import { invalidArgument, isRecord, requireString } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import { eventRecords, roomKeyRecords, type SeenEvent } from "./records.js";
import type { RecordKey } from "../../storage/seal.js";
import type { RoomKey } from "./room-key.js";
import { roomKeyRecordKey } from "./room-keys.js";
import type { Transaction } from "../../storage/transaction.js";

/** The event that carried a Megolm message: its `event_id` and `origin_server_ts`. */
export interface EventIdentity {
  id: string;
  timestamp: number;
}

export function eventIn(event: unknown): EventIdentity | null {
  if (event === null) return null;
  if (!isRecord(event)) throw invalidArgument("The event", "{ id, timestamp }, or null for no replay check", event);
  const { id, timestamp } = event;
  if (typeof timestamp !== "number" || !Number.isFinite(timestamp)) {
    throw invalidArgument("The event's timestamp", "a finite number", timestamp);
  }
  return { id: requireString(id, "The event's id"), timestamp };
}

/** It shares the hashed part of its name with the room key's record. */
export const eventRecordKey = (roomKey: RecordKey<RoomKey>, messageIndex: number): RecordKey<SeenEvent> => ({
  name: `${eventRecords.prefix}${roomKey.name.slice(roomKeyRecords.prefix.length)}/${messageIndex}`,
  type: eventRecords,
});

export const seenEventRecordKey = (tx: Transaction, seen: SeenEvent): RecordKey<SeenEvent> =>
  eventRecordKey(roomKeyRecordKey(tx, seen.roomId, seen.sessionId), seen.messageIndex);

export const replayedMessage = ({ messageIndex }: SeenEvent): OlmError =>
  new OlmError("REPLAYED_MESSAGE", `Message ${messageIndex} of this session came in another event before`);

/**
 * Ties a message to its event. `key` must have been loaded.
 * @throws {OlmError} `REPLAYED_MESSAGE` if it is tied to another.
 */
export function noteEvent(tx: Transaction, key: RecordKey<SeenEvent>, event: SeenEvent): void {
  const first = tx.peek(key);
  if (!first) tx.put(key, event);
  else if (first.eventId !== event.eventId || first.timestamp !== event.timestamp) {
    throw replayedMessage(event);
  }
}
