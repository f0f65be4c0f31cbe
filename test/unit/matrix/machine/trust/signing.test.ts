import { Account } from "olm-ts";
import { createCrossSigningKeys, verifyJson } from "olm-ts/matrix";
import { describe, expect, test } from "vitest";
import { oweSignature, signatureRequest, signMasterKey } from "../../../../../src/matrix/machine/trust/signatures.js";
import { markVerified } from "../../../../../src/matrix/machine/trust/verified.js";
import { DAY, deviceKeysOf, MINUTE, newKey, pass, Peer, useFakeClock } from "../support.js";
import { rejection, rejectionCode } from "../../../../support/matrix/rejection.js";
import { contents } from "../../../../support/matrix/accounts.js";
import { account, addressOf, ALICE, BOB, machineOf, MASTER, publicKeyOf } from "./support.js";
import { recordsOf, SELF_SIGNING, USER_SIGNING } from "./support.js";

useFakeClock();

async function withBob() {
  const world = await account();
  const bob = await Peer.open(world.server, BOB);
  await bob.crypto.crossSign(createCrossSigningKeys());
  const identity = await world.old.crypto.getIdentity(BOB);
  world.old.sent("signatures/upload");
  return { ...world, bob, identity };
}

const replaceIdentity = (peer) => peer.crypto.crossSign(createCrossSigningKeys(), { replace: true, auth: {} });
const statusOf = async (peer, userId) => (await peer.crypto.getIdentity(userId)).status;
const deviceOf = async (peer, other) =>
  (await peer.devicesOf(other, false)).find(({ deviceId }) => deviceId === other.deviceId);

describe("signing another user", () => {
  test("verifies them on all of our verified devices, with an upload that holds only the new signature", async () => {
    const { old, bob, identity, keys, logIn } = await withBob();
    old.tamper("keys/query", ({ master_keys }) => void (master_keys[BOB].unsigned = { note: "the server's" }));
    await old.crypto.crossSigning.signUser(identity);
    old.heal();
    const [body] = old.sent("signatures/upload");
    expect(Object.keys(body[BOB][identity.masterKey]).sort()).toEqual(["keys", "signatures", "usage", "user_id"]);
    const signer = `ed25519:${publicKeyOf(keys[USER_SIGNING])}`;
    expect(body[BOB][identity.masterKey].signatures).toEqual({ [ALICE]: { [signer]: expect.any(String) } });
    expect([await statusOf(old, BOB), await old.owed()]).toEqual(["verified", []]);
    expect(await deviceOf(old, bob)).toMatchObject({ verified: true });
    expect(await statusOf(await logIn("SIGNED", { signed: true }), BOB)).toBe("verified");
    expect(await statusOf(await logIn("UNSIGNED"), BOB)).toBe("unverified");
  });

  test("a master key that the server swaps after it was checked is not signed", async () => {
    const { old, bob, identity } = await withBob();
    await replaceIdentity(bob);
    expect(await rejectionCode(old.crypto.crossSigning.signUser(identity))).toBe("MASTER_KEY_CHANGED");
    const nobody = { ...identity, userId: "@nobody:test" };
    expect(await rejectionCode(old.crypto.crossSigning.signUser(nobody))).toBe("MASTER_KEY_CHANGED");
    expect([old.sent("signatures/upload"), await old.owed()]).toEqual([[], []]);
  });

  test("a change after verifying is a state of its own, which signing again ends", async () => {
    const { old, bob, identity } = await withBob();
    await old.crypto.crossSigning.signUser(identity);
    await replaceIdentity(bob);
    const changed = await old.crypto.getIdentity(BOB, { refresh: true });
    expect(changed.status).toBe("verification-broken");
    await old.crypto.crossSigning.signUser(changed);
    expect(await statusOf(old, BOB)).toBe("verified");
  });

  test("needs our own identity verified, and the private key", async () => {
    const { identity, logIn } = await withBob();
    const [unsigned, signed] = [await logIn("A"), await logIn("B", { signed: true })];
    const cause = (peer) => rejection(peer.crypto.crossSigning.signUser(identity));
    expect(await cause(unsigned)).toMatchObject({ code: "TRUST_REQUIRED", reason: "own-identity-unverified" });
    expect(await cause(signed)).toMatchObject({ code: "BAD_SECRET", reason: "missing" });
  });

  test.each([undefined, {}, { userId: BOB }, { userId: BOB, masterKey: "short" }])("%j is refused", async (given) => {
    const { old } = await account();
    expect(await rejectionCode(old.crypto.crossSigning.signUser(given))).toBe("INVALID_ARGUMENT");
  });

  test("our own identity is verified by hand, and signed by the device", async () => {
    const { keys, logIn } = await account();
    const peer = await logIn("NEW");
    const wrong = { userId: ALICE, masterKey: newKey() };
    expect(await rejectionCode(peer.crypto.crossSigning.signUser(wrong))).toBe("MASTER_KEY_CHANGED");
    expect(await statusOf(peer, ALICE)).toBe("unverified");
    const masterKey = publicKeyOf(keys[MASTER]);
    await peer.crypto.crossSigning.signUser({ userId: ALICE, masterKey });
    expect(await statusOf(peer, ALICE)).toBe("verified");
    verifyJson(peer.sent("signatures/upload")[0][ALICE][masterKey], peer.device.deviceEd25519Key, ALICE, "ed25519:NEW");
  });
});

describe("signing a device of ours", () => {
  test("makes it cross-signed for everyone", async () => {
    const { old, bob, keys, logIn } = await withBob();
    const peer = await logIn("NEW");
    await old.crypto.crossSigning.signDevice(addressOf(peer));
    const [body] = old.sent("signatures/upload");
    expect(Object.keys(body[ALICE].NEW.signatures[ALICE])).toEqual([`ed25519:${publicKeyOf(keys[SELF_SIGNING])}`]);
    expect(await deviceOf(bob, peer)).toMatchObject({ trust: "cross-signed" });
  });

  test("this device signs its own copy of its keys, whatever the server shows", async () => {
    const { server, old } = await account();
    const own = old.deviceKeys;
    server.device(ALICE, "OLD").keys = await deviceKeysOf(Account.create(), ALICE, "OLD");
    old.sent("signatures/upload");
    expect(await rejectionCode(old.crypto.crossSigning.signDevice(addressOf(old)))).toBe("BAD_RESPONSE");
    expect(old.sent("signatures/upload")[0][ALICE].OLD.keys).toEqual(own.keys);
  });

  test("keys that the server puts under the checked id are not signed", async () => {
    const { server, old, logIn } = await account();
    const peer = await logIn("NEW");
    const { keys } = peer.deviceKeys;
    const refusalOf = (device = addressOf(peer)) => rejectionCode(old.crypto.crossSigning.signDevice(device));
    old.sent("signatures/upload");
    expect(await refusalOf({ ...addressOf(peer), ed25519: newKey() })).toBe("DEVICE_KEYS_CHANGED");
    await peer.republish({ keys: { ...keys, "curve25519:NEW": newKey() } });
    expect(await refusalOf()).toBe("DEVICE_KEYS_CHANGED");
    server.device(ALICE, "NEW").keys = await deviceKeysOf(Account.create(), ALICE, "NEW");
    expect(await refusalOf()).toBe("DEVICE_KEYS_CHANGED");
    // The right keys, with a member that the device did not sign.
    server.device(ALICE, "NEW").keys = { ...peer.deviceKeys, dehydrated: true };
    expect(await refusalOf()).toBe("UNKNOWN_DEVICE");
    expect(await refusalOf({ ...addressOf(peer), deviceId: "OTHER" })).toBe("UNKNOWN_DEVICE");
    expect(old.sent("signatures/upload")).toEqual([]);
  });

  test("a device that the server names after our master key is not signed", async () => {
    const { server, old, keys } = await account();
    const [deviceId, evil] = [publicKeyOf(keys[MASTER]), Account.create()];
    server.login(ALICE, deviceId);
    server.device(ALICE, deviceId).keys = await deviceKeysOf(evil, ALICE, deviceId);
    const device = { userId: ALICE, deviceId, ed25519: evil.identityKeys.ed25519 };
    expect(await rejectionCode(old.crypto.crossSigning.signDevice(device))).toBe("UNKNOWN_DEVICE");
    const proved = { ...device, deviceKey: device.ed25519, masterKey: deviceId };
    expect([await (await machineOf(old)).step(markVerified, proved), await old.owed()]).toEqual([false, []]);
  });

  test("another user's device, or one without the private key, is refused", async () => {
    const { old, bob, logIn } = await withBob();
    expect(await rejectionCode(old.crypto.crossSigning.signDevice(addressOf(bob)))).toBe("INVALID_ARGUMENT");
    const [signed, other] = [await logIn("A", { signed: true }), await logIn("B")];
    expect(await rejectionCode(signed.crypto.crossSigning.signDevice(addressOf(other)))).toBe("BAD_SECRET");
  });
});

describe("a signature's upload", () => {
  test("stays owed across a failure and a restart", async () => {
    const { old, identity, logIn } = await withBob();
    const peer = await logIn("NEW");
    old.fail("signatures/upload");
    await expect(old.crypto.crossSigning.signUser(identity)).rejects.toThrow("connection lost");
    expect(await old.crypto.owedWork()).toMatchObject([{ kind: "signature", userIds: [BOB], attempts: 1 }]);
    await expect(old.crypto.crossSigning.signDevice(addressOf(peer))).rejects.toThrow("connection lost");
    old.heal();
    await old.restart();
    await old.crypto.flush();
    old.fail("keys/query");
    expect(await deviceOf(old, peer)).toMatchObject({ trust: "cross-signed" });
    expect([await statusOf(old, BOB), await old.owed(), old.warnings]).toEqual(["verified", [], []]);
  });

  test("is given up, with a warning, after a week of failures", async () => {
    const { old, identity } = await withBob();
    old.fail("signatures/upload");
    await old.crypto.crossSigning.signUser(identity).catch(String);
    for (let attempt = 1; attempt < 20; attempt++) {
      pass(DAY);
      await expect(old.crypto.flush()).rejects.toThrow("connection lost");
    }
    expect(old.warnings).toEqual([
      { code: "GAVE_UP", message: "Gave up trying to upload a signature", userIds: [BOB] },
    ]);
  });

  test("one that the server refuses, or only pretends to take, is reported and not tried again", async () => {
    const { old, identity, logIn } = await withBob();
    const peer = await logIn("NEW");
    const failures = { [BOB]: { [identity.masterKey]: { errcode: "M_INVALID_SIGNATURE" } } };
    old.intercept = (request, forward) => (request.path.includes("signatures") ? { failures } : forward(request));
    expect(await rejectionCode(old.crypto.crossSigning.signUser(identity))).toBe("BAD_RESPONSE");
    expect(await rejectionCode(old.crypto.crossSigning.signDevice(addressOf(peer)))).toBe("BAD_RESPONSE");
    expect(old.warnings).toMatchObject([{ code: "REQUEST_REFUSED", userIds: [BOB] }]);
    expect(await old.owed()).toEqual([]);
  });

  test("the query that shows it stays owed too", async () => {
    const { old, identity } = await withBob();
    const { machine, step } = await machineOf(old);
    const signed = await step(signMasterKey, BOB, identity.masterKey);
    const request = signatureRequest(machine, await step(async (_, tx) => oweSignature(tx, signed)));
    expect(request.kind).toBe("signatures-upload");
    await request.succeeded({});
    expect(await old.owed()).toEqual(["device-list"]);
  });

  test("a late reply does not settle a newer signature of the same key", async () => {
    const { old, identity } = await withBob();
    const { machine, step } = await machineOf(old);
    const owe = (object) => step(async (_, tx) => oweSignature(tx, { userId: BOB, keyId: identity.masterKey, object }));
    const request = signatureRequest(machine, await owe({ by: "the old key" }));
    await owe({ by: "the new key" });
    await request.succeeded({});
    expect(await old.owed()).toContain("signature");
    await signatureRequest(machine, await owe({})).succeeded({});
    await request.succeeded({});
    expect(await old.owed()).not.toContain("signature");
  });
});

describe("the end of a verification", () => {
  const proved = (peer, masterKey) => ({ ...addressOf(peer), deviceKey: peer.device.deviceEd25519Key, masterKey });
  async function ending(peer) {
    const calls = [];
    const { step } = await machineOf(peer, [{}, { onSelfVerification: async () => void calls.push("self") }]);
    return { calls, mark: (keys) => step(markVerified, keys) };
  }

  test("with another user: their device is trusted at once, and they are once the signature is up", async () => {
    const { old, bob, identity } = await withBob();
    const { mark, calls } = await ending(old);
    expect(await mark(proved(bob, identity.masterKey))).toBe(true);
    expect([(await deviceOf(old, bob)).verified, await statusOf(old, BOB)]).toEqual([true, "unverified"]);
    await old.crypto.flush();
    expect([await statusOf(old, BOB), calls]).toEqual(["verified", []]);
  });

  test("only the keys that were proved are trusted", async () => {
    const { old, bob, identity } = await withBob();
    const { mark } = await ending(old);
    expect(await mark({ ...proved(bob, identity.masterKey), deviceKey: undefined })).toBe(true);
    expect([(await deviceOf(old, bob)).verified, await old.owed()]).toEqual([false, ["signature"]]);

    const other = await withBob();
    expect(await (await ending(other.old)).mark(proved(other.bob))).toBe(true);
    expect(await deviceOf(other.old, other.bob)).toMatchObject({ verified: true, trust: "cross-signed" });
    expect(await other.old.owed()).toEqual([]);
  });

  test("without the user-signing key, a changed master key is pinned", async () => {
    const { old, bob } = await withBob();
    await old.crypto.crossSigning.forgetKeys();
    await replaceIdentity(bob);
    const { masterKey } = await old.crypto.getIdentity(BOB, { refresh: true });
    const { mark } = await ending(old);
    expect([await mark(proved(bob)), await statusOf(old, BOB)]).toEqual([true, "changed"]);
    expect(await mark(proved(bob, masterKey))).toBe(true);
    expect([await statusOf(old, BOB), await old.owed()]).toEqual(["unverified", []]);
  });

  test("between our own devices: the old one signs the new one, which trusts our identity", async () => {
    const { old, keys, logIn } = await account();
    const peer = await logIn("NEW");
    const [ours, theirs, masterKey] = [await ending(old), await ending(peer), publicKeyOf(keys[MASTER])];
    expect(await ours.mark({ ...proved(peer, masterKey), deviceKey: undefined })).toBe(true);
    expect(await old.owed()).toEqual([]);
    await ours.mark(proved(peer));
    await old.crypto.flush();
    expect(await deviceOf(old, peer)).toMatchObject({ trust: "cross-signed", verified: true });
    expect(await statusOf(old, ALICE)).toBe("verified");

    await theirs.mark(proved(old));
    expect(await statusOf(peer, ALICE)).toBe("unverified");
    await theirs.mark(proved(old, masterKey));
    expect([await statusOf(peer, ALICE), await peer.owed(), theirs.calls]).toEqual(["verified", [], ["self", "self"]]);
  });

  test("a damaged store is an error, and not a key that does not match", async () => {
    const { old, bob, identity } = await withBob();
    const [{ key }] = await recordsOf(old, "cross-signing-keys");
    await old.store.commit({ conditions: new Map(), writes: new Map([[key, new Uint8Array(80).fill(1)]]) });
    expect(await rejectionCode((await ending(old)).mark(proved(bob, identity.masterKey)))).toBe("STORE_CORRUPTED");
  });

  test("nothing is written unless the store still has exactly those keys", async () => {
    const { server, old, bob, identity, logIn } = await withBob();
    const peer = await logIn("NEW");
    const { mark, calls } = await ending(old);
    const refuses = async (keys) => {
      const before = await contents(old.store);
      expect([await mark(keys), await contents(old.store), calls]).toEqual([false, before, []]);
    };
    const keys = proved(bob, identity.masterKey);
    await refuses({ ...keys, deviceKey: undefined, masterKey: undefined });
    await refuses({ ...keys, deviceKey: newKey() });
    await refuses({ ...keys, masterKey: newKey() });
    await refuses(proved(peer, newKey()));
    await old.crypto.setDeviceTrust(bob, "blocked");
    await refuses(keys);
    await old.crypto.setDeviceTrust(bob, "unset");
    server.logout(BOB, bob.deviceId);
    pass(MINUTE);
    await old.devicesOf(bob);
    await refuses(keys);
  });

  test("nor for a new master key that is too large to be stored, since there is nothing to sign", async () => {
    const { old, bob, identity } = await withBob();
    await replaceIdentity(bob);
    old.tamper("keys/query", (reply) => void (reply.master_keys[BOB].padding = "x".repeat(20_000)));
    await old.devicesOf(bob);
    const { masterKey } = await old.crypto.getIdentity(BOB);
    expect(masterKey).not.toBe(identity.masterKey);
    const [{ mark }, before] = [await ending(old), await contents(old.store)];
    expect([await mark(proved(bob, masterKey)), await contents(old.store)]).toEqual([false, before]);
  });
});
