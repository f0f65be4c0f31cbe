// Where the room events of a sync are, since verifications between two users take place in a room.
import { entriesOf, field, isId, itemsOf } from "../fields.js";

/** The timeline events in a reply to /sync or to sliding sync, or in an appservice transaction, in order. */
export function timelineOf(sync: unknown): { roomId: string; event: unknown }[] {
  const inRooms = (rooms: unknown, ...path: string[]) =>
    entriesOf(rooms).flatMap(([roomId, room]) => itemsOf(field(room, ...path)).map((event) => ({ roomId, event })));
  const found = [
    ...inRooms(field(sync, "rooms", "join"), "timeline", "events"),
    ...inRooms(field(sync, "rooms"), "timeline"),
    ...itemsOf(field(sync, "events")).map((event) => ({ roomId: field(event, "room_id"), event })),
  ];
  return found.flatMap(({ roomId, event }) => (isId(roomId) ? { roomId, event } : []));
}
