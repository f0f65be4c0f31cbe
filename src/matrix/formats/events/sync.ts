// What encryption needs from a reply to /sync, a reply to sliding sync (MSC4186), or an appservice transaction (MSC3202
// and MSC4203).
import { isRecord, requireRecord } from "../../../encoding/arguments.js";
import { OlmError } from "../../../errors.js";
import { SIGNED_CURVE25519 } from "../names.js";
import type { DeviceAddress } from "../device-keys.js";
import { entriesOf, field, isId, isJsonObject, itemsOf } from "../fields.js";

/** Servers hand over this many to-device events at most, so a sync with as many may have more behind it. */
export const FULL_PAGE = 100;

export interface SyncNews {
  readonly toDevice: readonly unknown[];
  readonly changed: readonly string[];
  readonly left: readonly string[];
  /** How many of our one-time keys the server holds. Undefined is no news, and `unclear` is a reason to ask. */
  readonly oneTimeKeys: number | "unclear" | undefined;
  /** What has become of our fallback key. Undefined is no news. */
  readonly fallbackKey: "used" | "not-used" | undefined;
  /** Whether it shows that no to-device events wait behind these. */
  readonly isCaughtUp: boolean;
  readonly roomsWithDepartures: readonly string[];
}

/** An algorithm that is not among the counts has none. */
export function oneTimeKeyCountIn(counts: unknown): number {
  const count = field(counts, SIGNED_CURVE25519);
  return typeof count === "number" && Number.isSafeInteger(count) && count > 0 ? count : 0;
}

const countIfGiven = (counts: unknown): number | undefined =>
  field(counts, SIGNED_CURVE25519) === undefined ? undefined : oneTimeKeyCountIn(counts);

const fallbackIn = (unusedTypes: unknown): SyncNews["fallbackKey"] =>
  !Array.isArray(unusedTypes) ? undefined : unusedTypes.includes(SIGNED_CURVE25519) ? "not-used" : "used";

const listsIn = (lists: unknown) => ({
  changed: itemsOf(field(lists, "changed")).filter(isId),
  left: itemsOf(field(lists, "left")).filter(isId),
});

/** Across a gap in the timeline, any membership but `join` may hide a stay in the room. */
function showsDeparture(events: readonly unknown[], hasGap: boolean): boolean {
  return events.some((event) => {
    if (field(event, "type") !== "m.room.member" || field(event, "state_key") === undefined) return false;
    const membership = field(event, "content", "membership");
    if (membership === "join") return false;
    const before = field(event, "unsigned", "prev_content", "membership");
    return hasGap || before === "join" || (membership !== "invite" && membership !== "knock");
  });
}

const roomsWhere = (rooms: unknown, test: (room: unknown) => boolean): string[] =>
  entriesOf(rooms).flatMap(([roomId, room]) => (isId(roomId) && test(room) ? roomId : []));

function readClassicSync(sync: unknown): SyncNews {
  const toDevice = itemsOf(field(sync, "to_device", "events"));
  const counts = field(sync, "device_one_time_keys_count");
  const sections = ["state", "state_after", "org.matrix.msc4222.state_after", "timeline"];
  const hasDeparture = (room: unknown) =>
    sections.some((name) =>
      showsDeparture(itemsOf(field(room, name, "events")), field(room, "timeline", "limited") === true),
    );
  return {
    toDevice,
    ...listsIn(field(sync, "device_lists")),
    // Missing counts may mean zero, or a sync that was cut down. Guessing zero each time would flood the server with
    // keys until their private halves were evicted.
    oneTimeKeys: counts === undefined ? "unclear" : oneTimeKeyCountIn(counts),
    // A server that sends no such list has no fallback keys, so none was used.
    fallbackKey: fallbackIn(field(sync, "device_unused_fallback_key_types")) ?? "not-used",
    isCaughtUp: toDevice.length < FULL_PAGE,
    roomsWithDepartures: [
      ...roomsWhere(field(sync, "rooms", "join"), hasDeparture),
      ...roomsWhere(field(sync, "rooms", "leave"), () => true),
    ],
  };
}

function readSlidingSync(sync: unknown): SyncNews {
  const [page, e2ee] = [field(sync, "extensions", "to_device"), field(sync, "extensions", "e2ee")];
  const toDevice = itemsOf(field(page, "events"));
  const hasDeparture = (room: unknown) =>
    ["required_state", "timeline"].some((name) =>
      showsDeparture(itemsOf(field(room, name)), field(room, "limited") === true),
    );
  return {
    toDevice,
    ...listsIn(field(e2ee, "device_lists")),
    oneTimeKeys: countIfGiven(field(e2ee, "device_one_time_keys_count")),
    fallbackKey: fallbackIn(field(e2ee, "device_unused_fallback_key_types")),
    // The client chooses the length of a page, so only an empty one is known to be the last.
    isCaughtUp: isRecord(page) && toDevice.length === 0,
    roomsWithDepartures: roomsWhere(field(sync, "rooms"), hasDeparture),
  };
}

/** A transaction is for all of an appservice's devices, so ours is picked out. */
function readTransaction(transaction: unknown, { userId, deviceId }: DeviceAddress): SyncNews {
  const stableOrNot = (name: string) => field(transaction, name) ?? field(transaction, `org.matrix.msc3202.${name}`);
  const events = itemsOf(field(transaction, "to_device") ?? field(transaction, "de.sorunome.msc2409.to_device"));
  const isOurs = (event: unknown) =>
    (field(event, "to_user_id") ?? userId) === userId && (field(event, "to_device_id") ?? deviceId) === deviceId;
  const counts = stableOrNot("device_one_time_keys_count") ?? stableOrNot("device_one_time_key_counts");
  const ourCounts = field(counts, userId, deviceId);
  const departures = itemsOf(field(transaction, "events")).filter((event) => showsDeparture([event], false));
  return {
    toDevice: events.filter(isOurs),
    ...listsIn(stableOrNot("device_lists")),
    oneTimeKeys: isRecord(ourCounts) ? oneTimeKeyCountIn(ourCounts) : undefined,
    fallbackKey: fallbackIn(field(stableOrNot("device_unused_fallback_key_types"), userId, deviceId)),
    isCaughtUp: events.length === 0,
    roomsWithDepartures: departures.map((event) => field(event, "room_id")).filter(isId),
  };
}

/** @throws {OlmError} `BAD_RESPONSE` for an error body, and `INVALID_ARGUMENT` for what is not parsed JSON. */
export function readSync(sync: unknown, self: DeviceAddress): SyncNews {
  const body = requireRecord(sync, "The sync");
  if (!isJsonObject(body)) {
    throw new OlmError("INVALID_ARGUMENT", "The sync must be the reply's parsed JSON, not a promise or a Response");
  }
  if (body.errcode !== undefined) {
    throw new OlmError("BAD_RESPONSE", "The sync is an error from the server: look at its errcode");
  }
  const names = Object.keys(body);
  if (names.includes("extensions") || names.includes("pos")) return readSlidingSync(body);
  const isTransaction =
    Array.isArray(body.events) ||
    Array.isArray(body.to_device) ||
    names.some((name) => /^(org\.matrix\.msc3202|de\.sorunome\.msc2409)\./.test(name));
  return isTransaction ? readTransaction(body, self) : readClassicSync(body);
}
