import { createCrossSigningKeys } from "olm-ts/matrix";
import { beforeEach, describe, expect, it } from "vitest";
import { rejectionCode } from "../../../support/matrix/rejection.js";
import { HOUR } from "../../../support/matrix/accounts.js";
import { DAY, MINUTE, network, pass, Peer, sessionOf, skippedCodes, useFakeClock } from "./support.js";

useFakeClock();
let server, alice, bob;
beforeEach(async () => ({ server, alice, bob } = await network(["alice", "bob"])));

const flush = () => alice.crypto.flush().catch(({ message }) => message);
const withContent = (requests) => requests.filter(({ body }) => Object.keys(body.messages ?? {}).length > 0);
const sessionsWith = (peer) => alice.device.getSessionIdsForDevice(peer.device.deviceCurve25519Key);

describe("the repair of a session", () => {
  beforeEach(async () => {
    await bob.read(await alice.say("hello", [bob]));
    await alice.receive(bob.junkFor(alice));
    alice.requests = [];
  });
  async function expectRepaired() {
    alice.heal();
    await alice.crypto.flush();
    expect(await alice.owed()).toEqual([]);
    expect(await bob.sync()).toEqual({ events: [], roomKeys: [], failures: [] });
    expect(await bob.device.getSessionIdsForDevice(alice.device.deviceCurve25519Key)).toHaveLength(2);
    await alice.say("again", [bob]);
    expect((await bob.sync()).roomKeys).toHaveLength(1);
  }

  it.each([
    ["fails", () => alice.fail("keys/claim")],
    ["names the other server as down", () => alice.tamper("keys/claim", () => ({ failures: { test: {} } }))],
    ["is refused", () => alice.refuse("keys/claim", bob.userId)],
  ])("stays owed, also across a restart, when the claim %s", async (_, arrange) => {
    arrange();
    await flush();
    await alice.restart();
    expect(await alice.crypto.owedWork()).toEqual([
      { kind: "olm-message", userIds: [bob.userId], since: Date.now(), attempts: 1, notBefore: Date.now() },
    ]);
    await expectRepaired();
  });

  it("spends one key while sendToDevice is refused, and resends the same message", async () => {
    alice.fail("sendToDevice");
    for (let i = 0; i < 35; i++) {
      await alice.receive(bob.junkFor(alice));
      expect(await flush()).toBe("connection lost");
      pass(HOUR);
    }
    expect(new Set(withContent(alice.requests).map((request) => JSON.stringify(request))).size).toBe(1);
    expect(alice.sent("keys/claim")).toHaveLength(1);
    expect(await sessionsWith(bob)).toHaveLength(2);
    await expectRepaired();
  });

  it("backs off, doubling from a second to a quarter of an hour", async () => {
    alice.fail("keys/claim");
    const delays = [];
    for (let i = 0; i < 14; i++) {
      expect(await flush()).toBe("connection lost");
      const delay = (await alice.crypto.owedWork())[0].notBefore - Date.now();
      delays.push(delay / 1000);
      pass(delay - 1);
      if (delay > 0) expect(await flush()).toBeUndefined();
      pass(1);
    }
    expect(delays).toEqual([0, 0, 1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 900, 900]);
    pass(-DAY);
    await expectRepaired();
  });

  it.each([
    ["twenty attempts", 19, 8 * DAY],
    ["a week", 27, 6 * HOUR],
  ])("is given up, and reported, only after %s", async (_, attempts, interval) => {
    alice.tamper("keys/claim", () => ({ one_time_keys: {} }));
    for (let i = 0; i < attempts; i++) await (pass(interval), alice.crypto.flush());
    expect(await alice.owed()).toContain("olm-message");
    expect(alice.warnings).toEqual([]);
    await (pass(interval), alice.crypto.flush());
    expect(await alice.owed()).toEqual([]);
    expect(alice.warnings).toEqual([
      { code: "GAVE_UP", message: "Gave up trying to begin an Olm session with a device", userIds: [bob.userId] },
    ]);
  });

  it("is put off, and not dropped, within an hour of the last", async () => {
    await expectRepaired();
    pass(MINUTE);
    await alice.receive(bob.junkFor(alice));
    pass(HOUR - MINUTE - 1);
    await alice.crypto.flush();
    expect(await sessionsWith(bob)).toHaveLength(2);
    pass(1);
    await alice.crypto.flush();
    expect(await sessionsWith(bob)).toHaveLength(3);
  });

  it.each([
    ["has logged out", async () => (server.logout(bob.userId, bob.deviceId), alice.sync())],
    ["is blocked", () => alice.crypto.setDeviceTrust(bob, "blocked")],
  ])("is dropped, and reported, if the device %s", async (_, arrange) => {
    await arrange();
    await alice.crypto.flush();
    expect([await alice.owed(), alice.sent("keys/claim")]).toEqual([[], []]);
    expect(alice.warnings).toMatchObject([{ code: "GAVE_UP", userIds: [bob.userId] }]);
  });

  it("waits while the user's identity has changed, or the server says nothing of them", async () => {
    await alice.crypto.acceptMasterKey(bob.userId, alice.device.deviceEd25519Key);
    await bob.crypto.crossSign(createCrossSigningKeys());
    await alice.sync();
    await alice.crypto.flush();
    await alice.crypto.acceptMasterKey(bob.userId, (await alice.crypto.getIdentity(bob.userId)).masterKey);
    alice.tamper("keys/query", () => ({ device_keys: {} }));
    await alice.devicesOf(bob);
    await alice.crypto.flush();
    expect([await alice.owed(), alice.sent("keys/claim")]).toEqual([["olm-message"], []]);
    alice.heal();
    await alice.devicesOf(bob);
    await expectRepaired();
  });

  it("is not held up by another user whose claims are refused", async () => {
    const carol = await Peer.open(server, "@carol:test");
    await alice.receive(carol.junkFor(alice));
    alice.refuse("keys/claim", carol.userId, {});
    await alice.crypto.flush();
    expect(await alice.crypto.owedWork()).toMatchObject([{ userIds: [carol.userId], attempts: 1 }]);
    expect(await sessionsWith(bob)).toHaveLength(2);
    expect([await flush(), await flush(), await (pass(1000), flush())]).toEqual(["refused", "refused", undefined]);
  });

  it("is never made with our own device", async () => {
    await alice.receive(alice.junkFor(alice));
    await alice.crypto.flush();
    expect(await sessionsWith(alice)).toEqual([]);
  });
});

it("sends its room key again to a device that has mended their session", async () => {
  await alice.say("lost", [bob]);
  await bob.fetchSync();
  await bob.receive(alice.junkFor(bob));
  await bob.crypto.flush();
  await alice.sync();
  expect((await bob.read(await alice.say("found", [bob]))).content.body).toBe("found");
});

describe("a room key that was not confirmed", () => {
  beforeEach(async () => {
    alice.fail("sendToDevice");
    await expect(alice.say("never sent", [bob])).rejects.toThrow("connection lost");
    alice.heal();
    await alice.restart();
  });

  it.each([
    ["the next send", () => alice.say("hi", [bob])],
    ["a flush", () => alice.crypto.flush()],
  ])("goes again, byte for byte, with %s", async (_, retry) => {
    await retry();
    const event = await alice.say("hi", [bob]);
    const [first, ...later] = withContent(alice.requests);
    expect(later).toEqual([first]);
    expect((await bob.read(event)).content.body).toBe("hi");
    expect(await alice.owed()).toEqual([]);
  });

  it("does not go to a device that has been blocked since", async () => {
    await alice.crypto.setDeviceTrust(bob, "blocked");
    await alice.crypto.flush();
    expect((await bob.sync()).roomKeys).toEqual([]);
    expect(await alice.owed()).toEqual([]);
  });

  it("does not count for a later key", async () => {
    await alice.crypto.discardRoomKey("!room:test");
    await alice.say("to nobody", []);
    await alice.crypto.flush();
    expect((await bob.read(await alice.say("hi", [bob]))).content.body).toBe("hi");
  });

  it("is made anew for a session that has been replaced since", async () => {
    await bob.receive(alice.junkFor(bob));
    await bob.crypto.flush();
    await alice.sync();
    alice.requests = [];
    await alice.say("hi", [bob]);
    expect(withContent(alice.requests)).toHaveLength(2);
  });
});

describe.each([{ status: 403 }, { statusCode: 400 }, { httpStatus: 499 }, { errcode: "M_FORBIDDEN" }])(
  "a server that refuses one user with %j",
  (facts) => {
    it("fails no call, even one that names nobody else", async () => {
      alice.refuse("sendToDevice", bob.userId, facts);
      await alice.say("hi", [bob]);
      expect(skippedCodes(alice)).toEqual(["REQUEST_REFUSED"]);
    });
  },
);

describe("a server that refuses whatever names one user", () => {
  let mallory;
  beforeEach(async () => (mallory = await Peer.open(server, "@mallory:test")));

  it("costs the others no claim", async () => {
    alice.refuse("keys/claim", mallory.userId, {});
    expect((await bob.read(await alice.say("hi", [bob, mallory]))).content.body).toBe("hi");
    expect(alice.skipped).toEqual([{ userId: mallory.userId, deviceId: "DEVICE", code: "NO_ONE_TIME_KEY" }]);
  });

  it("costs the others no key, and that user's stays owed", async () => {
    alice.refuse("sendToDevice", mallory.userId, {});
    const event = await alice.say("hi", [bob, mallory]);
    expect(alice.skipped).toEqual([{ userId: mallory.userId, deviceId: "DEVICE", code: "REQUEST_REFUSED" }]);
    expect(await bob.sync()).toMatchObject({ roomKeys: [{}], failures: [] });
    alice.requests = [];
    expect(sessionOf(await alice.say("again", [bob, mallory]))).toBe(sessionOf(event));
    expect([alice.requests, skippedCodes(alice)]).toEqual([[], ["REQUEST_REFUSED"]]);
    expect(await alice.crypto.owedWork()).toMatchObject([{ kind: "to-device", userIds: [mallory.userId] }]);

    pass(MINUTE);
    alice.refuse("sendToDevice", mallory.userId);
    await alice.crypto.flush();
    expect(alice.warnings).toMatchObject([{ code: "REQUEST_REFUSED", userIds: [mallory.userId] }]);
    alice.heal();
    pass(MINUTE);
    await alice.crypto.flush();
    expect((await mallory.read(event)).content.body).toBe("hi");
    expect(await bob.sync()).toEqual({ events: [], roomKeys: [], failures: [] });
  });

  it.each([{}, { status: 500 }, { status: 399 }])(
    "stops a room only once when they join it, given %j",
    async (facts) => {
      await alice.say("before", [bob]);
      alice.refuse("sendToDevice", mallory.userId, facts);
      await expect(alice.say("first try", [bob, mallory])).rejects.toThrow("refused");
      await alice.say("second try", [bob, mallory]);
      expect(skippedCodes(alice)).toEqual(["REQUEST_REFUSED"]);
    },
  );

  it("costs the others none of the application's events, which are never owed", async () => {
    alice.refuse("sendToDevice", mallory.userId, {});
    const send = (devices) => alice.crypto.sendToDevice(devices, "org.example.ping", {});
    expect((await send([mallory, bob])).skipped).toEqual([
      { userId: mallory.userId, deviceId: "DEVICE", code: "REQUEST_REFUSED" },
    ]);
    expect((await bob.sync()).events).toHaveLength(1);
    await expect(send([mallory])).rejects.toThrow("refused");
    expect(await alice.owed()).toEqual([]);
  });

  it("is not blamed for a failure that passes, or for a rate limit", async () => {
    let failures = 1;
    alice.intercept = (request, forward) =>
      request.path.includes("sendToDevice") && failures-- > 0 ? Promise.reject(new Error("lost")) : forward(request);
    await alice.say("hi", [bob, mallory]);
    expect([alice.skipped, withContent(alice.requests).length]).toEqual([[], 2]);

    await alice.crypto.discardRoomKey("!room:test");
    const replies = [{ errcode: "M_UNKNOWN" }, {}, { errcode: "M_LIMIT_EXCEEDED" }];
    alice.intercept = () => replies.shift();
    expect(await rejectionCode(alice.say("hi", [bob, mallory]))).toBe("BAD_RESPONSE");
    expect([replies, alice.warnings]).toEqual([[], []]);
  });
});

it("owes a list that a sync could not fetch", async () => {
  await alice.devicesOf(bob);
  await Peer.open(server, bob.userId, { deviceId: "PHONE" });
  alice.fail("keys/query");
  await expect(alice.sync()).rejects.toThrow("connection lost");
  expect(await alice.crypto.owedWork()).toMatchObject([{ kind: "device-list", userIds: [bob.userId], attempts: 1 }]);
  alice.heal();
  await alice.crypto.flush();
  alice.requests = [];
  expect(await alice.devicesOf(bob, false)).toHaveLength(2);
  expect([alice.requests, await alice.owed()]).toEqual([[], []]);
});

it("stops a flush's messages after three failures, and sends them later in order", async () => {
  alice.fail("sendToDevice");
  for (let i = 0; i < 5; i++) {
    await alice.crypto.discardRoomKey("!room:test");
    await expect(alice.say("never sent", [bob])).rejects.toThrow("connection lost");
    pass(i % 2);
  }
  const made = withContent(alice.requests.splice(0));
  expect(await flush()).toBe("connection lost");
  expect(alice.requests.splice(0)).toEqual(made.slice(0, 3));
  alice.heal();
  await alice.crypto.flush();
  expect(alice.requests).toEqual(made);
});
