import { Account, OutboundGroupSession } from "olm-ts";
import { canonicalJson, createCrossSigningKeys, signJson } from "olm-ts/matrix";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { rejectionCode } from "../../../support/matrix/rejection.js";
import { Client, contents, HOUR, MEGOLM, OLM, ROOM, roomEvent, text, world } from "../../../support/matrix/accounts.js";

let server, alice, bob, carol;
beforeEach(async () => {
  vi.useFakeTimers({ toFake: ["Date"] });
  ({ server, alice, bob, carol } = await world("alice", "bob", "carol"));
});
afterEach(() => vi.useRealTimers());

const sessionOf = (event) => event.content.session_id;
const keySentTo = () =>
  alice
    .sent("sendToDevice")
    .flatMap(({ messages }) =>
      Object.entries(messages).flatMap(([userId, devices]) => Object.keys(devices).map((id) => `${userId} ${id}`)),
    );

describe("sharing the room key", () => {
  it("reaches members and our other devices, once, also across a restart", async () => {
    const laptop = await Client.open(server, alice.userId, "LAPTOP");
    const first = await alice.say("one", [bob, bob]);
    expect(keySentTo().sort()).toEqual(["@alice:test LAPTOP", "@bob:test DEVICE"]);
    await alice.restart();
    alice.requests = [];
    const second = await alice.say("two", [bob]);
    expect(alice.requests).toEqual([]);
    for (const reader of [alice, bob, laptop]) {
      expect(await reader.read(first)).toMatchObject({ content: text("one"), device: { userId: alice.userId } });
      expect(await reader.read(second)).toMatchObject({ content: text("two"), trust: "unsigned" });
    }
  });

  it("gives a newcomer the key from now on", async () => {
    const before = await alice.say("before", [bob]);
    keySentTo();
    const after = await alice.say("after", [bob, carol]);
    expect(keySentTo()).toEqual(["@carol:test DEVICE"]);
    expect((await carol.read(after)).content.body).toBe("after");
    expect(await rejectionCode(carol.read(before))).toBe("UNKNOWN_MESSAGE_INDEX");
  });

  it("does not count a key as shared until the request has succeeded", async () => {
    alice.fail("sendToDevice");
    await expect(alice.say("never sent", [bob])).rejects.toThrow("connection lost");
    alice.heal();
    await alice.restart();
    expect((await bob.read(await alice.say("sent", [bob]))).content.body).toBe("sent");
  });

  it("does not take an error reply for success", async () => {
    alice.intercept = (request, forward) =>
      request.method === "PUT" ? { errcode: "M_LIMIT_EXCEEDED" } : forward(request);
    expect(await rejectionCode(alice.say("never sent", [bob]))).toBe("BAD_RESPONSE");
  });

  it("counts a key as known to anyone it may have reached", async () => {
    alice.fail("sendToDevice", { delivered: true });
    await expect(alice.say("never sent", [bob, carol])).rejects.toThrow("connection lost");
    alice.heal();
    expect((await carol.sync()).roomKeys).toHaveLength(1);
    expect(await rejectionCode(carol.read(await alice.say("not for Carol", [bob])))).toBe("UNKNOWN_SESSION");
  });

  it("serves many devices in batches, lets the event loop turn, and resumes where it failed", async () => {
    vi.useRealTimers();
    const crowd = Array.from({ length: 300 }, (_, i) => `D${i}`);
    const account = Account.create();
    const [key] = Object.values(account.generateOneTimeKeys(1).created);
    const [keys, oneTimeKeys] = [{}, {}];
    for (const id of crowd) {
      const sign = (object) => signJson(object, account, bob.userId, `ed25519:${id}`);
      const { curve25519 } = Account.create().identityKeys;
      const pair = { [`ed25519:${id}`]: account.identityKeys.ed25519, [`curve25519:${id}`]: curve25519 };
      keys[id] = await sign({ user_id: bob.userId, device_id: id, algorithms: [OLM], keys: pair });
      oneTimeKeys[id] = { "signed_curve25519:1": await sign({ key }) };
    }
    let [turns, deliveries] = [0, 0];
    alice.intercept = ({ path }) => {
      if (path.includes("query")) return { device_keys: { [alice.userId]: {}, [bob.userId]: keys } };
      if (path.includes("claim")) return { one_time_keys: { [bob.userId]: oneTimeKeys } };
      if (++deliveries === 2) throw new Error("connection lost");
      return {};
    };
    await alice.crypto.getDevices([bob.userId]);
    // A clock that races, so that work is seen to take time on any machine.
    let time = Date.now();
    vi.spyOn(Date, "now").mockImplementation(() => (time += 5));
    let timer = setImmediate(function count() {
      turns++;
      timer = setImmediate(count);
    });
    await expect(alice.say("first try", [bob])).rejects.toThrow("connection lost");
    clearImmediate(timer);
    vi.restoreAllMocks();
    expect(turns).toBeGreaterThan(30);
    keySentTo();
    await alice.say("second try", [bob]);
    expect(keySentTo()).toEqual(crowd.slice(250).map((id) => `${bob.userId} ${id}`));
  });

  it("leaves out the devices that shareWith refuses", async () => {
    await bob.crypto.crossSign(createCrossSigningKeys());
    await alice.say("for all", [bob, carol]);
    const event = await alice.say("for the signed", [bob, carol], {
      shareWith: ({ trust }) => trust === "cross-signed",
    });
    expect((await bob.read(event)).content.body).toBe("for the signed");
    expect(await rejectionCode(carol.read(event))).toBe("UNKNOWN_SESSION");
    // A promise is truthy, whatever it resolves to.
    expect(await rejectionCode(alice.say("oops", [carol], { shareWith: async () => false }))).toBe("INVALID_ARGUMENT");
  });

  it("serves overlapping calls and a second process on the same store", async () => {
    const { userId, deviceId, store, forward } = alice;
    const twin = Object.assign(new Client(), { userId, deviceId, store, forward });
    await twin.restart();
    const senders = [alice, twin, alice, twin, alice, twin];
    const events = await Promise.all(senders.map((sender, i) => sender.say(`${i}`, [bob, carol])));
    for (const [i, event] of events.entries()) {
      for (const reader of [bob, carol]) expect((await reader.read(event)).content.body).toBe(`${i}`);
    }
  });

  it.each(["__proto__", "constructor", 'a|b/c:d\0%2F"', "名前"])("treats the id %j as data", async (id) => {
    const odd = await Client.open(server, id, id);
    expect(await odd.read(await alice.say("there", [odd]))).toMatchObject({ content: text("there") });
    expect(await alice.read(await odd.say("back", [alice]))).toMatchObject({ device: { userId: id, deviceId: id } });
    const options = { members: [id], encryption: { algorithm: MEGOLM } };
    const { content } = await alice.crypto.encryptRoomEvent(id, "m.room.message", text("odd room"), options);
    await odd.sync();
    expect((await odd.crypto.decryptRoomEvent(id, roomEvent(alice.userId, content))).content.body).toBe("odd room");
    expect(Object.keys(Object.prototype)).toEqual([]);
  });

  it("keeps apart ids that would join to the same text", async () => {
    const pair = [await Client.open(server, "@a:test|x", "y"), await Client.open(server, "@a:test", "x|y")];
    await alice.say("both", pair);
    const event = await alice.say("one", [pair[0]]);
    expect((await pair[0].read(event)).content.body).toBe("one");
    expect(await rejectionCode(pair[1].read(event))).toBe("UNKNOWN_SESSION");
  });
});

describe("rotating the room key", () => {
  const sessionWith = async (settings) =>
    sessionOf(await alice.say("hi", [], { encryption: { algorithm: MEGOLM, ...settings } }));

  it.each([
    [{ rotation_period_msgs: 3 }, 3],
    [{ rotation_period_msgs: 0 }, 1],
    [{ rotation_period_msgs: "many" }, 100],
  ])("rotates by count under %j", async (settings, count) => {
    const first = await sessionWith(settings);
    for (let i = 1; i < count; i++) expect(await sessionWith(settings)).toBe(first);
    expect(await sessionWith(settings)).not.toBe(first);
  });

  it.each([
    [{ rotation_period_ms: HOUR }, HOUR],
    [{}, 168 * HOUR],
    [{ rotation_period_ms: 1e15 }, 168 * HOUR],
  ])("rotates by age under %j", async (settings, age) => {
    const first = await sessionWith(settings);
    vi.advanceTimersByTime(age - 1);
    expect(await sessionWith(settings)).toBe(first);
    vi.advanceTimersByTime(1);
    expect(await sessionWith(settings)).not.toBe(first);
  });

  it("still sends if the key expires while it is being shared", async () => {
    alice.tamper("sendToDevice", () => void vi.advanceTimersByTime(10));
    const event = await alice.say("slow", [bob], { encryption: { algorithm: MEGOLM, rotation_period_ms: 1 } });
    expect((await bob.read(event)).content.body).toBe("slow");
  });

  it("rotates when a member leaves, or a device is deleted", async () => {
    const phone = await Client.open(server, bob.userId, "PHONE");
    await phone.read(await alice.say("all", [bob, carol]));
    const withoutCarol = await alice.say("without Carol", [bob]);
    expect(await rejectionCode(carol.read(withoutCarol))).toBe("UNKNOWN_SESSION");
    await phone.read(withoutCarol);

    server.logout(bob.userId, "PHONE");
    await alice.sync();
    const withoutPhone = await alice.say("without the phone", [bob]);
    expect(await rejectionCode(phone.read(withoutPhone))).toBe("UNKNOWN_SESSION");
    expect((await bob.read(withoutPhone)).content.body).toBe("without the phone");
  });

  it("rotates if a device is deleted while the key is being shared", async () => {
    alice.tamper("sendToDevice", async () => {
      alice.heal();
      await carol.sync();
      server.logout(carol.userId, carol.deviceId);
      await alice.sync();
    });
    expect(await rejectionCode(carol.read(await alice.say("late", [bob, carol])))).toBe("UNKNOWN_SESSION");
  });
});

describe("what is refused before encrypting", () => {
  it("refuses an event past the size limit before an index is spent or a request made", async () => {
    const largest = await alice.say("x".repeat(47_000), [bob]);
    expect(canonicalJson(largest).length).toBeLessThan(65_536 - 2000);
    const before = await contents(alice.store);
    alice.requests = [];
    for (const body of ["x".repeat(48_000), "€".repeat(16_000)]) {
      expect(await rejectionCode(alice.say(body, [bob, carol]))).toBe("EVENT_TOO_LARGE");
    }
    expect(await contents(alice.store)).toEqual(before);
    expect(alice.requests).toEqual([]);
  });

  it.each([
    ["UNSUPPORTED_ALGORITHM", { encryption: { algorithm: "m.none" } }],
    ["INVALID_ARGUMENT", { encryption: undefined }],
    ["INVALID_ARGUMENT", { members: "@bob:test" }],
    ["INVALID_ARGUMENT", { members: [{}] }],
    ["INVALID_ARGUMENT", { shareWith: true }],
  ])("says %s for the options %j", async (code, options) => {
    expect(await rejectionCode(alice.say("hi", [bob], options))).toBe(code);
  });
});

describe("reading room events", () => {
  it("refuses an event moved to another sender, room or id, and still reads the true one", async () => {
    const event = await alice.say("mine", [bob]);
    for (const reader of [alice, bob]) {
      const forged = { ...event, sender: carol.userId, event_id: "$forged" };
      expect(await rejectionCode(reader.read(forged))).toBe("SENDER_MISMATCH");
      expect(await rejectionCode(reader.crypto.decryptRoomEvent("!other:test", event))).toBe("UNKNOWN_SESSION");
      expect(await rejectionCode(reader.read({ ...event, room_id: "!other:test" }))).toBe("ROOM_MISMATCH");
      expect(await reader.read(event)).toEqual(await reader.read(event));
      await reader.restart();
      expect(await rejectionCode(reader.read({ ...event, event_id: "$again" }))).toBe("REPLAYED_MESSAGE");
    }
  });

  it("ignores the deprecated sender_key and device_id", async () => {
    const event = await alice.say("mine", [bob]);
    Object.assign(event.content, { sender_key: carol.device.deviceCurve25519Key, device_id: "OTHER" });
    expect((await bob.read(event)).device).toMatchObject({
      deviceId: "DEVICE",
      ed25519: alice.device.deviceEd25519Key,
    });
  });

  it("checks the payload, and does not let another member take over a key", async () => {
    const session = OutboundGroupSession.create();
    const content = { algorithm: MEGOLM, room_id: ROOM, session_id: session.id, session_key: session.sessionKey() };
    const keyFrom = (sender) => sender.olmEvent(bob, { type: "m.room_key", content });
    const { failures } = await bob.receive(await keyFrom(alice), await keyFrom(carol));
    expect(failures).toMatchObject([{ event: { sender: carol.userId }, error: { code: "SENDER_MISMATCH" } }]);

    const holding = (payload) =>
      roomEvent(alice.userId, { algorithm: MEGOLM, session_id: session.id, ciphertext: session.encrypt(payload) });
    const payload = (change) => JSON.stringify({ type: "m.room.message", content: {}, room_id: ROOM, ...change });
    expect(await rejectionCode(bob.read(holding(payload({ room_id: "!other:test" }))))).toBe("ROOM_MISMATCH");
    for (const bad of ["not JSON", payload({ content: null }), payload({ type: 1 }), payload({ room_id: undefined })]) {
      expect(await rejectionCode(bob.read(holding(bad)))).toBe("BAD_EVENT");
    }
    expect((await bob.read(holding(payload({ sender: carol.userId })))).device.userId).toBe(alice.userId);
  });

  it("refuses a malformed or state event", async () => {
    const event = await alice.say("hi", [bob]);
    const changes = [
      { event_id: undefined },
      { origin_server_ts: "1" },
      { content: {} },
      { state_key: "" },
      { type: "x" },
    ];
    for (const change of changes) expect(await rejectionCode(bob.read({ ...event, ...change }))).toBe("BAD_EVENT");
  });

  it("goes on vouching for a device that has logged out", async () => {
    const event = await alice.say("hi", [bob]);
    expect((await bob.read(event)).trust).toBe("unsigned");
    await alice.crypto.crossSign(createCrossSigningKeys());
    expect((await bob.read(event)).trust).toBe("cross-signed");
    server.logout(alice.userId, alice.deviceId);
    expect(await bob.read(event)).toMatchObject({ trust: "cross-signed", device: { deviceId: alice.deviceId } });
  });

  it("shows relations to the server, and keeps what the server says of them out of the content", async () => {
    const relation = { rel_type: "m.thread", event_id: "$root" };
    const options = { members: [bob.userId], encryption: { algorithm: MEGOLM } };
    const { content } = await alice.crypto.encryptRoomEvent(
      ROOM,
      "m.room.message",
      { "m.relates_to": relation },
      options,
    );
    expect(content["m.relates_to"]).toEqual(relation);
    const altered = roomEvent(alice.userId, { ...content, "m.relates_to": { event_id: "$other" } });
    expect(await bob.read(altered)).toMatchObject({
      content: { "m.relates_to": relation },
      clearRelation: { event_id: "$other" },
    });

    const outsideOnly = await alice.say("hi", [bob]);
    outsideOnly.content["m.relates_to"] = relation;
    const read = await bob.read(outsideOnly);
    expect(read.content).toEqual(text("hi"));
    expect(read.clearRelation).toEqual(relation);
  });
});
