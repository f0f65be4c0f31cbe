import { Account } from "olm-ts";
import { createCrossSigningKeys } from "olm-ts/matrix";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { quotaLeft, spendQuota } from "../../../../src/matrix/machine/quotas.js";
import { INTERNAL } from "../../../../src/state/internal.js";
import { contents, HOUR } from "../../../support/matrix/accounts.js";
import { deviceKeysOf, MINUTE, network, newKey, pass, Peer, skippedCodes, useFakeClock } from "./support.js";

useFakeClock();
let server, alice, bob;
beforeEach(async () => ({ server, alice, bob } = await network(["alice", "bob"])));

const MALLORY = { userId: "@mallory:test" };
const account = Account.create();
const transact = (work) => alice.device[INTERNAL]().transact(work);
/** Of those past the first ten in each list. */
const checksOn = async ({ userId }) => 10_000 - (await transact((tx) => quotaLeft(tx, userId, "deviceChecks")));
const storeSize = async () => (await contents(alice.store)).reduce((sum, { value }) => sum + value.length, 0);
const junkDevices = (length, idOf) => Object.fromEntries(Array.from({ length }, (_, i) => [idOf(i), null]));
const longId = (i) => String(i).padEnd(512, "\u0001");

async function signedDevices(userId, ids, extra) {
  const devices = {};
  for (const id of ids) devices[id] = await deviceKeysOf(account, userId, id, extra);
  return devices;
}
const range = (length, idOf) => Array.from({ length }, (_, i) => idOf(i));

describe("what one user can make us store", () => {
  it("skips only the user who lists 600 devices with ids of control characters, and then 5,000 malformed ones", async () => {
    for (const devices of [
      await signedDevices(MALLORY.userId, range(600, longId)),
      junkDevices(5000, (i) => longId(`x${i}`)),
    ]) {
      alice.showDevices(MALLORY.userId, devices);
      await alice.crypto.receiveSync({ device_lists: { changed: [MALLORY.userId] } });
      expect((await bob.read(await alice.say("hi", [bob, MALLORY]))).content.body).toBe("hi");
      expect(skippedCodes(alice).filter((code) => code === "LIMIT_EXCEEDED").length).toBeGreaterThan(0);
      expect(alice.skipped.every(({ userId }) => userId === MALLORY.userId)).toBe(true);
      expect(await storeSize()).toBeLessThan(7_000_000);
    }
  });

  it("counts refused ids towards the bound, and lets no flood crowd out a known device", async () => {
    await alice.devicesOf(bob);
    for (const flood of [junkDevices(400, longId), junkDevices(5001, String)]) {
      alice.showDevices(bob.userId, { ...flood, DEVICE: bob.deviceKeys });
      expect(await alice.devicesOf(bob)).toHaveLength(1);
      await alice.say("hi", [bob]);
      expect(skippedCodes(alice).filter((code) => code === "LIMIT_EXCEEDED")).toHaveLength(1);
      expect(await storeSize()).toBeLessThan(1_000_000);
    }
  });

  it("refuses device keys that are too large or too deep, alone or together", async () => {
    const deep = JSON.parse("[".repeat(95) + "]".repeat(95));
    alice.showDevices(MALLORY.userId, {
      ...(await signedDevices(MALLORY.userId, ["LARGE"], { pad: "x".repeat(16_384) })),
      ...(await signedDevices(MALLORY.userId, ["DEEP"], { deep })),
      ...(await signedDevices(MALLORY.userId, ["UNSIGNED"], { unsigned: { pad: "x".repeat(20_000) } })),
      ...Object.fromEntries(range(340, (i) => [`PAD${i}`, { pad: "x".repeat(16_000) }])),
      "": null,
    });
    expect(await alice.devicesOf(MALLORY)).toMatchObject([{ deviceId: "UNSIGNED" }]);
    await alice.say("hi", [MALLORY]);
    expect(alice.skipped.slice(0, 2)).toMatchObject([
      { deviceId: "LARGE", code: "BAD_RESPONSE" },
      { deviceId: "DEEP", code: "BAD_RESPONSE" },
    ]);
    expect(skippedCodes(alice).filter((code) => code === "LIMIT_EXCEEDED")).toHaveLength(13);
    expect(alice.skipped.some(({ deviceId }) => deviceId === "")).toBe(false);
  });

  it("refuses a second device of a user that claims the first one's Curve25519 key", async () => {
    const other = Account.create();
    const keys = { "ed25519:COPY": other.identityKeys.ed25519, "curve25519:COPY": bob.device.deviceCurve25519Key };
    alice.showDevices(bob.userId, {
      DEVICE: bob.deviceKeys,
      COPY: await deviceKeysOf(other, bob.userId, "COPY", { keys }),
    });
    await alice.say("hi", [bob]);
    expect(alice.skipped).toEqual([{ userId: bob.userId, deviceId: "COPY", code: "IDENTITY_KEY_MISMATCH" }]);
  });
});

describe("pinning a device", () => {
  it.each([
    [
      "Curve25519 key",
      () => bob.sign({ ...bob.deviceKeys, keys: { ...bob.deviceKeys.keys, "curve25519:DEVICE": newKey() } }),
    ],
    [
      "Ed25519 key",
      () => {
        const keys = { ...bob.deviceKeys.keys, "ed25519:DEVICE": account.identityKeys.ed25519 };
        return deviceKeysOf(account, bob.userId, "DEVICE", { keys });
      },
    ],
  ])("refuses a change to its %s alone", async (_, changed) => {
    await alice.devicesOf(bob);
    alice.showDevices(bob.userId, { DEVICE: await changed() });
    expect(await alice.devicesOf(bob)).toEqual([]);
    await alice.say("hi", [bob]);
    expect(skippedCodes(alice)).toEqual(["DEVICE_KEYS_CHANGED"]);
    alice.heal();
    expect(await alice.devicesOf(bob)).toMatchObject([{ ed25519: bob.device.deviceEd25519Key }]);
  });
});

describe("what one user can make us check", () => {
  it("checks no device again that has not changed, sound or not", async () => {
    const devices = await signedDevices(bob.userId, range(12, String));
    const unsound = (extra) => Object.fromEntries(range(12, (i) => [`BAD${i}`, { ...devices[0], extra }]));
    alice.showDevices(bob.userId, { ...devices, ...unsound(1) });
    await alice.devicesOf(bob);
    await alice.restart();
    expect(await alice.devicesOf(bob)).toHaveLength(12);
    expect(await checksOn(bob)).toBe(14);

    alice.showDevices(bob.userId, { ...devices, 0: { ...devices[0], extra: 1 }, ...unsound(2) });
    expect(await alice.devicesOf(bob)).toHaveLength(11);
    expect(await checksOn(bob)).toBe(17);
  });

  it("checks 10,000 devices of a user an hour, and the rest an hour later", async () => {
    await transact((tx) => spendQuota(tx, bob.userId, "deviceChecks", 9999));
    alice.showDevices(bob.userId, await signedDevices(bob.userId, range(12, String)));
    expect(await alice.devicesOf(bob)).toHaveLength(11);
    await alice.say("hi", [bob]);
    expect(alice.skipped).toContainEqual({ userId: bob.userId, deviceId: "11", code: "LIMIT_EXCEEDED" });
    expect(await alice.crypto.owedWork()).toMatchObject([{ kind: "device-list", notBefore: Date.now() + HOUR }]);
    pass(HOUR);
    await alice.crypto.flush();
    expect(await alice.owed()).toEqual([]);
    expect(await alice.devicesOf(bob, false)).toHaveLength(12);
  });

  it("queries at most once a minute for events under unknown keys", async () => {
    await alice.devicesOf(bob);
    const queriesAfterJunk = async () => {
      alice.requests = [];
      await alice.receive(bob.junkFor(alice, newKey()));
      await alice.crypto.flush();
      return alice.sent("keys/query").length;
    };
    expect([await queriesAfterJunk(), await queriesAfterJunk(), await queriesAfterJunk()]).toEqual([1, 0, 0]);
    pass(MINUTE - 1);
    expect(await queriesAfterJunk()).toBe(0);
    pass(1);
    await alice.crypto.flush();
    expect(alice.sent("keys/query")).toHaveLength(1);
    await alice.receive();
    await alice.crypto.flush();
    expect(await alice.owed()).toEqual([]);
    pass(MINUTE);
    expect(await queriesAfterJunk()).toBe(1);

    await alice.receive(bob.junkFor(alice));
    pass(MINUTE);
    await alice.receive(bob.junkFor(alice));
    expect(alice.sent("keys/query")).toEqual([]);
  });

  it("does not let junk clear the delay after a failed query", async () => {
    alice.tamper("keys/query", () => ({ failures: { test: {} } }));
    for (let i = 0; i < 3; i++) await alice.receive(bob.junkFor(alice, newKey()));
    await alice.crypto.flush();
    expect(alice.sent("keys/query").filter(({ device_keys }) => bob.userId in device_keys)).toHaveLength(1);
    expect(await alice.crypto.owedWork()).toContainEqual(
      expect.objectContaining({ kind: "device-list", attempts: 1, notBefore: Date.now() + MINUTE }),
    );
  });
});

it("queries in batches of 250 users, and for a sync only those whom it follows", async () => {
  const userIds = range(251, (i) => `@u${i}:test`);
  alice.requests = [];
  await alice.crypto.getDevices(userIds);
  expect(alice.sent("keys/query").map(({ device_keys }) => Object.keys(device_keys).length)).toEqual([250, 1]);
  await alice.crypto.receiveSync({
    pos: "1",
    extensions: { e2ee: { device_lists: { changed: ["@u1:test", "@x:test"], left: ["@u2:test"] } } },
  });
  await alice.crypto.flush();
  expect(alice.sent("keys/query")).toEqual([{ device_keys: { "@u1:test": [] } }]);
});

it("warns of a user whose list the server refuses", async () => {
  alice.refuse("keys/query", bob.userId);
  expect(await alice.devicesOf(bob)).toEqual([]);
  expect(alice.warnings).toMatchObject([{ code: "REQUEST_REFUSED", userIds: [bob.userId] }]);
});

it("gives no stale answer when another process has changed the store", async () => {
  const twin = await Peer.create({ login: () => alice.forward }, alice.userId, { store: alice.store });
  expect(await alice.devicesOf(bob)).toHaveLength(1);
  server.logout(bob.userId, bob.deviceId);
  await twin.sync();
  expect(await alice.devicesOf(bob, false)).toEqual([]);
});

describe("announcements", () => {
  it("name a user whose devices changed, and nobody after a query that changed nothing", async () => {
    const after = async (arrange) => (await arrange(), await alice.devicesOf(bob), alice.told("devices"));
    const once = [{ type: "devices", userIds: [bob.userId] }];
    expect(await after(() => {})).toEqual(once);
    expect(await after(() => {})).toEqual([]);
    const named = (name) => ({ DEVICE: { ...bob.deviceKeys, unsigned: { device_display_name: name } } });
    expect(await after(() => alice.showDevices(bob.userId, named("x".repeat(256))))).toEqual(once);
    expect(await after(() => alice.showDevices(bob.userId, named("x".repeat(300))))).toEqual([]);
    expect(await after(() => alice.tamper("keys/query", () => ({ failures: { test: {} } })))).toEqual([]);
    expect(await after(() => alice.tamper("keys/query", () => ({})))).toEqual(once);
    expect(await after(() => {})).toEqual([]);
  });

  it("name a user whose identity changed", async () => {
    const after = async (arrange) => (await arrange(), await alice.devicesOf(bob), alice.told("identity"));
    const once = [{ type: "identity", userId: bob.userId }];
    expect(await after(() => {})).toEqual([]);
    expect(await after(() => bob.crypto.crossSign(createCrossSigningKeys()))).toEqual(once);
    expect(await after(() => {})).toEqual([]);
    const accept = () => alice.crypto.acceptMasterKey(bob.userId, alice.device.deviceEd25519Key);
    expect([await after(accept), await after(accept)]).toEqual([once, []]);
  });

  it("name room keys, however they came, until the listener is removed", async () => {
    const event = await bob.say("hi", [alice]);
    const listener = vi.fn();
    alice.crypto.onChange(listener)();
    await alice.sync();
    const keys = [
      { roomId: "!room:test", sessionId: event.content.session_id, senderKey: bob.device.deviceCurve25519Key },
    ];
    expect(alice.told("room-keys")).toEqual([{ type: "room-keys", keys }]);
    expect(listener).not.toHaveBeenCalled();

    const carol = await Peer.create(server, "@carol:test");
    for (const expected of [[{ type: "room-keys", keys }], []]) {
      await carol.device.importRoomKeys(bob.device.exportRoomKeys());
      expect(carol.told("room-keys")).toEqual(expected);
    }
    expect(() => alice.crypto.onChange(5)).toThrow("must be a function");
  });
});
