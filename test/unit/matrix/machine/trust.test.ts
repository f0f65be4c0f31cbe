// The expected values are the tables of the Rust SDK's behaviour, but that blocking outweighs everything here.
import { Account } from "olm-ts";
import { createCrossSigningKeys, signJson } from "olm-ts/matrix";
import { beforeEach, describe, expect, it } from "vitest";
import { Homeserver } from "../../../support/homeserver/index.mjs";
import { rejection, rejectionCode } from "../../../support/matrix/rejection.js";
import { ROOM } from "../../../support/matrix/accounts.js";
import { network, Peer, sessionOf, signWith, skippedCodes, useFakeClock } from "./support.js";

useFakeClock();
let server, alice, bob, aliceKeys;
beforeEach(async () => ({ server, alice, bob } = await network(["alice", "bob"], new Homeserver())));

const statusOf = async ({ userId }) => (await alice.crypto.getIdentity(userId, { refresh: true }))?.status;
const reset = (peer, keys = createCrossSigningKeys()) =>
  peer.crypto.crossSign(keys, { replace: true, auth: {} }).then(() => keys);

/** Signs Bob's master key in Alice's name, as another of her devices would. */
async function signBob(keys = aliceKeys) {
  const { master } = server.user(bob.userId).crossSigningKeys;
  const signed = await signWith(keys["m.cross_signing.user_signing"], alice.userId, master);
  const body = { [bob.userId]: { [Object.values(master.keys)[0]]: signed } };
  await alice.forward({ method: "POST", path: "/_matrix/client/v3/keys/signatures/upload", body });
  await alice.devicesOf(bob);
}

async function verifyBob() {
  aliceKeys = await reset(alice);
  await reset(bob);
  await signBob();
}

describe("an identity", () => {
  it("is unverified when first seen, and changed until the new one is accepted", async () => {
    expect(await statusOf(bob)).toBeUndefined();
    await reset(bob);
    expect(await statusOf(bob)).toBe("unverified");
    await reset(bob);
    const { masterKey, ...rest } = await alice.crypto.getIdentity(bob.userId, { refresh: true });
    expect(rest).toEqual({ userId: bob.userId, status: "changed" });
    await alice.crypto.acceptMasterKey(bob.userId, masterKey);
    expect(await statusOf(bob)).toBe("unverified");
  });

  it("is verified by our signature, which the server cannot take away", async () => {
    await verifyBob();
    expect([await statusOf(alice), await statusOf(bob)]).toEqual(["verified", "verified"]);
    alice.tamper("keys/query", (reply) => {
      for (const master of Object.values(reply.master_keys)) master.signatures = {};
      reply.user_signing_keys = {};
    });
    expect([await statusOf(alice), await statusOf(bob)]).toEqual(["verified", "verified"]);
    expect(await alice.devicesOf(bob)).toMatchObject([{ verified: true, blocked: false }]);
  });

  it.each([
    ["theirs", () => reset(bob)],
    ["ours", async () => (aliceKeys = await reset(alice))],
  ])("is broken when %s is replaced, until it is withdrawn or verified again", async (_, replace) => {
    await verifyBob();
    await replace();
    const { masterKey, status } = await alice.crypto.getIdentity(bob.userId, { refresh: true });
    expect(status).toBe("verification-broken");
    expect(await alice.devicesOf(bob)).toMatchObject([{ verified: false }]);
    await alice.crypto.acceptMasterKey(bob.userId, masterKey);
    expect(await statusOf(bob)).toBe("verification-broken");
    await signBob();
    expect(await statusOf(bob)).toBe("verified");

    await replace();
    await statusOf(bob);
    alice.told();
    await alice.crypto.withdrawVerification(bob.userId);
    expect(alice.told("identity")).toHaveLength(1);
    expect(await statusOf(bob)).toBe("unverified");
  });

  it("stays pinned where it was verified", async () => {
    await verifyBob();
    await reset(bob);
    await signBob();
    await reset(alice);
    expect(await alice.devicesOf(bob)).toMatchObject([{ trust: "cross-signed", verified: false }]);
  });

  it("is not verified by a signature of ours while our own identity is not", async () => {
    const laptop = await Peer.open(server, alice.userId, { deviceId: "LAPTOP" });
    aliceKeys = await reset(laptop);
    await reset(bob);
    await signBob();
    expect([await statusOf(alice), await statusOf(bob)]).toEqual(["unverified", "unverified"]);
    await alice.crypto.crossSign(aliceKeys);
    expect(await statusOf(bob)).toBe("verified");

    await signBob(await reset(laptop));
    expect([await statusOf(alice), await statusOf(bob)]).toEqual(["verification-broken", "verification-broken"]);
    await alice.crypto.withdrawVerification(alice.userId);
    expect(await statusOf(alice)).toBe("unverified");
  });

  it.each([
    ["a signature that is false", false],
    ["a user-signing key that our master key has not signed", true],
  ])("is not verified by %s", async (_, swapsKey) => {
    await reset(alice);
    await reset(bob);
    const forger = Account.create();
    const [ours] = Object.values(server.user(alice.userId).crossSigningKeys.user_signing.keys);
    const key = swapsKey ? forger.identityKeys.ed25519 : ours;
    alice.tamper("keys/query", async ({ master_keys, user_signing_keys }) => {
      if (master_keys[bob.userId]) {
        master_keys[bob.userId] = await signJson(master_keys[bob.userId], forger, alice.userId, `ed25519:${key}`);
      } else user_signing_keys[alice.userId].keys = { [`ed25519:${key}`]: key };
    });
    expect([await statusOf(alice), await statusOf(bob)]).toEqual(["verified", "unverified"]);
  });
});

describe("local trust", () => {
  it("is kept, shown and announced", async () => {
    const [device] = await alice.devicesOf(bob);
    const after = async (trust) => {
      alice.told();
      await alice.crypto.setDeviceTrust(device, trust);
      expect(alice.told("devices")).toEqual([{ type: "devices", userIds: [bob.userId] }]);
      const [{ verified, blocked }] = await alice.devicesOf(bob);
      return [verified, blocked];
    };
    expect(await after("verified")).toEqual([true, false]);
    expect(await after("blocked")).toEqual([false, true]);
    expect(skippedCodes(await alice.crypto.sendToDevice([bob], "org.example.ping", {}))).toEqual(["KEY_WITHHELD"]);
    expect(await after("ignored")).toEqual([false, false]);
    expect(await after("unset")).toEqual([false, false]);
    await verifyBob();
    expect(await after("blocked")).toEqual([false, true]);
  });

  it("is only for a known device, with the key that the caller has seen", async () => {
    const set = (device, trust = "verified") => rejectionCode(alice.crypto.setDeviceTrust(device, trust));
    const [device] = await alice.devicesOf(bob);
    expect(await set({ ...device, deviceId: "OTHER" })).toBe("UNKNOWN_DEVICE");
    expect(await set({ ...device, ed25519: alice.device.deviceEd25519Key })).toBe("DEVICE_KEYS_CHANGED");
    expect(await set(device, "trusted")).toBe("INVALID_ARGUMENT");
  });
});

describe("who gets a room key", () => {
  const STRATEGIES = ["all", "all-unless-verified-user-problem", "cross-signed", "verified"];
  const mark = async (peer, trust) => (await alice.devicesOf(peer), alice.crypto.setDeviceTrust(peer, trust), peer);
  const phone = () => Peer.open(server, bob.userId, { deviceId: "PHONE" });
  const dehydrated = async (peer) => (await peer.republish({ dehydrated: true }), peer);
  const [KEY, NO, BLOCKED] = ["key", "m.unverified", "m.blacklisted"];

  it.each([
    ["cross-signed", async () => (await reset(bob), bob), [KEY, KEY, KEY, NO]],
    ["unsigned", () => bob, [KEY, KEY, NO, NO]],
    ["cross-signed by a verified user", async () => (await verifyBob(), bob), [KEY, KEY, KEY, KEY]],
    ["unsigned, of a verified user", async () => (await verifyBob(), phone()), [KEY, "unsigned-device", NO, NO]],
    ["that, ignored", async () => (await verifyBob(), mark(await phone(), "ignored")), [KEY, KEY, NO, KEY]],
    ["verified here", () => mark(bob, "verified"), [KEY, KEY, NO, KEY]],
    ["blocked", async () => (await verifyBob(), mark(bob, "blocked")), [BLOCKED, BLOCKED, BLOCKED, BLOCKED]],
    ["dehydrated and unsigned", () => dehydrated(bob), [NO, NO, NO, NO]],
    [
      "of a user whose verification is broken",
      async () => (await verifyBob(), await reset(alice), bob),
      [KEY, "verification-broken", "verification-broken", NO],
    ],
  ])("a device that is %s", async (_, arrange, expected) => {
    await reset(alice);
    const reader = await arrange();
    await alice.devicesOf(bob);
    const outcomes = [];
    for (const strategy of STRATEGIES) {
      await alice.crypto.discardRoomKey(ROOM);
      const sent = alice.say("hi", [bob], { strategy });
      const outcome = await sent.then((event) => reader.read(event)).catch((error) => error);
      outcomes.push(outcome.content ? KEY : outcome.reason);
      if (outcome.reason?.startsWith("m.")) expect(skippedCodes(alice)).toContain("KEY_WITHHELD");
      else if (!outcome.content) expect(outcome.code).toBe("TRUST_REQUIRED");
    }
    expect(outcomes).toEqual(expected);
  });

  it("is nobody under cross-signed until our own identity is verified", async () => {
    const reasonOf = async () =>
      (await alice.devicesOf(alice), await rejection(alice.say("hi", [bob], { strategy: "cross-signed" }))).reason;
    expect(await reasonOf()).toBe("no-own-identity");
    await reset(await Peer.open(server, alice.userId, { deviceId: "LAPTOP" }));
    expect(await reasonOf()).toBe("own-identity-unverified");
  });

  it("names the devices at fault, and does not count one that has logged out", async () => {
    await verifyBob();
    await phone();
    await alice.devicesOf(bob);
    const send = () => alice.say("hi", [bob], { strategy: "all-unless-verified-user-problem" });
    expect((await rejection(send())).cause).toEqual([{ userId: bob.userId, deviceId: "PHONE" }]);
    server.logout(bob.userId, "PHONE");
    await alice.devicesOf(bob);
    await send();
  });

  it("follows the strategy given on opening, and changes the key when a holder is blocked", async () => {
    alice.options = { strategy: "verified" };
    await alice.restart();
    await mark(bob, "verified");
    const before = await alice.say("hi", [bob]);
    await mark(bob, "unset");
    const after = await alice.say("hi", [bob]);
    expect(sessionOf(after)).not.toBe(sessionOf(before));
    expect(await rejectionCode(bob.read(after))).toBe("UNKNOWN_SESSION");
    expect(await rejectionCode(alice.say("hi", [bob], { strategy: "none" }))).toBe("INVALID_ARGUMENT");
  });

  it("includes an unsigned dehydrated device, and tells nobody, without a strategy", async () => {
    await dehydrated(bob);
    await alice.say("hi", [bob], { shareWith: () => false });
    expect(alice.sent("sendToDevice")).toEqual([]);
    expect((await bob.read(await alice.say("hi", [bob]))).content.body).toBe("hi");
  });
});

describe("the trust required to decrypt", () => {
  const mark = (trust) => async () => (await alice.devicesOf(bob), alice.crypto.setDeviceTrust(bob, trust));
  it.each([
    ["unsigned", () => {}, ["unsigned", "unsigned"]],
    ["cross-signed", () => reset(bob), [undefined, "unverified"]],
    ["verified here", mark("verified"), [undefined, undefined]],
    ["cross-signed by a verified user", verifyBob, [undefined, undefined]],
    ["blocked", async () => (await verifyBob(), mark("blocked")()), ["blocked", "blocked"]],
    [
      "of a changed identity",
      async () => (await reset(bob), await statusOf(bob), reset(bob)),
      ["identity-changed", "identity-changed"],
    ],
    [
      "of a broken verification",
      async () => (await verifyBob(), reset(alice)),
      ["verification-broken", "verification-broken"],
    ],
  ])("for a device that is %s", async (_, arrange, expected) => {
    await arrange();
    await alice.devicesOf(bob);
    const event = await bob.say("hi", [alice]);
    await alice.sync();
    const reasons = [];
    for (const requireTrust of ["cross-signed", "verified"]) {
      const outcome = await alice.decrypt(event, { requireTrust }).catch((error) => error);
      expect(outcome.code).toBe(outcome.reason && "TRUST_REQUIRED");
      reasons.push(outcome.reason);
    }
    expect(reasons).toEqual(expected);
  });

  it("can be set on opening, refuses a key from a file, and leaves the message's index unclaimed", async () => {
    await reset(bob);
    const event = await bob.say("hi", []);
    alice.options = { requireTrust: "cross-signed" };
    await alice.restart();
    await alice.devicesOf(bob);
    await alice.device.importRoomKeys(bob.device.exportRoomKeys());
    expect(await rejection(alice.decrypt({ ...event, event_id: "$copy" }))).toMatchObject({ reason: "unknown" });
    expect((await alice.decrypt(event, { requireTrust: "any" })).trust).toBe("unknown");
  });
});

describe("what was proved of a room key's sender", () => {
  it("stays when the device has logged out, even before its events are read", async () => {
    await reset(bob);
    const event = await bob.say("hi", [alice]);
    server.logout(bob.userId, bob.deviceId);
    expect(await alice.read(event)).toMatchObject({ trust: "cross-signed", device: { deviceId: "DEVICE" } });
  });

  it("stays when the server hides the signature, and is shown beside a later change of identity", async () => {
    await reset(bob);
    const event = await bob.say("hi", [alice]);
    await alice.sync();
    alice.showDevices(bob.userId, { DEVICE: bob.deviceKeys });
    expect(await alice.devicesOf(bob)).toMatchObject([{ trust: "unsigned" }]);
    expect((await alice.decrypt(event)).trust).toBe("cross-signed");

    await reset(bob);
    const [{ masterKey }] = await alice.devicesOf(bob);
    expect((await alice.decrypt(event)).trust).toBe("identity-changed");
    await alice.crypto.acceptMasterKey(bob.userId, masterKey);
    expect((await alice.decrypt(event)).trust).toBe("unsigned");
    alice.heal();
    await alice.devicesOf(bob);
    expect((await alice.decrypt(event)).trust).toBe("cross-signed");
  });
});
