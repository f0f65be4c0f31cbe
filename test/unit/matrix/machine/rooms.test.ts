import { beforeEach, describe, expect, it } from "vitest";
import { spendQuota } from "../../../../src/matrix/machine/quotas.js";
import { INTERNAL } from "../../../../src/state/internal.js";
import { rejection, rejectionCode } from "../../../support/matrix/rejection.js";
import { contents, HOUR, MEGOLM, ROOM, roomEvent } from "../../../support/matrix/accounts.js";
import { looseKey, MINUTE, network, pass, Peer, sessionOf, useFakeClock } from "./support.js";

useFakeClock();
let server, alice, bob;
beforeEach(async () => ({ server, alice, bob } = await network(["alice", "bob"])));

const MALLORY = "@mallory:test";
const reopen = (peer, options) => ((peer.options = options), peer.restart());

describe("with a key from backup", () => {
  let event, copy;
  beforeEach(async () => {
    event = await alice.say("mine", [bob]);
    copy = { ...event, sender: MALLORY, event_id: "$copy" };
    await bob.device.importRoomKeys(alice.device.exportRoomKeys(), { origin: "backup" });
  });

  it.each([
    ["while it is the only copy", () => {}],
    ["once the sender's own copy has come", () => bob.sync()],
  ])("the author's event decrypts after a member's copy of it, %s", async (_, between) => {
    expect((await bob.decrypt(copy)).trust).toBe("unknown");
    await between();
    for (let i = 0; i < 2; i++) expect((await bob.decrypt(event)).content.body).toBe("mine");
    for (const change of [{ event_id: "$again" }, { origin_server_ts: 0 }]) {
      expect(await rejectionCode(bob.decrypt({ ...event, ...change }))).toBe("REPLAYED_MESSAGE");
    }
  });

  it("a copy under the same sender is a replay", async () => {
    await bob.decrypt(copy);
    expect(await rejectionCode(bob.decrypt({ ...copy, event_id: "$again" }))).toBe("REPLAYED_MESSAGE");
  });

  it("a member's copy is a replay after the event of the user whose device the key names", async () => {
    await bob.devicesOf(alice);
    await bob.decrypt(event);
    expect(await rejectionCode(bob.decrypt(copy))).toBe("REPLAYED_MESSAGE");
  });

  it("a message that was first read through the device stays tied to that event", async () => {
    await bob.device.decryptGroupMessage(ROOM, sessionOf(event), event.content.ciphertext, {
      id: "$other",
      timestamp: 1,
    });
    expect(await rejectionCode(bob.decrypt(event))).toBe("REPLAYED_MESSAGE");
  });
});

it("gives a ghost's event with the key's true owner, only for a bridge that the application names", async () => {
  const event = { ...(await alice.say("bridged", [bob])), sender: "@ghost:test" };
  await reopen(bob, { bridges: ["@other:test"] });
  expect(await rejectionCode(bob.read(event))).toBe("SENDER_MISMATCH");
  await reopen(bob, { bridges: [alice.userId] });
  expect(await bob.read(event)).toMatchObject({
    bridge: alice.userId,
    trust: "unsigned",
    device: { userId: alice.userId },
  });
  expect(await rejectionCode(bob.read({ ...event, sender: "@ghost2:test", event_id: "$x" }))).toBe("REPLAYED_MESSAGE");
  expect(Object.keys(await bob.read(await alice.say("own", [bob])))).toEqual([
    "type",
    "content",
    "clearRelation",
    "trust",
    "device",
    "origin",
  ]);
});

it("tells a redacted event from a malformed one, and gives the first known index", async () => {
  const event = await alice.say("early", []);
  const because = { redacted_because: { type: "m.room.redaction" } };
  const reasonOf = async (change) => {
    const { code, reason } = await rejection(bob.decrypt({ ...event, ...change }));
    return [code, reason];
  };
  const content = { algorithm: MEGOLM };
  for (const change of [{ content: {} }, { content, unsigned: because }, { content, ...because }]) {
    expect(await reasonOf(change)).toEqual(["BAD_EVENT", "redacted"]);
  }
  for (const change of [{ content }, { content: null }])
    expect(await reasonOf(change)).toEqual(["BAD_EVENT", undefined]);
  expect(await reasonOf({ unsigned: because })).toEqual(["UNKNOWN_SESSION", undefined]);
  expect(await reasonOf({ content: { ...event.content, algorithm: "m.none" } })).toEqual([
    "UNSUPPORTED_ALGORITHM",
    undefined,
  ]);

  const late = await alice.say("late", [bob]);
  expect(await rejection(bob.read(event))).toMatchObject({ code: "UNKNOWN_MESSAGE_INDEX", firstKnownIndex: 1 });
  const ciphertext = `${late.content.ciphertext.slice(0, -20)}${event.content.ciphertext.slice(-20)}`;
  expect(await rejectionCode(bob.decrypt({ ...late, content: { ...late.content, ciphertext } }))).toBe("BAD_SIGNATURE");
});

describe("withheld notices", () => {
  const notices = () => alice.sent("m.room_key.withheld").map(({ messages }) => messages[bob.userId].DEVICE);
  const common = () => ({ algorithm: MEGOLM, sender_key: alice.device.deviceCurve25519Key, from_device: "DEVICE" });

  it("go once for each device, key and code, and explain the missing key", async () => {
    const send = () => alice.say("hi", [bob], { strategy: "verified" });
    const [event] = [await send(), await send()];
    const ids = { room_id: ROOM, session_id: sessionOf(event) };
    const reason = "The sender has disabled encrypting to unverified devices.";
    expect(notices()).toEqual([{ ...common(), ...ids, code: "m.unverified", reason }]);
    expect(await rejection(bob.read(event))).toMatchObject({ code: "UNKNOWN_SESSION", reason: "m.unverified" });
    expect(bob.told("key-withheld")).toEqual([
      { type: "key-withheld", roomId: ROOM, sessionId: ids.session_id, sender: alice.userId, code: "m.unverified" },
    ]);

    await alice.crypto.setDeviceTrust(bob, "blocked");
    await send();
    expect(notices()).toMatchObject([{ code: "m.blacklisted" }]);
    await alice.crypto.setDeviceTrust(bob, "verified");
    expect((await bob.read(await send())).content.body).toBe("hi");
    expect(await rejection(bob.read(event))).toMatchObject({ code: "UNKNOWN_MESSAGE_INDEX", reason: "m.blacklisted" });
  });

  it("go again with the next send if they failed", async () => {
    alice.fail("sendToDevice");
    await expect(alice.say("hi", [bob], { strategy: "verified" })).rejects.toThrow("connection lost");
    alice.heal();
    expect((await rejection(bob.read(await alice.say("hi", [bob], { strategy: "verified" })))).reason).toBe(
      "m.unverified",
    );
  });

  it("say m.no_olm once to a device that has no keys to claim", async () => {
    alice.tamper("keys/claim", () => ({}));
    const event = await alice.say("hi", [bob], { strategy: "all" });
    await alice.crypto.discardRoomKey(ROOM);
    pass(MINUTE);
    await alice.say("hi", [bob], { strategy: "all" });
    expect(notices()).toEqual([{ ...common(), code: "m.no_olm", reason: "Unable to establish a secure channel." }]);
    expect((await rejection(bob.read(event))).reason).toBe("m.no_olm");
    expect(bob.told("key-withheld")).toEqual([]);
  });

  describe("that arrive", () => {
    let event;
    beforeEach(async () => (event = await alice.say("hi", [])));
    const content = (change) => ({
      ...common(),
      room_id: ROOM,
      session_id: sessionOf(event),
      code: "m.unavailable",
      ...change,
    });
    const notice = (change, sender = alice.userId) => ({
      type: "m.room_key.withheld",
      sender,
      content: content(change),
    });
    const reasonAfter = async (...events) => (
      await bob.receive(...events),
      (await rejection(bob.decrypt(event))).reason
    );

    it("count only from the event's sender, in the clear or over Olm, and never displace a key", async () => {
      expect(await reasonAfter(notice({}, MALLORY), notice({ code: "m.no_olm" }, MALLORY))).toBeUndefined();
      expect(await reasonAfter({ ...notice(), type: "org.example" })).toBeUndefined();
      expect(await reasonAfter(await alice.olmEvent(bob, { type: "m.room_key.withheld", content: content() }))).toBe(
        "m.unavailable",
      );
      await bob.device.importRoomKeys(alice.device.exportRoomKeys());
      await bob.receive(notice());
      expect((await bob.decrypt(event)).content.body).toBe("hi");
    });

    it("are not stored if malformed", async () => {
      await bob.receive();
      const before = await contents(bob.store);
      const changes = [
        { algorithm: "x" },
        { code: ["m.x"] },
        { code: "m.x\u001b" },
        { code: "\u001bm.x" },
        { code: "m".repeat(256) },
      ];
      changes.push({ room_id: 5 }, { session_id: "" }, { code: "m.no_olm", sender_key: 5 });
      const malformed = [...changes.map((change) => notice(change)), notice({}, ""), { ...notice(), content: null }];
      expect(await bob.receive(...malformed)).toEqual({ events: [], roomKeys: [], failures: [] });
      expect(await contents(bob.store)).toEqual(before);
    });

    it("are stored up to 5,000 an hour from one user", async () => {
      await bob.device[INTERNAL]().transact((tx) => spendQuota(tx, alice.userId, "notices", 4999));
      expect(await reasonAfter(notice(), notice({ code: "m.unauthorised" }))).toBe("m.unavailable");
    });
  });
});

describe("a room's settings", () => {
  const remember = (content) => alice.crypto.roomEncryption(ROOM, content);

  it("are never turned off or loosened", async () => {
    expect(await remember()).toBeUndefined();
    expect(await rejectionCode(remember({ algorithm: "m.none" }))).toBe("UNSUPPORTED_ALGORITHM");
    expect(await remember({ algorithm: MEGOLM })).toEqual({ algorithm: MEGOLM });
    const state = { "io.element.msc4362.encrypt_state_events": true };
    const tight = { algorithm: MEGOLM, rotation_period_msgs: 2, rotation_period_ms: HOUR, ...state };
    expect(await remember(tight)).toEqual(tight);
    await alice.restart();
    const loose = { algorithm: MEGOLM, rotation_period_msgs: Infinity, rotation_period_ms: 2 * HOUR };
    for (const content of [undefined, {}, { algorithm: "m.none" }, { algorithm: MEGOLM }, loose]) {
      expect(await remember(content)).toEqual(tight);
    }
    const sessions = [];
    for (let i = 0; i < 3; i++) sessions.push(sessionOf(await alice.say("hi", [], { encryption: loose })));
    expect(sessions.map((id) => id === sessions[0])).toEqual([true, true, false]);
  });

  it.each([
    [1.5, 2],
    [Infinity, Number.MAX_SAFE_INTEGER],
    [NaN, undefined],
  ])("store the count %d as %d", async (given, stored) => {
    await remember({ algorithm: MEGOLM, rotation_period_msgs: given });
    expect((await remember()).rotation_period_msgs).toBe(stored);
  });
});

it.each([
  ["shared", true],
  ["world_readable", true],
  ["invited", undefined],
  ["joined", undefined],
])("marks a key made under %s visibility as shared history: %s", async (historyVisibility, expected) => {
  const before = await alice.say("hi", []);
  const event = await alice.say("hi", [bob], { historyVisibility });
  expect(sessionOf(event)).not.toBe(sessionOf(before));
  expect(sessionOf(await alice.say("hi", [bob], { historyVisibility }))).toBe(sessionOf(event));
  const [{ content }] = (await bob.fetchSync()).to_device.events;
  const { plaintext } = await bob.device.receiveMessage(content.sender_key, Object.values(content.ciphertext)[0]);
  const key = JSON.parse(plaintext.text).content;
  expect([key.shared_history, key["m.shared_history"]]).toEqual([expected, expected]);
  for await (const own of alice.device.exportRoomKeys()) {
    if (own.session_id === sessionOf(event)) expect(own["org.matrix.msc3061.shared_history"]).toBe(expected);
  }
});

describe("encrypted state", () => {
  async function state(type, stateKey) {
    const options = { members: [bob.userId], encryption: { algorithm: MEGOLM }, stateKey };
    const encrypted = await alice.crypto.encryptRoomEvent(ROOM, type, { name: "Secret" }, options);
    return { ...roomEvent(alice.userId, encrypted.content), state_key: encrypted.stateKey };
  }

  it("is read only by those who ask for it", async () => {
    const event = await state("m.room.name", "a:b");
    expect(event.state_key).toBe("m.room.name:a:b");
    expect(await rejectionCode(bob.read(event))).toBe("BAD_EVENT");
    await reopen(bob, { encryptedState: true });
    expect(await bob.read(event)).toMatchObject({ type: "m.room.name", stateKey: "a:b", content: { name: "Secret" } });
    expect(await rejectionCode(reopen(bob, { encryptedState: "yes" }))).toBe("INVALID_ARGUMENT");
  });

  it("cannot be moved to another state key, or to and from the timeline", async () => {
    await reopen(bob, { encryptedState: true });
    const [event, message] = [await state("m.room.name", ""), await state("m.room.name")];
    const moved = [
      ...["m.room.name:x", "m.room.topic:", undefined].map((state_key) => ({ ...event, state_key })),
      { ...message, state_key: "m.room.name:" },
    ];
    for (const forged of moved)
      expect(await rejection(bob.read(forged))).toMatchObject({ code: "BAD_EVENT", reason: "state-key" });
    expect(await bob.read(message)).not.toHaveProperty("stateKey");
  });

  it("is refused both ways for the types that stay in the clear", async () => {
    await reopen(bob, { encryptedState: true });
    const key = looseKey();
    await bob.receive(await alice.olmEvent(bob, { type: "m.room_key", content: key.content }));
    const read = (type) => bob.decrypt({ ...key.event(alice.userId, { type, state_key: "" }), state_key: `${type}:` });
    for (const type of ["m.room.member", "m.room.encryption", "m.space.child", "a:b"]) {
      expect(await rejectionCode(state(type, ""))).toBe("INVALID_ARGUMENT");
      expect(await rejectionCode(read(type))).toBe("BAD_EVENT");
      await state(type);
    }
    for (const type of ["m.room.member.x", "x.m.room.member"]) expect((await read(type)).type).toBe(type);
    expect(await rejectionCode(state("m.room.name", 5))).toBe("INVALID_ARGUMENT");
  });
});

it("sends to the others when some users' devices together would outgrow the room's record", async () => {
  const { recipientsAmong } = await import("../../../../src/matrix/machine/rooms/recipients.js");
  const user = (userId, count, fill) => ({
    userId,
    changes: 0,
    fetched: 0,
    refused: [],
    trust: { marks: [] },
    devices: Array.from({ length: count }, (_, i) => ({ deviceId: String(i).padEnd(512, fill), listed: true })),
  });
  const hostile = Array.from({ length: 9 }, (_, i) => user(`@m${i}:test`, 288 - i, "\u0001"));
  const machine = { self: alice, policy: {} };
  const { targets, skipped } = recipientsAmong(machine, new Map(), [...hostile, user(bob.userId, 1, "A")], {});
  expect(skipped).toEqual([{ userId: "@m0:test", code: "LIMIT_EXCEEDED" }]);
  expect(targets.at(-1).userId).toBe(bob.userId);
  expect(recipientsAmong(machine, new Map(), [user("@big:test", 3000, "A")], {}).skipped).toEqual([]);
});

it("gives up on a room whose key another process keeps discarding", async () => {
  const twin = await Peer.create({ login: () => alice.forward }, alice.userId, { store: alice.store });
  alice.tamper("sendToDevice", () => twin.crypto.discardRoomKey(ROOM));
  expect(await rejectionCode(alice.say("hi", [bob]))).toBe("STORE_BUSY");
  const carol = await Peer.open(server, "@carol:test");
  alice.tamper("keys/claim", () => twin.crypto.discardRoomKey(ROOM));
  expect((await carol.read(await alice.say("hi", [carol]))).content.body).toBe("hi");
});
