// The shapes are those of Synapse's rest/client/sync.py and appservice/api.py.
import { beforeEach, describe, expect, it } from "vitest";
import { Homeserver } from "../../../support/homeserver/index.mjs";
import { rejection, rejectionCode } from "../../../support/matrix/rejection.js";
import { contents, HOUR, ROOM } from "../../../support/matrix/accounts.js";
import { codesOf, network, pass, Peer, sessionOf, useFakeClock } from "./support.js";

useFakeClock();
let server, alice, bob;
beforeEach(async () => ({ server, alice, bob } = await network(["alice", "bob"])));

const forUs = (value) => ({ "@alice:test": { DEVICE: value } });
const shapes = {
  "/sync": ({ events = [], lists, counts, fallback }) => ({
    next_batch: "1",
    to_device: { events },
    device_lists: lists,
    device_one_time_keys_count: counts ?? { signed_curve25519: 50 },
    device_unused_fallback_key_types: fallback,
  }),
  "sliding sync": ({ events = [], lists, counts, fallback }) => ({
    extensions: {
      to_device: { next_batch: "1", events },
      e2ee: { device_lists: lists, device_one_time_keys_count: counts, device_unused_fallback_key_types: fallback },
    },
  }),
  "a transaction": ({ events = [], lists, counts, fallback }) => ({
    "de.sorunome.msc2409.to_device": events.map((e) => ({ ...e, to_user_id: "@alice:test", to_device_id: "DEVICE" })),
    "org.matrix.msc3202.device_lists": lists,
    "org.matrix.msc3202.device_one_time_keys_count": forUs(counts),
    "org.matrix.msc3202.device_unused_fallback_key_types": forUs(fallback),
  }),
  "a transaction with stable names": ({ events = [], lists, counts, fallback }) => ({
    to_device: events,
    device_lists: lists,
    device_one_time_key_counts: forUs(counts),
    device_unused_fallback_key_types: forUs(fallback),
  }),
};

async function uploadsAfter(sync) {
  await alice.crypto.receiveSync(sync);
  alice.sent("keys/upload");
  await alice.crypto.flush();
  const count = (keys = {}) => Object.keys(keys).length;
  return alice.sent("keys/upload").map((body) => [count(body.one_time_keys), count(body.fallback_keys)]);
}

describe.each(Object.keys(shapes))("%s", (name) => {
  const shape = shapes[name];

  it("brings room keys", async () => {
    const event = await bob.say("hi", [alice]);
    const { events } = (await alice.fetchSync()).to_device;
    expect((await alice.crypto.receiveSync(shape({ events }))).roomKeys).toHaveLength(1);
    expect((await alice.decrypt(event)).content.body).toBe("hi");
  });

  it.each(["changed", "left"])("stops keys to a logged-out device whose user has %s", async (list) => {
    const before = await alice.say("before", [bob]);
    server.logout(bob.userId, bob.deviceId);
    await alice.crypto.receiveSync(shape({ lists: { [list]: [bob.userId, 5, ""] } }));
    expect(sessionOf(await alice.say("after", [bob]))).not.toBe(sessionOf(before));
  });

  it("brings key counts, and is no news without them", async () => {
    expect(await uploadsAfter(shape({}))).toEqual([]);
    expect(await uploadsAfter(shape({ counts: { signed_curve25519: 47 } }))).toEqual([[3, 0]]);
    expect(await uploadsAfter(shape({ counts: { signed_curve25519: 0 } }))).toEqual([[50, 0]]);
    expect(await uploadsAfter(shape({ fallback: ["signed_curve25519"] }))).toEqual([]);
    expect(await uploadsAfter(shape({ fallback: [] }))).toEqual([[0, 1]]);
  });
});

it("takes a sliding sync with an empty count, or with no extensions, as no news", async () => {
  expect(await uploadsAfter(shapes["sliding sync"]({ counts: {} }))).toEqual([]);
  expect(await uploadsAfter({ pos: "1" })).toEqual([]);
  expect(await uploadsAfter({ events: [] })).toEqual([]);
});

it.each(["1", 1.5, null])("takes the count %j as none", async (count) => {
  expect(await uploadsAfter(shapes["/sync"]({ counts: { signed_curve25519: count } }))).toEqual([[50, 0]]);
});

it("asks for no count once a later sync has brought one", async () => {
  await alice.crypto.receiveSync({});
  expect(await uploadsAfter(shapes["/sync"]({}))).toEqual([]);
  await alice.crypto.receiveSync({});
  expect(await uploadsAfter({ pos: "1" })).toEqual([[0, 0]]);
});

it("leaves alone what a transaction holds for the appservice's other devices", async () => {
  const event = await bob.olmEvent(alice, {});
  const others = [
    { ...event, to_user_id: "@ghost:test", to_device_id: "DEVICE" },
    { ...event, to_user_id: alice.userId, to_device_id: "OTHER" },
  ];
  const counts = { "@ghost:test": { DEVICE: { signed_curve25519: 0 } } };
  const transaction = {
    "de.sorunome.msc2409.to_device": others,
    "org.matrix.msc3202.device_one_time_key_counts": counts,
  };
  expect(await alice.crypto.receiveSync(transaction)).toEqual({ events: [], roomKeys: [], failures: [] });
  expect(await uploadsAfter(transaction)).toEqual([]);
});

it("refuses an error body, and what is not parsed JSON, changing nothing", async () => {
  const before = await contents(alice.store);
  expect(await rejectionCode(alice.crypto.receiveSync({ errcode: "M_UNKNOWN_TOKEN" }))).toBe("BAD_RESPONSE");
  for (const wrong of [Promise.resolve({}), new Response("{}"), "{}", null]) {
    expect((await rejection(alice.crypto.receiveSync(wrong))).code).toBe("INVALID_ARGUMENT");
  }
  expect(await contents(alice.store)).toEqual(before);
});

describe("the old fallback key", () => {
  let byOldKey;
  beforeEach(async () => {
    const [{ key }] = Object.values(alice.sent("keys/upload").at(-1).fallback_keys);
    byOldKey = async () => {
      await bob.device.createOutboundSession(alice.device.deviceCurve25519Key, key);
      return codesOf(
        await alice.crypto.receiveSync(shapes["sliding sync"]({ events: [await bob.olmEvent(alice, {})] })),
      );
    };
    await uploadsAfter(shapes["/sync"]({ fallback: [] }));
  });

  it("outlasts a failed upload that is made again after two hours offline", async () => {
    alice.fail("keys/upload");
    await expect(uploadsAfter(shapes["/sync"]({ counts: { signed_curve25519: 40 } }))).rejects.toThrow("lost");
    alice.heal();
    pass(2 * HOUR);
    await alice.restart();
    alice.sent("keys/upload");
    await alice.crypto.flush();
    expect(alice.sent("keys/upload")).toHaveLength(1);
    expect(await byOldKey()).toEqual([]);
  });

  const some = (length) => Array(length).fill({ type: "org.example.backlog" });
  it.each([
    ["stays after a sliding sync without to-device events", { extensions: { e2ee: {} } }, []],
    ["stays after a page of sliding sync that is not empty", shapes["sliding sync"]({ events: some(1) }), []],
    ["stays after a transaction that has events", shapes["a transaction"]({ events: some(1) }), []],
    ["goes after an empty page", shapes["sliding sync"]({}), ["BAD_MESSAGE_KEY_ID"]],
    ["goes after an empty transaction", shapes["a transaction"]({}), ["BAD_MESSAGE_KEY_ID"]],
    ["goes after a /sync that is not full", shapes["/sync"]({ events: some(99) }), ["BAD_MESSAGE_KEY_ID"]],
  ])("%s", async (_, sync, expected) => {
    pass(2 * HOUR);
    await alice.crypto.receiveSync(sync);
    expect(await byOldKey()).toEqual(expected);
  });
});

describe("a departure", () => {
  const member = (membership, more) => ({
    type: "m.room.member",
    state_key: "@carol:test",
    content: { membership },
    ...more,
  });
  const joined = (room) => ({ rooms: { join: { [ROOM]: room } } });
  const timeline = (...events) => joined({ timeline: { events } });
  const sliding = (room) => ({ pos: "1", rooms: { [ROOM]: room } });
  const wasJoined = { unsigned: { prev_content: { membership: "join" } } };

  it.each([
    [true, "a join and a leave", timeline(member("join"), member("leave"))],
    [true, "a ban", timeline(member("ban"))],
    [true, "an invitation of someone who had joined", timeline(member("invite", wasJoined))],
    [true, "a leave in the state", joined({ state: { events: [member("leave")] } })],
    [true, "a leave in state_after", joined({ state_after: { events: [member("leave")] } })],
    [true, "the same, unstable", joined({ "org.matrix.msc4222.state_after": { events: [member("leave")] } })],
    [
      true,
      "an invitation across a gap",
      joined({ state: { events: [member("invite")] }, timeline: { limited: true } }),
    ],
    [true, "our own leave", { rooms: { leave: { [ROOM]: {} } } }],
    [true, "a leave in sliding sync", sliding({ timeline: [member("leave")] })],
    [true, "a knock across a gap in sliding sync", sliding({ required_state: [member("knock")], limited: true })],
    [true, "a leave in a transaction", { events: [member("leave", { room_id: ROOM })] }],
    [false, "an invitation in a transaction", { events: [member("invite", { room_id: ROOM })] }],
    [false, "an invitation in sliding sync", sliding({ timeline: [member("invite")] })],
    [false, "a join, an invitation and a knock", timeline(member("join"), member("invite"), member("knock"))],
    [false, "a join across a gap", joined({ state: { events: [member("join")] }, timeline: { limited: true } })],
    [false, "a message that looks like a leave", timeline(member("leave", { state_key: undefined }))],
    [false, "other state", timeline(member("leave", { type: "org.example" }))],
    [false, "a leave elsewhere", { rooms: { join: { "!other:test": { timeline: { events: [member("leave")] } } } } }],
  ])("rotates the key (%s) on %s", async (rotates, _, sync) => {
    const before = await alice.say("before", []);
    await alice.crypto.receiveSync(sync);
    expect(sessionOf(await alice.say("after", [])) !== sessionOf(before)).toBe(rotates);
  });
});

it("finds a new device of a user with whom we share no room, by its address, a refresh or the next day", async () => {
  const synapse = new Homeserver();
  const { carol, dave } = await network(["carol", "dave"], synapse);
  await carol.devicesOf(dave);
  const phone = await Peer.open(synapse, dave.userId, { deviceId: "PHONE" });
  await carol.sync();
  expect(await carol.devicesOf(dave, false)).toHaveLength(1);
  expect(await carol.crypto.sendToDevice([phone], "org.example.ping", {})).toEqual({ skipped: [] });
  expect((await phone.sync()).events).toHaveLength(1);
  carol.sent("keys/query");
  await carol.crypto.sendToDevice([phone], "org.example.ping", {});
  expect(carol.sent("keys/query")).toEqual([]);

  synapse.logout(dave.userId, "PHONE");
  expect(await carol.devicesOf(dave, true)).toHaveLength(1);
  synapse.logout(dave.userId, "DEVICE");
  pass(24 * HOUR - 1);
  expect(await carol.devicesOf(dave, false)).toHaveLength(1);
  pass(1);
  expect(await carol.devicesOf(dave, false)).toHaveLength(0);
});
