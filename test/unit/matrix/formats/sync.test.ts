// The shapes of the specification's /sync, of MSC4186, and of MSC3202 and MSC4203.
import { describe, expect, it } from "vitest";
import { readSync } from "../../../../src/matrix/formats/events/sync.js";
import { refusalOf } from "../../../support/matrix/rejection.js";

const [userId, deviceId, ROOM] = ["@alice:test", "OWN", "!room:test"];
const read = (sync) => readSync(sync, { userId, deviceId });
const counts = (count) => ({ signed_curve25519: count });
const ours = (value) => ({ [userId]: { [deviceId]: value } });
const event = { type: "t" };
const lists = { changed: ["@a:test", 1], left: ["", "@b:test"] };
const UNUSED = ["signed_curve25519"];

const NEWS = { toDevice: [event], changed: ["@a:test"], left: ["@b:test"], oneTimeKeys: 7, fallbackKey: "used" };
const NOTHING = { toDevice: [], changed: [], left: [], roomsWithDepartures: [] };
const keyNews = { device_lists: lists, device_one_time_keys_count: counts(7), device_unused_fallback_key_types: [] };

describe("a reply to /sync", () => {
  it("gives its events, lists and counts", () => {
    const sync = { to_device: { events: [event] }, ...keyNews, "my.org.matrix.msc3202.x": 1 };
    expect(read(sync)).toEqual({ ...NEWS, isCaughtUp: true, roomsWithDepartures: [] });
    expect(read({})).toEqual({ ...NOTHING, oneTimeKeys: "unclear", fallbackKey: "not-used", isCaughtUp: true });
    expect(read({ device_unused_fallback_key_types: UNUSED }).fallbackKey).toBe("not-used");
  });

  it.each([undefined, -1, 1.5, "7"])("takes the count %j as none", (count) => {
    expect(read({ device_one_time_keys_count: counts(count) }).oneTimeKeys).toBe(0);
  });

  it("may have a backlog behind 100 events", () => {
    expect([99, 100].map((length) => read({ to_device: { events: Array(length) } }).isCaughtUp)).toEqual([true, false]);
  });

  it("is refused if it is an error, or not parsed JSON", () => {
    expect(refusalOf(() => read({ errcode: "M_UNKNOWN_TOKEN" }))).toMatch(/^BAD_RESPONSE/);
    expect(refusalOf(() => read(new Map()))).toMatch(/^INVALID_ARGUMENT.*parsed JSON/);
    expect(refusalOf(() => read("{}"))).toMatch(/^INVALID_ARGUMENT: The sync must be an object/);
  });
});

it("a reply to sliding sync gives what it has, and is caught up only with an empty page", () => {
  const extensions = { to_device: { events: [event] }, e2ee: keyNews };
  expect(read({ extensions })).toEqual({ ...NEWS, isCaughtUp: false, roomsWithDepartures: [] });
  expect(read({ pos: "1" })).toEqual({ ...NOTHING, isCaughtUp: false });
  expect(read({ extensions: { to_device: {}, e2ee: { device_one_time_keys_count: {} } } })).toEqual({
    ...NOTHING,
    isCaughtUp: true,
  });
});

it.each([
  ["to_device", "", "device_one_time_keys_count"],
  ["de.sorunome.msc2409.to_device", "org.matrix.msc3202.", "device_one_time_keys_count"],
  ["de.sorunome.msc2409.to_device", "org.matrix.msc3202.", "device_one_time_key_counts"],
])("a transaction with %s and %s%s gives our device's part", (toDevice, prefix, countsName) => {
  const transaction = {
    txn: 1,
    [toDevice]: [event, { to_user_id: "@other:test" }, { to_user_id: userId, to_device_id: "OTHER" }],
    [`${prefix}device_lists`]: lists,
    [prefix + countsName]: ours(counts(7)),
    [`${prefix}device_unused_fallback_key_types`]: ours([]),
  };
  expect(read(transaction)).toEqual({ ...NEWS, isCaughtUp: false, roomsWithDepartures: [] });
  expect(read({ events: [] })).toEqual({ ...NOTHING, isCaughtUp: true });
});

describe("a departure", () => {
  const member = (membership, before, facts) => ({
    ...{ type: "m.room.member", state_key: "@b:test", room_id: ROOM, content: { membership } },
    ...{ unsigned: { prev_content: { membership: before } }, ...facts },
  });
  const classic = (name) => (events, limited) => ({
    rooms: { join: { [ROOM]: { timeline: { limited }, [name]: { events, limited } } } },
  });
  const sliding = (name) => (events, limited) => ({ pos: "1", rooms: { [ROOM]: { [name]: events, limited } } });
  const shapes = [
    ...["state", "state_after", "org.matrix.msc4222.state_after", "timeline"].map(classic),
    ...["required_state", "timeline"].map(sliding),
  ];

  it.each([
    ["leaving", member("leave"), true, true],
    ["a ban", member("ban"), true, true],
    ["joining", member("join", "join"), false, false],
    ["an invitation", member("invite"), false, true],
    ["a knock", member("knock"), false, true],
    ["an invitation to one who was in", member("invite", "join"), true, true],
    ["another type", member("leave", "join", { type: "m.room.message" }), false, false],
    ["no state", member("leave", "join", { state_key: undefined }), false, false],
  ])("is or is not shown by %s", (_, shown, withoutGap, withGap) => {
    const expected = (isShown) => (isShown ? [ROOM] : []);
    for (const shape of shapes) {
      expect(read(shape([event, shown], false)).roomsWithDepartures).toEqual(expected(withoutGap));
      expect(read(shape([event, shown], true)).roomsWithDepartures).toEqual(expected(withGap));
    }
    expect(read({ events: [shown, { ...shown, room_id: 1 }] }).roomsWithDepartures).toEqual(expected(withoutGap));
  });

  it("is our own too", () => {
    expect(read({ rooms: { leave: { [ROOM]: {}, "": {} } } }).roomsWithDepartures).toEqual([ROOM]);
  });
});
