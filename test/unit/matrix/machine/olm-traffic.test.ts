import { Account } from "olm-ts";
import { createCrossSigningKeys } from "olm-ts/matrix";
import { beforeEach, describe, expect, it } from "vitest";
import { spendQuota } from "../../../../src/matrix/machine/quotas.js";
import { INTERNAL } from "../../../../src/state/internal.js";
import { rejectionCode } from "../../../support/matrix/rejection.js";
import { contents, HOUR } from "../../../support/matrix/accounts.js";
import { codesOf, DAY, deviceKeysOf, looseKey, MINUTE, network, newKey, pass, Peer } from "./support.js";
import { signWith, skippedCodes, useFakeClock } from "./support.js";

useFakeClock();
let server, alice, bob;
beforeEach(async () => ({ server, alice, bob } = await network(["alice", "bob"])));

const NOTHING = { events: [], roomKeys: [], failures: [] };
const spend = (resource, amount) =>
  alice.device[INTERNAL]().transact((tx) => spendQuota(tx, bob.userId, resource, amount));
const sessionsWith = (peer) => alice.device.getSessionIdsForDevice(peer.device.deviceCurve25519Key);

describe("a stranger who lists Bob's Curve25519 key", () => {
  let mallory;
  async function attack() {
    await alice.receive(mallory.junkFor(alice, bob.device.deviceCurve25519Key));
    await alice.crypto.flush();
    pass(HOUR);
  }
  beforeEach(async () => {
    mallory = await Peer.open(server, "@mallory:test");
    await mallory.republish({
      keys: { ...mallory.deviceKeys.keys, "curve25519:DEVICE": bob.device.deviceCurve25519Key },
    });
  });
  async function expectBobToRead() {
    await alice.crypto.discardRoomKey("!room:test");
    const event = await alice.say("hi", [bob]);
    expect(await bob.sync()).toMatchObject({ roomKeys: [{}], failures: [] });
    expect((await bob.decrypt(event)).content.body).toBe("hi");
  }

  it("gets a session of their own, before or after Bob has one, and before he has written", async () => {
    for (let i = 0; i < 2; i++) {
      await attack();
      await expectBobToRead();
    }
    expect(await sessionsWith(bob)).toHaveLength(3);
  });

  it("cannot push Bob's session out, and loses theirs once Bob writes", async () => {
    await expectBobToRead();
    const [bobs] = await sessionsWith(bob);
    for (let i = 0; i < 33; i++) await attack();
    expect(await sessionsWith(bob)).toHaveLength(32);
    await bob.crypto.sendToDevice([alice], "org.example.ping", {});
    expect((await alice.sync()).events).toHaveLength(1);
    expect(await sessionsWith(bob)).toEqual([bobs]);
    expect(await alice.store.list("olm/", { limit: 9 })).toHaveLength(1);

    alice.requests = [];
    await attack();
    expect([alice.sent("keys/claim"), await alice.owed()]).toEqual([[], []]);
  });

  it("does not share a session that was begun through the device", async () => {
    await alice.olmEvent(bob, {});
    await expectBobToRead();
    alice.requests = [];
    await alice.crypto.sendToDevice([mallory], "org.example.ping", {});
    expect(alice.sent("keys/claim")).toHaveLength(1);
  });

  it("is not credited with Bob's room key by that key alone", async () => {
    const key = looseKey();
    const claims = { ed25519: bob.device.deviceEd25519Key };
    const { session_id, session_key } = key.content;
    await alice.device.addInboundGroupSession(
      "!room:test",
      bob.device.deviceCurve25519Key,
      session_id,
      session_key,
      claims,
      { origin: "direct" },
    );
    await alice.crypto.getDevices([bob.userId, mallory.userId]);
    const event = key.event(bob.userId);
    expect(await alice.decrypt(event)).toMatchObject({ trust: "unsigned", device: { userId: bob.userId } });
    expect(await alice.decrypt(key.event(mallory.userId))).toMatchObject({ trust: "unknown", device: undefined });
    expect(await rejectionCode(alice.decrypt({ ...event, sender: mallory.userId, event_id: "$x" }))).toBe(
      "REPLAYED_MESSAGE",
    );
  });
});

it("credits no device with a room key by its Ed25519 key alone", async () => {
  const { content, event } = looseKey();
  const claims = { ed25519: bob.device.deviceEd25519Key };
  await alice.device.addInboundGroupSession("!room:test", newKey(), content.session_id, content.session_key, claims, {
    origin: "direct",
  });
  await alice.devicesOf(bob);
  expect(await alice.decrypt(event(bob.userId))).toMatchObject({ trust: "unknown", device: undefined });
});

it("refuses a room key that another user has sent, even from the same keys", async () => {
  const key = { type: "m.room_key", content: looseKey().content };
  await alice.receive(await bob.olmEvent(alice, key));
  const asCarol = { ...(await bob.olmEvent(alice, { ...key, sender: "@carol:test" })), sender: "@carol:test" };
  expect(codesOf(await alice.receive(asCarol))).toEqual(["SENDER_MISMATCH"]);
});

describe("sender_device_keys", () => {
  let phone;
  const ping = (attached) => phone.olmEvent(alice, { content: { n: 1 }, sender_device_keys: attached });
  const hidePhone = () => alice.tamper("keys/query", ({ device_keys }) => void delete device_keys[bob.userId]?.PHONE);
  beforeEach(async () => {
    phone = await Peer.open(server, bob.userId, { deviceId: "PHONE" });
    hidePhone();
  });
  async function crossSigned(keys) {
    const secrets = createCrossSigningKeys();
    await bob.crypto.crossSign(secrets);
    return signWith(secrets["m.cross_signing.self_signing"], bob.userId, keys);
  }

  it("deliver an event from a device that is not yet listed, which is still sent nothing", async () => {
    const event = await ping(phone.deviceKeys);
    const delivered = { content: { n: 1 }, device: { deviceId: "PHONE", trust: "unsigned" } };
    expect(await alice.receive(event)).toMatchObject({ events: [{ ...delivered, repeated: false }], failures: [] });
    expect(await alice.receive(event)).toMatchObject({ events: [{ ...delivered, repeated: true }] });
    expect(skippedCodes(await alice.crypto.sendToDevice([phone], "org.example.pong", {}))).toEqual(["UNKNOWN_DEVICE"]);
    expect(codesOf(await alice.receive(await ping(null)))).toEqual(["UNKNOWN_DEVICE"]);
  });

  it("prove a cross-signature, also of a device that is no longer listed", async () => {
    const signed = await crossSigned(phone.deviceKeys);
    alice.heal();
    await alice.devicesOf(bob);
    const trustOf = async (keys) => (await alice.receive(await ping(keys))).events[0].device.trust;
    expect(await trustOf(signed)).toBe("unsigned");
    hidePhone();
    await alice.devicesOf(bob);
    expect([await trustOf(phone.deviceKeys), await trustOf(signed)]).toEqual(["unsigned", "cross-signed"]);
  });

  it("are checked against a self-signing key that we learn later", async () => {
    const signed = await crossSigned(phone.deviceKeys);
    const key = looseKey();
    alice.tamper("keys/query", () => ({ failures: { test: {} } }));
    await alice.receive(
      await phone.olmEvent(alice, { type: "m.room_key", content: key.content, sender_device_keys: signed }),
    );
    expect(await alice.decrypt(key.event(bob.userId))).toMatchObject({
      trust: "unsigned",
      device: { deviceId: "PHONE" },
    });
    hidePhone();
    await alice.devicesOf(bob);
    alice.told();
    expect((await alice.decrypt(key.event(bob.userId))).trust).toBe("cross-signed");
    expect(alice.told("room-keys")).toHaveLength(1);
  });

  const withKeys = (keys) => phone.sign({ ...phone.deviceKeys, keys: { ...phone.deviceKeys.keys, ...keys } });
  it.each([
    [
      "SENDER_MISMATCH",
      "another user",
      () => phone.sign({ ...phone.deviceKeys, user_id: "@carol:test" }).then(signAs("@carol:test")),
    ],
    ["SENDER_MISMATCH", "another Curve25519 key", () => withKeys({ "curve25519:PHONE": newKey() })],
    [
      "SENDER_MISMATCH",
      "another Ed25519 key",
      () => {
        const other = Account.create();
        const keys = { ...phone.deviceKeys.keys, "ed25519:PHONE": other.identityKeys.ed25519 };
        return deviceKeysOf(other, bob.userId, "PHONE", { keys });
      },
    ],
    ["BAD_EVENT", "16 kB", () => phone.sign({ ...phone.deviceKeys, pad: "x".repeat(16_384) })],
    ["BAD_EVENT", "the mark of a dehydrated device", () => phone.sign({ ...phone.deviceKeys, dehydrated: true })],
    [
      "BAD_EVENT",
      "the master key as the device id",
      async () => {
        await crossSigned({});
        const { masterKey } = await alice.crypto.getIdentity(bob.userId);
        const { deviceEd25519Key: ed25519, deviceCurve25519Key: curve25519 } = phone.device;
        return deviceKeysOf(
          { identityKeys: { ed25519, curve25519 }, sign: (text) => phone.device.sign(text) },
          bob.userId,
          masterKey,
        );
      },
    ],
  ])("draw %s if they have %s, and leave no session", async (code, _, keys) => {
    expect(codesOf(await alice.receive(await ping(await keys())))).toEqual([code]);
    expect(await sessionsWith(phone)).toEqual([]);
  });
  const signAs = (userId) => (keys) => ({ ...keys, signatures: { [userId]: keys.signatures[bob.userId] } });
});

it("refuses what a listed dehydrated device writes", async () => {
  await bob.republish({ dehydrated: true });
  const { failures } = await alice.receive(await bob.olmEvent(alice, {}));
  expect(failures).toMatchObject([{ error: { code: "BAD_EVENT", reason: "dehydrated" } }]);
});

it("refuses a known device's Curve25519 key under another Ed25519 key", async () => {
  const event = await bob.olmEvent(alice, {
    type: "m.room_key",
    content: looseKey().content,
    keys: { ed25519: newKey() },
  });
  expect(codesOf(await alice.receive(event))).toEqual(["SENDER_MISMATCH"]);
});

describe("an event from a device whose list cannot be fetched yet", () => {
  const down = () => alice.tamper("keys/query", () => ({ failures: { test: {} } }));
  async function recover() {
    alice.heal();
    pass(MINUTE);
    await alice.crypto.flush();
  }
  beforeEach(down);

  it("waits, and is delivered once, or again after a restart that may have lost it", async () => {
    const event = await bob.olmEvent(alice, { content: { n: 1 } });
    for (let i = 0; i < 2; i++) expect(await alice.receive(event)).toEqual(NOTHING);
    expect(await alice.owed()).toContain("waiting-events");
    await recover();
    const delivered = { content: { n: 1 }, device: { deviceId: "DEVICE" } };
    expect((await alice.receive()).events).toMatchObject([{ ...delivered, repeated: false }]);
    await alice.restart();
    expect((await alice.receive()).events).toMatchObject([{ ...delivered, repeated: true }]);
    expect(await alice.receive()).toEqual(NOTHING);
    expect(await alice.owed()).not.toContain("waiting-events");
  });

  it("is reported if the list comes without the device, or after a day", async () => {
    const carol = await Peer.open(server, "@carol:test");
    const [fromBob, fromCarol] = [await bob.olmEvent(alice, {}), await carol.olmEvent(alice, {})];
    await alice.receive(fromBob, fromCarol);
    alice.showDevices(bob.userId, {});
    await alice.devicesOf(bob);
    expect((await alice.receive()).failures).toMatchObject([{ event: fromBob, error: { code: "UNKNOWN_DEVICE" } }]);
    pass(DAY - 1);
    expect(await alice.receive()).toEqual(NOTHING);
    pass(1);
    expect((await alice.receive()).failures).toMatchObject([{ event: fromCarol }]);
    expect(await alice.owed()).not.toContain("waiting-events");
  });

  it.each([
    ["another Ed25519 key", () => {}, { keys: { ed25519: newKey() } }],
    ["a dehydrated device", () => bob.republish({ dehydrated: true }), {}],
  ])("is not delivered if the list then shows %s", async (_, arrange, payload) => {
    await alice.receive(await bob.olmEvent(alice, payload));
    await arrange();
    await recover();
    expect(await alice.receive()).toMatchObject({ events: [], failures: [{ error: { code: "UNKNOWN_DEVICE" } }] });
  });

  it("has its session mended later if it did not decrypt", async () => {
    expect(codesOf(await alice.receive(...Array(60).fill(bob.junkFor(alice))))).toHaveLength(60);
    expect(await alice.receive(await bob.olmEvent(alice, {}))).toEqual(NOTHING);
    alice.requests = [];
    await recover();
    expect(await alice.receive()).toMatchObject({ events: [{}], failures: [] });
    await alice.crypto.flush();
    expect(alice.sent("keys/claim")).toHaveLength(1);
  });

  it("is refused past 50 events or half a megabyte of one user", async () => {
    const large = await bob.olmEvent(alice, { content: { pad: "x".repeat(230_000) } });
    const events = [];
    for (let i = 0; i < 51; i++) events.push(await bob.olmEvent(alice, {}));
    expect((await alice.receive(large, ...events)).failures.map(({ event }) => event)).toEqual([large, events[50]]);
  });
});

describe("what one sender can cost", () => {
  it("is 20,000 Olm events an hour", async () => {
    await spend("events", 19_999);
    const events = [await bob.olmEvent(alice, {}), await bob.olmEvent(alice, {})];
    expect(await alice.receive(...events)).toMatchObject({
      events: [{}],
      failures: [{ error: { code: "LIMIT_EXCEEDED" } }],
    });
    pass(HOUR);
    expect((await alice.receive(events[1])).events).toHaveLength(1);
  });

  it("counts events that are refused", async () => {
    await spend("events", 19_999);
    const events = [await bob.olmEvent(alice, { recipient: "@carol:test" }), await bob.olmEvent(alice, {})];
    expect(codesOf(await alice.receive(...events))).toEqual(["RECIPIENT_MISMATCH", "LIMIT_EXCEEDED"]);
  });

  it("is one session's worth of hashing for a message, once twenty have not decrypted", async () => {
    await alice.crypto.sendToDevice([bob], "org.example.ping", {});
    await bob.sync();
    await alice.receive(...Array(19).fill(bob.junkFor(alice)));
    await alice.crypto.flush();
    const [aliceKey, [sessionId]] = [alice.device.deviceCurve25519Key, (await sessionsWith(bob)).slice(-1)];
    await Promise.all(Array.from({ length: 1000 }, () => bob.device.encryptMessage(aliceKey, sessionId, "")));
    const farAhead = await bob.olmEvent(alice, { recipient: "@carol:test" });
    expect(codesOf(await alice.receive(farAhead, bob.junkFor(alice), farAhead))).toEqual([
      "RECIPIENT_MISMATCH",
      "BAD_MESSAGE_VERSION",
      "BAD_MESSAGE_MAC",
    ]);
  });
});

it("commits a sync's events together, and keeps their receipts only until the next sync", async () => {
  await alice.devicesOf(bob);
  const events = [await bob.olmEvent(alice, {}), await bob.olmEvent(alice, {})];
  const commit = alice.store.commit.bind(alice.store);
  let commits = 0;
  alice.store.commit = (changes) => (commits++, commit(changes));
  await alice.receive(...events);
  expect(commits).toBe(1);
  const receipts = async () =>
    (await contents(alice.store)).filter(({ key }) => key.startsWith("json/matrix-receipt/"));
  expect(await receipts()).toHaveLength(2);
  await alice.receive(events[0]);
  expect(await receipts()).toHaveLength(1);
});
