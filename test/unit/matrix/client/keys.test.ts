import { MatrixCrypto, verifyJson } from "olm-ts/matrix";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { rejectionCode } from "../../../support/matrix/rejection.js";
import { Client, HOUR, world } from "../../../support/matrix/accounts.js";

let server, alice, bob;
beforeEach(async () => {
  vi.useFakeTimers({ toFake: ["Date"] });
  ({ server, alice, bob } = await world("alice", "bob"));
});
afterEach(() => vi.useRealTimers());

const merged = (bodies, name) => Object.assign({}, ...bodies.map((body) => body[name]));
const devicesOf = (user) => alice.crypto.getDevices([user.userId]);

describe("publishing keys", () => {
  async function report(count, fallbackUnused, events = []) {
    await alice.crypto.receiveSync({
      to_device: { events },
      device_one_time_keys_count: { signed_curve25519: count },
      device_unused_fallback_key_types: fallbackUnused ? ["signed_curve25519"] : [],
    });
    alice.sent("keys/upload");
    await alice.crypto.flush();
    return alice.sent("keys/upload");
  }

  it("uploads signed device keys, 50 one-time keys and a fallback key, once", async () => {
    const bodies = alice.sent("keys/upload");
    const [oneTime, fallback] = ["one_time_keys", "fallback_keys"].map((name) => Object.values(merged(bodies, name)));
    expect(oneTime).toHaveLength(50);
    expect(fallback).toMatchObject([{ fallback: true }]);
    for (const signed of [bodies[0].device_keys, ...oneTime, ...fallback]) {
      verifyJson(signed, alice.device.deviceEd25519Key, alice.userId, "ed25519:DEVICE");
    }
    await alice.restart();
    expect(await report(50, true)).toEqual([]);
  });

  it.each([
    [43, 7],
    [undefined, 50],
    [-1e9, 50],
    [500, 0],
  ])("tops a count of %s up with %i keys", async (count, added) => {
    expect(Object.keys(merged(await report(count, true), "one_time_keys"))).toHaveLength(added);
  });

  it("asks for the count if a sync has none", async () => {
    alice.sent("keys/upload");
    await alice.crypto.receiveSync({});
    await alice.crypto.flush();
    await alice.crypto.flush();
    expect(alice.sent("keys/upload")).toEqual([{}]);
  });

  it("offers the same keys again after a failed upload and a restart", async () => {
    alice.fail("keys/upload");
    await expect(report(47, true)).rejects.toThrow("connection lost");
    const offered = alice.sent("keys/upload");
    alice.heal();
    await alice.restart();
    expect(await report(47, true)).toEqual(offered);
  });

  it("keeps offering keys if the server's answer is no acknowledgement", async () => {
    alice.intercept = () => ({ errcode: "M_UNKNOWN" });
    expect(await rejectionCode(report(49, true))).toBe("BAD_RESPONSE");
    expect(Object.keys((await alice.device.getOneTimeKeys()).curve25519)).toHaveLength(1);
  });

  it("replaces a used fallback key, but not at every report, and an unused one after a week", async () => {
    const rotates = async (unused) => Object.keys(merged(await report(50, unused), "fallback_keys")).length === 1;
    expect(await rotates(true)).toBe(false);
    expect(await rotates(false)).toBe(true);
    vi.advanceTimersByTime(HOUR - 1);
    expect(await rotates(false)).toBe(false);
    vi.advanceTimersByTime(1);
    expect(await rotates(false)).toBe(true);
    vi.advanceTimersByTime(167 * HOUR);
    expect(await rotates(true)).toBe(false);
    vi.advanceTimersByTime(HOUR);
    expect(await rotates(true)).toBe(true);
  });

  it("keeps the old fallback key for an hour and until the backlog is read", async () => {
    const [{ key }] = Object.values(merged(alice.sent("keys/upload"), "fallback_keys"));
    const byOldKey = async () => {
      await bob.device.createOutboundSession(alice.device.deviceCurve25519Key, key);
      return (await alice.receive(await bob.olmEvent(alice, {}))).failures.map(({ error }) => error.code);
    };
    await report(50, false);
    await report(50, true);
    expect(await byOldKey()).toEqual([]);
    vi.advanceTimersByTime(2 * HOUR);
    await alice.restart();
    await alice.crypto.flush();
    await report(0, false, Array(100).fill({ type: "org.example.backlog" }));
    expect(await byOldKey()).toEqual([]);
    await report(50, true);
    expect(await byOldKey()).toEqual(["BAD_MESSAGE_KEY_ID"]);
  });

  it("repairs a session even while the server refuses our keys", async () => {
    const event = await bob.olmEvent(alice, {});
    event.content.ciphertext[alice.device.deviceCurve25519Key] = { type: 1, body: "AAAA" };
    alice.fail("keys/upload");
    await expect(report(0, true, [event])).rejects.toThrow("connection lost");
    expect(alice.sent("sendToDevice")).toHaveLength(1);
  });

  it("refuses to serve another user or device from the same store", async () => {
    const { device, request, userId, deviceId } = alice;
    const open = (change) => rejectionCode(MatrixCrypto.open({ device, request, userId, deviceId, ...change }));
    expect(await open({ userId: bob.userId })).toBe("ACCOUNT_MISMATCH");
    expect(await open({ deviceId: "OTHER" })).toBe("ACCOUNT_MISMATCH");
    for (const name of ["device", "request", "userId"]) expect(await open({ [name]: 5 })).toBe("INVALID_ARGUMENT");
  });
});

describe("other devices' keys", () => {
  const skippedCodes = async () => (await alice.say("hi", [bob]), alice.skipped.map(({ code }) => code));

  it.each([
    ["BAD_SIGNATURE", (keys) => ({ ...keys, algorithms: [...keys.algorithms, "added"] })],
    ["BAD_SIGNATURE", (keys) => ({ ...keys, signatures: {} })],
    ["BAD_RESPONSE", (keys) => bob.sign({ ...keys, user_id: "@mallory:test" })],
    ["BAD_RESPONSE", (keys) => bob.sign({ ...keys, device_id: "OTHER" })],
    ["BAD_RESPONSE", (keys) => bob.sign({ ...keys, keys: { ...keys.keys, "curve25519:DEVICE": "AAAA" } })],
    ["UNSUPPORTED_ALGORITHM", (keys) => bob.sign({ ...keys, algorithms: [] })],
    ["BAD_RESPONSE", () => null],
  ])("refuses faulty device keys with %s", async (code, change) => {
    alice.tamper("keys/query", async ({ device_keys: { [bob.userId]: devices } }) => {
      devices.DEVICE = await change(devices.DEVICE);
    });
    expect(await skippedCodes()).toEqual([code]);
    expect(await devicesOf(bob)).toEqual([]);
    expect(alice.sent("sendToDevice")).toEqual([]);
  });

  it("refuses a known device whose keys changed, even after it was deleted and we restarted", async () => {
    await devicesOf(bob);
    server.logout(bob.userId, "DEVICE");
    await alice.sync();
    expect(await devicesOf(bob)).toEqual([]);
    await alice.restart();
    await Client.open(server, bob.userId, "DEVICE");
    await alice.sync();
    expect(await skippedCodes()).toEqual(["DEVICE_KEYS_CHANGED"]);
    expect(alice.sent("sendToDevice")).toEqual([]);
  });

  it("refuses other keys under its own device id, from the first query on", async () => {
    await Client.open(server, alice.userId, "DEVICE");
    expect(await devicesOf(alice)).toEqual([]);
  });

  it("bounds the devices of one user", async () => {
    const junk = Object.fromEntries(Array.from({ length: 6000 }, (_, i) => [`J${i}`, null]));
    alice.tamper("keys/query", (response) => void Object.assign(response.device_keys[bob.userId], junk));
    const codes = await skippedCodes();
    expect(codes).toHaveLength(5000);
    expect(codes).toContain("LIMIT_EXCEEDED");
  });

  it("takes nothing about users it did not ask for", async () => {
    const carol = await Client.open(server, "@carol:test");
    const body = { device_keys: { [carol.userId]: [], [bob.userId]: [] } };
    alice.tamper("keys/query", (_, request) => alice.forward({ ...request, body }));
    await devicesOf(bob);
    const real = await Client.open(server, carol.userId);
    expect(await devicesOf(carol)).toMatchObject([{ ed25519: real.device.deviceEd25519Key }]);
  });

  it("queries only when a list is new or has changed, and does not miss a change during a query", async () => {
    alice.tamper("keys/query", async () => {
      alice.heal();
      await Client.open(server, bob.userId, "PHONE");
      await alice.sync();
    });
    await devicesOf(bob);
    expect(await devicesOf(bob)).toHaveLength(2);
    alice.sent("keys/query");
    await alice.restart();
    await devicesOf(bob);
    expect(alice.sent("keys/query")).toEqual([]);
    await alice.crypto.receiveSync({ device_lists: { left: [bob.userId] } });
    await devicesOf(bob);
    expect(alice.sent("keys/query")).toHaveLength(1);
  });

  it("does not let a slow answer replace a newer one", async () => {
    alice.tamper("keys/query", async () => {
      alice.heal();
      server.logout(bob.userId, "DEVICE");
      await alice.sync();
      await devicesOf(bob);
    });
    expect(await devicesOf(bob)).toEqual([]);
  });

  it("reports a user whose server is down, and asks again a minute later", async () => {
    alice.tamper("keys/query", (response) => void delete response.device_keys[bob.userId]);
    expect(await skippedCodes()).toEqual(["UNKNOWN_DEVICE"]);
    alice.heal();
    expect(await skippedCodes()).toEqual(["UNKNOWN_DEVICE"]);
    vi.advanceTimersByTime(60_000);
    expect(await skippedCodes()).toEqual([]);
  });

  it("reads and sends on although the server refuses every query that names one user", async () => {
    alice.intercept = (request, forward) =>
      request.body.device_keys?.["no sigil:test"] ? Promise.reject(new Error("400")) : forward(request);
    const event = await bob.olmEvent(alice, {});
    const { events, failures } = await alice.receive({ ...event, sender: "no sigil:test" }, event);
    expect([events.length, failures.length]).toEqual([1, 1]);
    vi.advanceTimersByTime(60_000);
    expect((await bob.read(await alice.say("hi", [{ userId: "no sigil:test" }, bob]))).content.body).toBe("hi");
    expect(alice.skipped).toEqual([{ userId: "no sigil:test", code: "UNKNOWN_DEVICE" }]);
  });

  it("loses no event to a query that fails, once or while the server is out of reach", async () => {
    const event = await bob.olmEvent(alice, {});
    alice.fail("keys/query");
    await expect(alice.receive(event)).rejects.toThrow("connection lost");
    alice.intercept = () => (alice.heal(), Promise.reject(new Error("connection lost")));
    expect((await alice.receive(event)).events).toMatchObject([{ repeated: false }]);
  });

  /** Whether the room key survives a change to Bob's list that is answered like this. */
  async function keepsKeyAfter(answer) {
    const before = await alice.say("before", [bob]);
    alice.tamper("keys/query", () => answer);
    await alice.crypto.receiveSync({ device_lists: { changed: [bob.userId] } });
    const after = await alice.say("after", [bob]);
    expect(alice.skipped).toEqual([{ userId: bob.userId, code: "UNKNOWN_DEVICE" }]);
    alice.heal();
    vi.advanceTimersByTime(60_000);
    expect(await devicesOf(bob)).toHaveLength(1);
    return after.content.session_id === before.content.session_id;
  }

  it("takes a user who is left out, by a server that answered, to have no devices", async () => {
    expect(await keepsKeyAfter({ device_keys: {}, failures: { elsewhere: {} } })).toBe(false);
  });

  it.each([{}, { "@bob:test": {} }])("keeps the list of a user whose server failed, given %j", async (device_keys) => {
    expect(await keepsKeyAfter({ device_keys, failures: { test: {} } })).toBe(true);
  });

  it("opens no session for a device that has copied another's Curve25519 key", async () => {
    await alice.read(await bob.say("hello", [alice]));
    const mallory = await Client.open(server, "@mallory:test");
    const copied = bob.device.deviceCurve25519Key;
    const [{ device_keys: own }] = mallory.sent("keys/upload");
    const body = { device_keys: await mallory.sign({ ...own, keys: { ...own.keys, "curve25519:DEVICE": copied } }) };
    await mallory.request({ method: "POST", path: "/_matrix/client/v3/keys/upload", body });

    // A repair for Mallory's device would become the session on which Bob is sent his keys.
    const event = await mallory.olmEvent(alice, {});
    await alice.receive({ ...event, content: { ...event.content, sender_key: copied } });
    await alice.crypto.flush();
    expect((await bob.read(await alice.say("hi", [bob, mallory]))).content.body).toBe("hi");
    expect(alice.skipped).toEqual([{ userId: mallory.userId, deviceId: "DEVICE", code: "IDENTITY_KEY_MISMATCH" }]);

    // Bob's proof outlasts his sessions.
    const peers = await alice.store.list("peer/", { limit: 10 });
    await alice.store.commit({ conditions: new Map(), writes: new Map(peers.map(({ key }) => [key, null])) });
    vi.advanceTimersByTime(60_000);
    const { skipped } = await alice.crypto.sendToDevice([mallory], "org.example.ping", {});
    expect(skipped).toMatchObject([{ code: "IDENTITY_KEY_MISMATCH" }]);
  });

  const claimed = (response) => Object.values(response.one_time_keys[bob.userId].DEVICE)[0];
  it.each([
    ["NO_ONE_TIME_KEY", () => ({ one_time_keys: {} })],
    ["BAD_SIGNATURE", (response) => void (claimed(response).key = alice.device.deviceCurve25519Key)],
    ["INVALID_KEY", async (response) => void Object.assign(claimed(response), await bob.sign({ key: "A".repeat(43) }))],
  ])("skips a device whose claimed key draws %s, and serves it later", async (code, change) => {
    alice.tamper("keys/claim", change);
    expect(await skippedCodes()).toEqual([code]);
    expect(await skippedCodes()).toEqual(["NO_ONE_TIME_KEY"]);
    expect(alice.sent("keys/claim")).toHaveLength(1);
    alice.heal();
    vi.advanceTimersByTime(60_000);
    expect((await bob.read(await alice.say("now", [bob]))).content.body).toBe("now");
  });
});
