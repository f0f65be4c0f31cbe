import { OlmError, OutboundGroupSession } from "olm-ts";
import { MemoryStore } from "olm-ts/device";
import { createCrossSigningKeys } from "olm-ts/matrix";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { rejectionCode } from "../../../support/matrix/rejection.js";
import { Client, HOUR, MEGOLM, ROOM, roomEvent, text, world } from "../../../support/matrix/accounts.js";

let server, alice, bob;
beforeEach(async () => {
  vi.useFakeTimers({ toFake: ["Date"] });
  ({ server, alice, bob } = await world("alice", "bob"));
});
afterEach(() => vi.useRealTimers());

const codes = ({ failures }) => failures.map(({ error }) => error.code);
const deviceKeysOf = (client) => client.requests.find(({ body }) => body.device_keys?.keys).body.device_keys;
function roomKey() {
  const session = OutboundGroupSession.create();
  const content = { algorithm: MEGOLM, room_id: ROOM, session_id: session.id, session_key: session.sessionKey() };
  const ciphertext = session.encrypt(JSON.stringify({ type: "m.room.message", content: text("hi"), room_id: ROOM }));
  return { content, event: roomEvent(bob.userId, { algorithm: MEGOLM, session_id: session.id, ciphertext }) };
}

describe("to-device events", () => {
  it("delivers an event with the device that sent it, and leaves plain events alone", async () => {
    const absent = { userId: alice.userId, deviceId: "ABSENT" };
    const { skipped } = await bob.crypto.sendToDevice([alice, absent, alice], "org.example.ping", { n: 1.5 });
    expect(skipped).toEqual([{ ...absent, code: "UNKNOWN_DEVICE" }]);
    const { events } = (await alice.fetchSync()).to_device;
    const device = { userId: bob.userId, deviceId: "DEVICE", ed25519: bob.device.deviceEd25519Key, trust: "unsigned" };
    expect(await alice.receive({ type: "org.example.plain", content: {} }, null, ...events)).toMatchObject({
      events: [{ type: "org.example.ping", content: { n: 1.5 }, device, repeated: false }],
      failures: [],
    });
  });

  it("sends nothing to a device whose user has a new master key", async () => {
    await bob.crypto.acceptMasterKey(alice.userId, bob.device.deviceEd25519Key);
    await alice.crypto.crossSign(createCrossSigningKeys());
    const { skipped } = await bob.crypto.sendToDevice([alice], "org.example.ping", {});
    expect(skipped).toEqual([{ userId: alice.userId, deviceId: "DEVICE", code: "MASTER_KEY_CHANGED" }]);
    expect(bob.sent("sendToDevice")).toEqual([]);
  });

  it.each([
    ["SENDER_MISMATCH", "another sender", () => ({ sender: "@mallory:test" })],
    ["SENDER_MISMATCH", "another device's signing key", () => ({ keys: { ed25519: alice.device.deviceEd25519Key } })],
    ["RECIPIENT_MISMATCH", "another recipient", () => ({ recipient: "@carol:test" })],
    [
      "RECIPIENT_MISMATCH",
      "another recipient key",
      () => ({ recipient_keys: { ed25519: bob.device.deviceEd25519Key } }),
    ],
    ["SENDER_MISMATCH", "another's sender_device_keys", () => ({ sender_device_keys: deviceKeysOf(alice) })],
    [
      "BAD_SIGNATURE",
      "unsigned sender_device_keys",
      () => ({ sender_device_keys: { ...deviceKeysOf(bob), extra: 1 } }),
    ],
    ["BAD_EVENT", "no keys", () => ({ keys: undefined })],
    ["BAD_EVENT", "no recipient keys", () => ({ recipient_keys: undefined })],
    ["BAD_EVENT", "no content", () => ({ content: "text" })],
  ])("says %s for a room key whose payload has %s, and stores nothing", async (code, _, change) => {
    const { content, event } = roomKey();
    const result = await alice.receive(await bob.olmEvent(alice, { type: "m.room_key", content, ...change() }));
    expect(codes(result)).toEqual([code]);
    expect(await rejectionCode(alice.crypto.decryptRoomEvent(ROOM, event))).toBe("UNKNOWN_SESSION");
    expect(await alice.device.getSessionIdsForDevice(bob.device.deviceCurve25519Key)).toEqual([]);
  });

  it.each([
    ["shared_history", true],
    ["m.shared_history", true],
    ["org.matrix.msc3061.shared_history", true],
    ["another_mark", undefined],
  ])("stores a room key marked %s with shared history %s", async (name, expected) => {
    const content = { ...roomKey().content, [name]: true };
    await alice.receive(await bob.olmEvent(alice, { type: "m.room_key", content }));
    const { value: exported } = await alice.device.exportRoomKeys().next();
    expect(exported["org.matrix.msc3061.shared_history"]).toBe(expected);
  });

  it("refuses a sender that claims a known device's signing key", async () => {
    const impostor = await Client.open(server, "@mallory:test");
    const claims = { sender: bob.userId, keys: { ed25519: bob.device.deviceEd25519Key } };
    const event = await impostor.olmEvent(alice, { type: "m.room_key", content: roomKey().content, ...claims });
    expect(codes(await alice.receive({ ...event, sender: bob.userId }))).toEqual(["SENDER_MISMATCH"]);
  });

  it("refuses a sender whose attached keys take a known device's id", async () => {
    await alice.crypto.getDevices([bob.userId]);
    const impostor = await Client.open(server, bob.userId, bob.deviceId);
    await impostor.say("hi", [alice]);
    expect(codes(await alice.sync())).toEqual(["DEVICE_KEYS_CHANGED"]);
  });

  it("refuses content nested too deeply to store, and reads on", async () => {
    const nested = (levels) => ({ content: { a: JSON.parse("[".repeat(levels) + "]".repeat(levels)) } });
    const deepest = `{"content":${"[".repeat(20_000)}${"]".repeat(20_000)}}`;
    const events = [];
    for (const payload of [deepest, nested(99), nested(98)]) events.push(await bob.olmEvent(alice, payload));
    const { failures, events: read } = await alice.receive(...events);
    const refusal = { error: { code: "BAD_EVENT", message: expect.stringContaining("nesting") } };
    expect(failures).toMatchObject([refusal, refusal]);
    expect(read).toHaveLength(1);
  });

  it("neither sends nor stores an event of more than a megabyte", async () => {
    const holding = (length) => ({ text: "x".repeat(length) });
    const send = (length) => bob.crypto.sendToDevice([alice], "org.example.large", holding(length));
    expect(await rejectionCode(send(1_000_000))).toBe("EVENT_TOO_LARGE");
    expect(bob.sent("keys/claim")).toEqual([]);
    await send(999_900);
    expect((await alice.sync()).events).toHaveLength(1);
    expect(codes(await alice.receive(await bob.olmEvent(alice, { content: holding(1_050_000) })))).toEqual([
      "EVENT_TOO_LARGE",
    ]);
  });

  it("refuses a faulty envelope, and still reads the true event", async () => {
    const event = await bob.olmEvent(alice, {});
    const changed = (change) => ({ ...event, content: { ...event.content, ...change } });
    const result = await alice.receive(
      changed({ algorithm: MEGOLM }),
      changed({ ciphertext: {} }),
      changed({ ciphertext: { [alice.device.deviceCurve25519Key]: { type: 2, body: "" } } }),
      changed({ sender_key: alice.device.deviceCurve25519Key }),
      { ...event, sender: "@mallory:test" },
      { ...event, sender: 5 },
      await bob.olmEvent(alice, "secret words"),
      event,
    );
    expect(codes(result)).toEqual([
      "UNSUPPORTED_ALGORITHM",
      "RECIPIENT_MISMATCH",
      "BAD_EVENT",
      "IDENTITY_KEY_MISMATCH",
      "SENDER_MISMATCH",
      "BAD_EVENT",
      "BAD_EVENT",
    ]);
    expect(result.failures[6].error.message).not.toMatch(/secret/);
    expect(result.events).toHaveLength(1);
  });

  it("takes room keys from m.room_key over Olm, and from nothing else", async () => {
    const { content, event } = roomKey();
    const result = await alice.receive(
      { type: "m.room_key", sender: bob.userId, content },
      await bob.olmEvent(alice, { type: "m.forwarded_room_key", content }),
      await bob.olmEvent(alice, {
        type: "m.room_key",
        content: { ...content, session_id: roomKey().content.session_id },
      }),
    );
    expect(codes(result)).toEqual(["BAD_EVENT", "SESSION_ID_MISMATCH"]);
    expect(result).toMatchObject({ roomKeys: [], events: [{ type: "m.forwarded_room_key" }] });
    expect(await rejectionCode(alice.crypto.decryptRoomEvent(ROOM, event))).toBe("UNKNOWN_SESSION");
  });

  it("takes a room key from a device that is not listed, but vouches for nothing", async () => {
    const { content, event } = roomKey();
    const events = [await bob.olmEvent(alice, {}), await bob.olmEvent(alice, { type: "m.room_key", content })];
    server.logout(bob.userId, bob.deviceId);
    expect(codes(await alice.receive(...events))).toEqual(["UNKNOWN_DEVICE"]);
    expect(await alice.read(event)).toMatchObject({ content: text("hi"), trust: "unknown", device: undefined });
  });

  it("asks about a sender's new device before the server has announced it", async () => {
    await alice.crypto.getDevices([bob.userId]);
    const phone = await Client.open(server, bob.userId, "PHONE");
    expect((await alice.receive(await phone.olmEvent(alice, {}))).events).toMatchObject([
      { device: { deviceId: "PHONE" } },
    ]);
  });

  it("gives the same results for a sync that is handed over again, and later takes it for a replay", async () => {
    await bob.say("hi", [alice]);
    await bob.crypto.sendToDevice([alice], "org.example.ping", {});
    const sync = await alice.fetchSync();
    const first = await alice.crypto.receiveSync(sync);
    expect(first).toMatchObject({ roomKeys: [{ roomId: ROOM }], events: [{ repeated: false }] });
    await alice.restart();
    expect(await alice.crypto.receiveSync(sync)).toEqual({
      ...first,
      events: [{ ...first.events[0], repeated: true }],
    });
    await alice.sync();
    expect(await alice.crypto.receiveSync(sync)).toMatchObject({ events: [], roomKeys: [], failures: [{}, {}] });
  });

  it("loses no room key, whichever commit fails", async () => {
    const commit = alice.store.commit.bind(alice.store);
    for (let failing = 0, failed = true; failed; failing++) {
      await bob.crypto.discardRoomKey(ROOM);
      const event = await bob.say("hi", [alice]);
      const sync = await alice.fetchSync();
      let count = 0;
      alice.store.commit = (changes) =>
        count++ === failing ? Promise.reject(new OlmError("STORE_FAILED", "The disk is full")) : commit(changes);
      const outcome = await alice.crypto.receiveSync(sync).catch((error) => error);
      failed = count > failing;
      expect(outcome.code).toBe(failed ? "STORE_FAILED" : undefined);
      alice.store.commit = commit;
      await alice.restart();
      expect(await alice.crypto.receiveSync(sync)).toMatchObject({ roomKeys: [{}], failures: [] });
      expect((await alice.read(event)).trust).toBe("unsigned");
    }
  });
});

it.each(["olm/", "peer/", "outbound/", "json/matrix-room/", "json/matrix-receipt"])(
  "goes on talking after the records under %s are deleted, as damaged ones may be",
  async (prefix) => {
    await bob.read(await alice.say("one", [bob]));
    await alice.read(await bob.say("two", [alice]));
    const records = await alice.store.list(prefix, { limit: 10 });
    expect(records).not.toEqual([]);
    await alice.store.commit({ conditions: new Map(), writes: new Map(records.map(({ key }) => [key, null])) });
    await alice.sync();
    expect((await alice.crypto.sendToDevice([bob], "org.example.ping", {})).skipped).toEqual([]);
    expect((await bob.sync()).events).toMatchObject([{ type: "org.example.ping" }]);
    expect((await bob.read(await alice.say("three", [bob]))).content.body).toBe("three");
  },
);

describe("a wedged session", () => {
  async function wedge() {
    const backup = new MemoryStore();
    const records = await alice.store.list("", { limit: 1000 });
    await backup.commit({ conditions: new Map(), writes: new Map(records.map(({ key, value }) => [key, value])) });
    await bob.read(await alice.say("hello", [bob]));
    alice.store = backup;
    await alice.restart();
  }

  it("is replaced, and the room key is sent again", async () => {
    await wedge();
    const lost = await bob.say("lost", [alice]);
    expect((await alice.sync()).failures).toHaveLength(1);
    expect(await rejectionCode(alice.read(lost))).toBe("UNKNOWN_SESSION");

    alice.fail("sendToDevice");
    await expect(alice.crypto.flush()).rejects.toThrow("connection lost");
    alice.heal();
    await alice.restart();
    await alice.crypto.flush();
    expect(await bob.sync()).toEqual({ events: [], roomKeys: [], failures: [] });
    const found = await bob.say("found", [alice]);
    expect(found.content.session_id).toBe(lost.content.session_id);
    expect((await alice.read(found)).content.body).toBe("found");
  });

  it("is replaced at most once an hour, and only for a known device", async () => {
    const event = await bob.olmEvent(alice, {});
    const garbage = { ...event.content, ciphertext: { [alice.device.deviceCurve25519Key]: { type: 1, body: "AAAA" } } };
    const repairs = async (sender) => {
      await alice.receive({ ...event, sender, content: garbage }, { ...event, sender, content: garbage });
      await alice.crypto.flush();
      return alice.sent("sendToDevice").length;
    };
    expect(await repairs("@nobody:test")).toBe(0);
    expect(await repairs(bob.userId)).toBe(1);
    vi.advanceTimersByTime(HOUR - 1);
    expect(await repairs(bob.userId)).toBe(0);
    vi.advanceTimersByTime(1);
    expect(await repairs(bob.userId)).toBe(1);
  });
});
