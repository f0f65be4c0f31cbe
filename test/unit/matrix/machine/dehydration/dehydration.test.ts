import { hkdfSync } from "node:crypto";
import { engine } from "#engine";
import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";
import { Account, dehydrateAccount, OutboundGroupSession } from "olm-ts";
import { SecretStorageKey } from "olm-ts/matrix";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { DehydratedInbox } from "../../../../../src/matrix/machine/dehydration/inbox.js";
import { createDehydratedDevice } from "../../../../../src/matrix/machine/dehydration/create.js";
import { getDehydrationKey } from "../../../../../src/matrix/machine/dehydration/records.js";
import { Rehydration } from "../../../../../src/matrix/machine/dehydration/rehydrate.js";
import { openMachine } from "../../../../../src/matrix/machine/open.js";
import { quotaLeft, spendQuota } from "../../../../../src/matrix/machine/quotas.js";
import { INTERNAL } from "../../../../../src/state/internal.js";
import { MemoryWatch } from "../../../../support/secrets/memory-watch.mjs";
import { codesOf, DAY, deviceKeysOf, looseKey, newKey, pass, useFakeClock } from "../support.js";
import { HOUR, OLM, ROOM, text } from "../../../../support/matrix/accounts.js";
import { countRecords, replaceIdentity, SHARED, signedWorld, storedKeys } from "../history/support.js";

useFakeClock();

const SECRET = "org.matrix.msc3814";
const KEY = new Uint8Array(32).fill(7);
const machineOf = ({ device, userId, deviceId }) => openMachine(device, { userId, deviceId, policy: {}, subjects: [] });
const stopped = (part) => [{ code: "GAVE_UP", message: expect.stringContaining(part) }];

/** Bob has left a dehydrated device. */
async function dehydrated(...others) {
  const world = await signedWorld(["alice", ...others]);
  const bob = await world.login("bob", "FIRST");
  const { recoveryKey } = await bob.crypto.setUpRecovery({ keepSigningKeys: true });
  const start = (peer, options) => peer.crypto.dehydration.start({ recoveryKey, ...options });
  expect(await start(bob)).toEqual({ roomKeys: 0, failures: [] });
  const user = world.server.user(bob.userId);
  async function nextLogin(options) {
    const peer = await world.login("bob", "NEXT", options);
    await peer.crypto.recover({ recoveryKey, keepSigningKeys: true });
    return peer;
  }
  /** The dehydrated device, as `olmEvent` takes a recipient. */
  function target() {
    const deviceId = user.dehydrated.device_id;
    const deviceEd25519Key = user.devices.get(deviceId).keys.keys[`ed25519:${deviceId}`];
    return { userId: bob.userId, deviceId, device: { deviceCurve25519Key: deviceId, deviceEd25519Key } };
  }
  const deliver = (event) => world.server.deliver(bob.userId, user.dehydrated.device_id, event);
  return { ...world, bob, user, recoveryKey, start, nextLogin, target, deliver };
}

describe("a dehydrated device", () => {
  it("is cross-signed, marked, and has 50 one-time keys and a fallback key", async () => {
    const { alice, bob } = await dehydrated();
    const [body] = bob.sent("dehydrated_device").filter(Boolean);
    expect(body.device_keys).toMatchObject({ dehydrated: true, device_id: body.device_id });
    expect(body.initial_device_display_name).toBe("Dehydrated device");
    expect(Object.values(body.one_time_keys).map(({ fallback }) => fallback)).toEqual(Array(50).fill(undefined));
    expect(Object.values(body.fallback_keys)).toMatchObject([{ fallback: true }]);
    const listed = (await alice.devicesOf(bob)).find(({ deviceId }) => deviceId === body.device_id);
    expect(listed).toMatchObject({ trust: "cross-signed", curve25519: body.device_id });
  });

  it("leaves no copy of its key in memory when it is replaced", async () => {
    const { bob, start } = await dehydrated();
    const watch = new MemoryWatch();
    const key = await bob.device[INTERNAL]().transact(getDehydrationKey);
    watch.know("the key", key);
    await watch.until(async () => {
      await start(bob);
      pass(7 * DAY);
      await bob.crypto.flush();
    });
    expect(bob.sent("dehydrated_device").filter((body) => body?.device_data)).toHaveLength(3);
    expect(watch.leftovers).not.toContain("the key");
  });

  it("gives the next login its room keys over many pages, with their sender's trust, and is then replaced", async () => {
    const { alice, bob, server, user, start, nextLogin } = await dehydrated();
    server.logout(bob.userId, bob.deviceId);
    const events = [];
    for (let i = 0; i < 101; i++) {
      events.push(await alice.say(`message ${i}`, [bob]));
      await alice.crypto.discardRoomKey(ROOM);
    }
    const [before, secret, next] = [user.dehydrated, user.accountData.get(SECRET), await nextLogin()];
    expect(await start(next)).toEqual({ roomKeys: 101, failures: [] });
    for (const i of [0, 100]) {
      expect(await next.decrypt(events[i])).toMatchObject({
        content: text(`message ${i}`),
        trust: "cross-signed",
        origin: "direct",
      });
    }
    expect(user.dehydrated.device_id).not.toBe(before.device_id);
    expect(user.accountData.get(SECRET)).toBe(secret);
  });

  it("is read with POST on a server of the earlier draft", async () => {
    const { alice, bob, start } = await dehydrated();
    await alice.say("hello", [bob]);
    bob.intercept = (request, forward) =>
      request.method === "GET" && request.path.includes("/events")
        ? Promise.reject(Object.assign(new Error("unknown"), { status: 405, errcode: "M_UNRECOGNIZED" }))
        : forward(request);
    expect((await start(bob)).roomKeys).toBe(1);
  });

  it("never overwrites a key that reaches further back", async () => {
    const { alice, bob, target, deliver, start } = await dehydrated();
    const session = OutboundGroupSession.create();
    const roomKey = () => ({
      type: "m.room_key",
      content: { ...looseKey().content, session_id: session.id, session_key: session.sessionKey() },
    });
    await bob.receive(await alice.olmEvent(bob, roomKey()));
    const before = await storedKeys(bob);
    session.encrypt("the first message");
    deliver(await alice.olmEvent(target(), roomKey()));
    expect((await start(bob)).roomKeys).toBe(1);
    expect(await storedKeys(bob)).toEqual(before);
  });

  it.each([true, false])("keeps an offer of history if the login can use it (%s)", async (hasMedia) => {
    const { alice, bob, start, nextLogin } = await dehydrated();
    await alice.say("before", [], SHARED);
    await alice.crypto.history.share(ROOM, bob.userId, SHARED);
    const next = await nextLogin(hasMedia ? {} : { media: undefined });
    expect(await start(next)).toEqual({ roomKeys: 0, failures: [] });
    if (hasMedia) expect(await next.crypto.history.accept(ROOM, alice.userId)).toBe(1);
    else expect(await countRecords(next, "bundle")).toBe(0);
  });

  it("needs the self-signing key, which is checked before anything is read or written", async () => {
    const { login, start, user } = await dehydrated();
    const [before, unsigned] = [user.dehydrated, await login("bob", "UNSIGNED")];
    const failure = { code: "TRUST_REQUIRED", reason: "no-self-signing-key" };
    await expect(start(unsigned, { replace: true })).rejects.toMatchObject(failure);
    expect([user.dehydrated, unsigned.sent(SECRET)]).toEqual([before, []]);
    await expect(createDehydratedDevice(await machineOf(unsigned), KEY, "name")).rejects.toMatchObject(failure);
  });

  it("leaves neither account in memory, even if the server fails", async () => {
    const { bob, start } = await dehydrated();
    const made = vi.spyOn(engine, "x25519PublicKey");
    onTestFinished(() => made.mockRestore());
    // An account has an identity key, 50 one-time keys and a fallback key.
    const wiped = () => made.mock.calls.filter(([key]) => key.every((byte) => byte === 0)).length;
    await start(bob);
    expect([made.mock.calls.length, wiped()]).toEqual([2 * 52, 2 * 52]);
    bob.fail("/events");
    await expect(start(bob)).rejects.toThrow("connection lost");
    expect([made.mock.calls.length, wiped()]).toEqual([3 * 52, 3 * 52]);
  });

  it("is deleted by `stop`, for good", async () => {
    const { bob, user } = await dehydrated();
    await bob.crypto.dehydration.stop();
    await bob.crypto.dehydration.stop();
    pass(7 * DAY);
    await bob.crypto.flush();
    expect([user.dehydrated, await countRecords(bob, "dehydration-key"), bob.warnings]).toEqual([undefined, 0, []]);
    expect(() => new bob.crypto.dehydration.constructor()).toThrow(/dehydration property/);
  });

  it("is read in the older form too, as the Rust SDK reads it", async () => {
    const { alice } = await signedWorld(["alice"]);
    const account = Account.create();
    const deviceId = account.identityKeys.curve25519;
    const pickleKey = new Uint8Array(hkdfSync("sha256", KEY, deviceId, "dehydrated-device-pickle-key", 32));
    const data = {
      algorithm: "org.matrix.msc3814.v1.olm",
      device_pickle: account.pickle(pickleKey, { format: "libolm" }),
    };
    await sdk.initAsync();
    const rust = await sdk.OlmMachine.initialize(new sdk.UserId(alice.userId), new sdk.DeviceId("RUST"));
    const key = sdk.DehydratedDeviceKey.createKeyFromArray(KEY);
    await rust.dehydratedDevices().rehydrate(key, new sdk.DeviceId(deviceId), JSON.stringify(data));

    const machine = await machineOf(alice);
    expect(await (await Rehydration.open(machine, KEY, deviceId, data)).receive([])).toEqual({
      roomKeys: [],
      failures: [],
    });
    const refusal = (code) => expect.objectContaining({ code });
    await expect(Rehydration.open(machine, KEY, "OTHER", data)).rejects.toThrow(refusal("BAD_PICKLE_KEY"));
    await expect(Rehydration.open(machine, KEY, deviceId, { algorithm: "v3" })).rejects.toThrow(
      refusal("UNSUPPORTED_ALGORITHM"),
    );
  });
});

describe("events for a dehydrated device", () => {
  it("count only over Olm, from their true sender and for that device, and spoil no other", async () => {
    const { alice, bob, mallory, target, deliver, start, nextLogin } = await dehydrated("mallory");
    const [good, bad] = [looseKey(), looseKey()];
    const payload = { type: "m.room_key", content: bad.content };
    const as = async (sender, changes) => ({
      ...(await mallory.olmEvent(target(), { ...payload, ...changes })),
      sender,
    });
    [
      { ...payload, sender: alice.userId },
      await mallory.say("Megolm", []),
      await as(alice.userId, {}),
      await as(alice.userId, { sender: alice.userId, sender_device_keys: mallory.deviceKeys }),
      await as(mallory.userId, { recipient_keys: { ed25519: bob.device.deviceEd25519Key } }),
      await as(mallory.userId, { content: { ...bad.content, session_id: newKey() } }),
      await as(mallory.userId, { type: "m.forwarded_room_key" }),
      mallory.junkFor(target()),
      null,
      await alice.olmEvent(target(), { ...payload, content: good.content }),
    ].forEach(deliver);

    const next = await nextLogin();
    const result = await start(next);
    expect(codesOf(result)).toEqual([
      "UNSUPPORTED_ALGORITHM",
      "SENDER_MISMATCH",
      "SENDER_MISMATCH",
      "RECIPIENT_MISMATCH",
      "SESSION_ID_MISMATCH",
      "UNKNOWN_SESSION",
    ]);
    expect((await storedKeys(next)).map(({ session_id }) => session_id)).toEqual([good.content.session_id]);
    // It has no sender_device_keys, so only a query can tell whose device sent it.
    expect((await next.decrypt(good.event(alice.userId))).trust).toBe("cross-signed");
    await expect(next.decrypt(good.event(mallory.userId))).rejects.toMatchObject({ code: "SENDER_MISMATCH" });
  });

  it("do not come from another dehydrated device, and then store nothing", async () => {
    const { alice, bob, user, target, deliver, start } = await dehydrated();
    const { deviceId, device } = target();
    const sender = Account.create();
    const session = sender.createOutboundSession(
      deviceId,
      user.devices.get(deviceId).oneTimeKeys.values().next().value.key,
    );
    const payload = {
      type: "m.room_key",
      content: looseKey().content,
      sender: alice.userId,
      keys: { ed25519: sender.identityKeys.ed25519 },
      recipient: bob.userId,
      recipient_keys: { ed25519: device.deviceEd25519Key },
      sender_device_keys: await deviceKeysOf(sender, alice.userId, "DRY", { dehydrated: true }),
    };
    const ciphertext = { [deviceId]: session.encrypt(JSON.stringify(payload)) };
    deliver({
      type: "m.room.encrypted",
      sender: alice.userId,
      content: { algorithm: OLM, sender_key: sender.identityKeys.curve25519, ciphertext },
    });
    expect((await start(bob)).failures).toMatchObject([{ error: { code: "BAD_EVENT", reason: "dehydrated" } }]);
    expect(await storedKeys(bob)).toEqual([]);
  });

  it("are all taken, whatever is left of their sender's hourly quota", async () => {
    const { alice, bob, target, deliver, start } = await dehydrated();
    const { database } = await machineOf(bob);
    await database.transact((tx) => spendQuota(tx, alice.userId, "events", 19_999));
    deliver(await alice.olmEvent(target(), "not JSON"));
    deliver(await alice.olmEvent(target(), { type: "m.room_key", content: looseKey().content }));
    expect(codesOf(await start(bob))).toEqual(["BAD_EVENT"]);
    expect(await storedKeys(bob)).toHaveLength(1);
    expect(await database.transact((tx) => quotaLeft(tx, alice.userId, "events"))).toBe(1);
  });

  it("are reported up to a bound", async () => {
    const { alice, bob, target, deliver, start } = await dehydrated();
    for (let i = 0; i < 150; i++) deliver(alice.junkFor(target()));
    expect((await start(bob)).failures).toHaveLength(100);
  });

  function inboxAndSender() {
    const [ours, theirs] = [Account.create(), Account.create()];
    ours.generateFallbackKey();
    const begin = () => theirs.createOutboundSession(ours.identityKeys.curve25519, ours.fallbackKey.key);
    const inbox = new DehydratedInbox(ours[INTERNAL]().state);
    return { ours, inbox, begin, open: (message) => inbox.decrypt(theirs.identityKeys.curve25519, message) };
  }

  it("decrypt again when a page is repeated, only under their sender's key, and not after wiping", async () => {
    const { inbox, begin, open } = inboxAndSender();
    const session = begin();
    const [first, second] = [session.encrypt("first"), session.encrypt("second")];
    expect(await Promise.all([first, second, first, second].map(open))).toEqual(["first", "second", "first", "second"]);
    const third = session.encrypt("third");
    await expect(inbox.decrypt(newKey(), third)).rejects.toThrow(
      expect.objectContaining({ code: "IDENTITY_KEY_MISMATCH" }),
    );
    inbox.wipe();
    await expect(open(third)).rejects.toThrow(expect.objectContaining({ code: "OBJECT_WIPED" }));
  });

  it("keep their keys until the calls that began before wiping are over", async () => {
    const { ours, inbox, begin, open } = inboxAndSender();
    const pending = ["one", "two"].map((body) => open(begin().encrypt(body)));
    inbox.wipe();
    expect(await Promise.all(pending)).toEqual(["one", "two"]);
    expect(ours[INTERNAL]().state.identityKey.privateKey).toEqual(new Uint8Array(32));
  });

  it("may be more from one sender than a new session can skip, while it is among the latest 1,000", async () => {
    const { begin, open } = inboxAndSender();
    const session = begin();
    const others = (count) => Promise.all(Array.from({ length: count }, () => open(begin().encrypt("other"))));
    for (let i = 0; i < 2100; i++) expect(await open(session.encrypt(`${i}`))).toBe(`${i}`);
    await others(999);
    expect(await open(session.encrypt("kept"))).toBe("kept");
    await others(1);
    expect(await open(session.encrypt("used last"))).toBe("used last");
    await others(1000);
    await expect(open(session.encrypt("forgotten"))).rejects.toThrow(
      expect.objectContaining({ code: "MESSAGE_GAP_TOO_LARGE" }),
    );
  });
});

describe("a server that interferes with rehydration", () => {
  const flip = (base64) => (base64[0] === "A" ? "B" : "A") + base64.slice(1);
  const copyOf = (user) => Object.values(user.accountData.get(SECRET).content.encrypted)[0];
  const junk = { events: [{}] };
  let page = 0;

  it.each([
    [
      "alters the device",
      ({ user: { dehydrated: d } }) => (d.device_data.device_pickle = flip(d.device_data.device_pickle)),
      "BAD_PICKLE_KEY",
    ],
    [
      "shows a device of its own",
      ({ user }) => (user.dehydrated.device_data = dehydrateAccount(Account.create(), KEY)),
      "BAD_PICKLE_KEY",
    ],
    ["alters the IV of the key", ({ user }) => (copyOf(user).iv = flip(copyOf(user).iv)), "BAD_SECRET"],
    ["hides the key", ({ user }) => user.accountData.delete(SECRET), "BAD_SECRET"],
    ["gives a malformed page", (_, peer) => peer.tamper("/events", () => ({})), "BAD_RESPONSE"],
    ["repeats a page", (_, peer) => peer.tamper("/events", () => ({ ...junk, next_batch: "d1" })), "BAD_RESPONSE"],
    [
      "pages for ever",
      (_, peer) => peer.tamper("/events", () => ({ ...junk, next_batch: `d${++page}` })),
      "LIMIT_EXCEEDED",
    ],
  ])("%s, and nothing is replaced unless we say so", async (_name, interfere, code) => {
    const world = await dehydrated();
    const { user, start } = world;
    const next = await world.nextLogin();
    interfere(world, next);
    const [device, secret] = [user.dehydrated, user.accountData.get(SECRET)];
    await expect(start(next)).rejects.toMatchObject({ code });
    expect(user.dehydrated).toBe(device);
    expect(user.accountData.get(SECRET)).toBe(secret);
    expect(await countRecords(next, "dehydration-key")).toBe(0);
    if (code === "LIMIT_EXCEEDED") expect(page).toBe(2000);

    expect(await start(next, { replace: true })).toEqual({ roomKeys: 0, failures: [] });
    expect(user.dehydrated).not.toBe(device);
    expect(user.accountData.get(SECRET)).not.toBe(secret);
  });

  it("fails to give the events, which stay for the next try", async () => {
    const { alice, bob, start } = await dehydrated();
    await alice.say("hello", [bob]);
    bob.fail("/events");
    await expect(start(bob)).rejects.toThrow("connection lost");
    expect(bob.sent("/events")).toHaveLength(1);
    bob.heal();
    expect((await start(bob)).roomKeys).toBe(1);
  });

  it("fails to take a device under a new key, which leaves none that the next login cannot open", async () => {
    const { bob, user, start, nextLogin } = await dehydrated();
    bob.intercept = (request, forward) =>
      request.body?.device_data ? Promise.reject(new Error("connection lost")) : forward(request);
    for (let tries = 0; tries < 2; tries++)
      await expect(start(bob, { replace: true })).rejects.toThrow("connection lost");
    expect(user.dehydrated).toBeUndefined();
    expect(await start(await nextLogin())).toEqual({ roomKeys: 0, failures: [] });
  });

  it("cannot keep a retired key in use by failing its replacement and showing the old device again", async () => {
    const { bob, user, start } = await dehydrated();
    const old = user.dehydrated;
    bob.intercept = (request, forward) =>
      request.body?.device_data ? Promise.reject(new Error("connection lost")) : forward(request);
    await expect(start(bob, { replace: true })).rejects.toThrow("connection lost");
    bob.heal();
    user.dehydrated = old;
    pass(7 * DAY);
    await bob.crypto.flush();
    expect(user.dehydrated).toBe(old);
    expect(await countRecords(bob, "dehydration-key")).toBe(0);
  });

  it("fails to delete the device, whose key then stays though the weekly replacement stops", async () => {
    const { bob, user, start } = await dehydrated();
    const old = user.dehydrated;
    bob.intercept = (request, forward) =>
      request.method === "DELETE" ? Promise.reject(new Error("connection lost")) : forward(request);
    await expect(start(bob, { replace: true })).rejects.toThrow("connection lost");
    bob.heal();
    pass(7 * DAY);
    await bob.crypto.flush();
    expect(user.dehydrated).toBe(old);
    user.accountData.delete(SECRET);
    expect(await start(bob)).toEqual({ roomKeys: 0, failures: [] });
  });

  it("cannot make us use a secret that is no key", async () => {
    const { bob, user, recoveryKey, start } = await dehydrated();
    const id = user.accountData.get("m.secret_storage.default_key").content.key;
    const storage = await SecretStorageKey.fromRecoveryKey(
      id,
      user.accountData.get(`m.secret_storage.key.${id}`).content,
      recoveryKey,
    );
    user.accountData.get(SECRET).content = await storage.encrypt(SECRET, "AAAA");
    await expect(start(bob)).rejects.toMatchObject({ code: "BAD_SECRET" });
  });

  it("loses the key, which our own copy makes up for, also if the upload then fails", async () => {
    const { alice, bob, user, start, nextLogin } = await dehydrated();
    await alice.say("hello", [bob]);
    user.accountData.delete(SECRET);
    bob.intercept = (request, forward) =>
      request.body?.device_data ? Promise.reject(new Error("connection lost")) : forward(request);
    await expect(start(bob)).rejects.toThrow("connection lost");
    bob.heal();
    expect((await start(bob)).roomKeys).toBe(1);
    expect(await start(await nextLogin())).toEqual({ roomKeys: 0, failures: [] });
  });
});

describe("the weekly replacement", () => {
  async function isReplacedAfter({ bob, user }, delay) {
    const before = user.dehydrated;
    pass(delay);
    await bob.crypto.flush();
    return user.dehydrated !== before;
  }

  it("happens in flush, after a restart too, and first takes the keys", async () => {
    const world = await dehydrated();
    const { alice, bob } = world;
    const event = await alice.say("hello", [bob]);
    await bob.restart();
    expect([await isReplacedAfter(world, 7 * DAY - 1), await isReplacedAfter(world, 1)]).toEqual([false, true]);
    expect((await bob.decrypt(event)).content).toEqual(text("hello"));
    expect([await isReplacedAfter(world, 7 * DAY - 1), await isReplacedAfter(world, 1)]).toEqual([false, true]);
    expect(bob.warnings).toEqual([]);
    expect((await world.start(await world.nextLogin())).failures).toEqual([]);
  });

  it("warns of events that it refused", async () => {
    const world = await dehydrated();
    world.deliver(world.alice.junkFor(world.target()));
    expect(await isReplacedAfter(world, 7 * DAY)).toBe(true);
    expect(world.bob.warnings).toEqual(stopped("UNKNOWN_SESSION"));
  });

  it.each([
    ["an outage", (bob) => bob.fail("dehydrated_device")],
    ["a bad reply", (bob) => bob.tamper("dehydrated_device", () => ({}))],
  ])("is tried again an hour after %s", async (_name, fail) => {
    const world = await dehydrated();
    fail(world.bob);
    await expect(isReplacedAfter(world, 7 * DAY)).rejects.toThrow(/connection lost|device_id/);
    world.bob.heal();
    expect([await isReplacedAfter(world, HOUR - 1), await isReplacedAfter(world, 1)]).toEqual([false, true]);
  });

  it.each([
    ["deleted", async ({ nextLogin }) => (await nextLogin()).crypto.dehydration.stop()],
    ["BAD_PICKLE_KEY", async ({ nextLogin, start }) => start(await nextLogin(), { replace: true })],
    ["TRUST_REQUIRED", async ({ nextLogin, bob }) => (await replaceIdentity(await nextLogin()), bob.devicesOf(bob))],
  ])("stops, once, at what another client has changed (%s)", async (cause, change) => {
    const world = await dehydrated();
    await change(world);
    world.bob.requests = [];
    expect([await isReplacedAfter(world, 7 * DAY), await isReplacedAfter(world, 7 * DAY)]).toEqual([false, false]);
    expect(world.bob.warnings).toEqual(stopped(cause));
    expect(world.bob.sent("/events")).toEqual([]);
  });
});
