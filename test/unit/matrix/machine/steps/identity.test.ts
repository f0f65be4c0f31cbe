// Cross-signing keys as the specification's "Cross-signing" has them checked, and the trust of
// docs/reference/matrix.md.
import { beforeEach, describe, expect, it } from "vitest";
import { readCrossSigningKey } from "../../../../../src/matrix/formats/device-keys.js";
import { readShownIdentity, withIdentity } from "../../../../../src/matrix/machine/devices/identity.js";
import { findDevice, listedDevice, withMarks } from "../../../../../src/matrix/machine/devices/users.js";
import * as decisions from "../../../../../src/matrix/machine/trust/decisions.js";
import * as status from "../../../../../src/matrix/machine/trust/status.js";
import { rejectionCode } from "../../../../support/matrix/rejection.js";
import { ALICE, Bench, BOB, identityOf, keyObject, known, listing, many, newSigner, signed } from "./support.js";
import { userOf } from "./support.js";

let identity;
beforeEach(() => void (identity = identityOf()));

describe("the keys that a server shows", () => {
  const read = (shown, ourUserId = ALICE, user = userOf(), before = {}) =>
    readShownIdentity(listing(BOB, [], shown), user, before, ourUserId);

  it("are three for ourselves and two for another user", () => {
    const { masterKey, master, selfSigning, userSigning, signers } = identity;
    const theirs = { masterKey, selfSigningKey: signers.selfSigning.publicKey, signers: [] };
    expect(read(identity)).toEqual({ ...theirs, objects: { master, selfSigning } });
    const signedByUs = { ...identity, master: signed(master, signers.userSigning) };
    expect(read(signedByUs, BOB)).toEqual({
      ...theirs,
      userSigningKey: signers.userSigning.publicKey,
      objects: { master: signedByUs.master, selfSigning, userSigning },
    });
  });

  it("count only under a master key that signed them", () => {
    const { master, masterKey } = identityOf();
    expect(read({ ...identity, master }, BOB)).toEqual({ masterKey, signers: [], objects: { master } });
    expect(read({ ...identity, master: undefined }, BOB)).toEqual({ signers: [], objects: {} });
  });

  it.each([
    ["names another user", (object) => ({ ...object, user_id: ALICE })],
    ["has another usage", (object) => ({ ...object, usage: ["self_signing"] })],
    ["has no key", (object) => ({ ...object, keys: {} })],
    ["has two keys", (object) => ({ ...object, keys: { ...object.keys, ...identityOf().master.keys } })],
    ["has a key under another id", (object) => ({ ...object, keys: { "ed25519:x": identity.masterKey } })],
    ...[`${"A".repeat(43)}=`, "!".repeat(43), "A".repeat(42), null].map((key) => [
      `has the key ${key}`,
      (object) => ({ ...object, keys: { [`ed25519:${key}`]: key } }),
    ]),
  ])("do not include one that %s", (_, change) => {
    expect(readCrossSigningKey(identity.master, BOB, "master")).toBe(identity.masterKey);
    expect(readCrossSigningKey(change(identity.master), BOB, "master")).toBeUndefined();
  });

  it("are stored up to 16 kB each", () => {
    const spare = 16 * 1024 - JSON.stringify({ ...identity.master, pad: "" }).length;
    const padded = (length) => ({ master: { ...identity.master, pad: "x".repeat(length) } });
    expect(read(padded(spare)).objects).toEqual(padded(spare));
    expect(read(padded(spare + 1))).toEqual({ masterKey: identity.masterKey, signers: [], objects: {} });
  });

  it("have the last eight of our signatures checked", () => {
    const signers = many(9, newSigner);
    const master = signers.reduce((object, signer) => signed(object, signer, ALICE), identity.master);
    const keys = signers.map(({ publicKey }) => publicKey);
    master.signatures[ALICE][`ed25519:${keys[8]}`] = master.signatures[ALICE][`ed25519:${keys[7]}`];
    expect(read({ master }).signers).toEqual(keys.slice(1, 8));
  });

  it("are not checked again while all three are the same", () => {
    const trust = { selfSigningKey: "noted 1", userSigningKey: "noted 2", signers: ["noted 3"] };
    const user = userOf({ masterKey: "noted", trust });
    const { objects } = read(identity, BOB);
    expect(read(identity, BOB, user, objects)).toEqual({ masterKey: "noted", ...trust, objects });
    for (const name of ["master", "selfSigning", "userSigning"]) {
      const changed = { ...identity, [name]: { ...identity[name], unsigned: {} } };
      expect(read(changed, BOB, user, objects).masterKey).toBe(identity.masterKey);
    }
    const large = { ...signed(keyObject(newSigner(), "self_signing"), identity.signers.master) };
    large.unsigned = { pad: "x".repeat(16 * 1024) };
    const { master } = identity;
    expect(read({ master, selfSigning: large }, BOB, user, { master }).masterKey).toBe(identity.masterKey);
    expect(read({}, BOB, user).masterKey).toBeUndefined();
  });
});

describe("a user's identity", () => {
  const trust = { selfSigningKey: "self", userSigningKey: "user", signers: ["a"], withdrawn: ["a"] };
  const user = userOf({ masterKey: "first", pinnedMasterKey: "first", trust });

  it("is pinned when first seen, and stays when the server hides any of it", () => {
    expect(withIdentity(userOf(), { masterKey: "first", signers: [] }).pinnedMasterKey).toBe("first");
    expect(withIdentity(user, { signers: [] })).toEqual(user);
    expect(withIdentity(user, { masterKey: "first", signers: [] })).toEqual(user);
  });

  it("keeps nothing that was proved of an earlier master key", () => {
    expect(withIdentity(user, { masterKey: "second", signers: [] })).toEqual(
      userOf({ masterKey: "second", pinnedMasterKey: "first" }),
    );
  });

  it("keeps sixteen signers: the earliest once verified, and until then the latest", () => {
    const signers = many(16, String);
    const keptIf = (verification) =>
      withIdentity({ ...user, verification }, { masterKey: "first", signers }).trust.signers;
    expect([keptIf("verified"), keptIf("unverified")]).toEqual([["a", ...signers.slice(0, 15)], signers]);
  });

  it.each([
    ["verified", false, "second", true],
    ["broken", false, "second", true],
    ["broken", false, "first", true],
    ["verified", false, "first", false],
    ["unverified", false, "second", false],
    ["unverified", true, "first", true],
  ])("that is %s (and was verified: %s), with the %s key, was once verified: %s", (verification, was, key, result) => {
    const before = userOf({ masterKey: "first", verification, trust: { wasVerified: was } });
    expect(withIdentity(before, { masterKey: key, signers: [] }).trust.wasVerified).toBe(result);
  });
});

describe("trust", () => {
  const own = (masterKey, verifiedMasterKey, facts) =>
    userOf({ userId: ALICE, masterKey, trust: { verifiedMasterKey, userSigningKey: "ours", ...facts } });

  it.each([
    [undefined, undefined, "unverified"],
    ["key", undefined, "unverified"],
    ["key", "key", "verified"],
    ["other", "key", "broken"],
    [undefined, "key", "broken"],
  ])("in our own master key %s, having verified %s, is %s", (masterKey, verified, expected) => {
    expect(status.verificationOf(own(masterKey, verified), own(masterKey, verified))).toBe(expected);
  });

  it.each([
    [{ signers: ["stranger", "ours"] }, own("key", "key"), "verified"],
    [{ signers: ["stranger"] }, own("key", "key"), "unverified"],
    [{ signers: ["ours"] }, own("key", undefined), "unverified"],
    [{ signers: ["stranger", "old"] }, own("key", "key", { trustedSigners: ["old"] }), "broken"],
    [{ signers: ["old"], withdrawn: ["old"] }, own("key", "key", { trustedSigners: ["old"] }), "unverified"],
    [{ wasVerified: true }, own("key", "key"), "broken"],
  ])("in a user with %j", (trust, ourselves, expected) => {
    expect(status.verificationOf(userOf({ trust }), ourselves)).toBe(expected);
  });

  it("in our user-signing key is remembered once, and only while our identity is verified", () => {
    const signersOf = (user) => status.withTrustedSigner(user).trust.trustedSigners;
    expect(signersOf(own("key", "key", { trustedSigners: ["old"] }))).toEqual(["old", "ours"]);
    expect(signersOf(own("key", "key", { trustedSigners: ["ours"] }))).toEqual(["ours"]);
    expect(signersOf(own("key", "key", { userSigningKey: undefined }))).toEqual([]);
    expect(signersOf(own("other", "key"))).toEqual([]);
  });

  it("in a device needs a master key, and a pin changes only with one", () => {
    expect(status.isCrossSigned(userOf(), known("A"))).toBe(false);
    expect(status.hasPinChanged(userOf({ pinnedMasterKey: "key" }))).toBe(false);
    const changed = { masterKey: "new", pinnedMasterKey: "old" };
    expect(status.hasPinChanged(userOf(changed))).toBe(true);
    expect(status.hasPinChanged(userOf({ ...changed, verification: "verified" }))).toBe(false);
    const user = userOf({ masterKey: "key", verification: "verified" });
    expect(["key", "old"].map((signedBy) => status.isDeviceVerified(user, known("A", { signedBy })))).toEqual([
      true,
      false,
    ]);
  });

  it("goes to the device with both keys, a listed one first", () => {
    const keys = { curve25519: "curve", ed25519: "ed" };
    const devices = [known("A", { curve25519: "curve" }), known("B", { ed25519: "ed" })];
    const found = () => findDevice({ devices }, "curve", "ed")?.deviceId;
    expect(found()).toBeUndefined();
    devices.push(known("GONE", { ...keys, listed: false }));
    expect([found(), listedDevice({ devices }, "GONE"), listedDevice(undefined, "A")]).toEqual([
      "GONE",
      undefined,
      undefined,
    ]);
    devices.push(known("HERE", keys));
    expect([found(), listedDevice({ devices }, "HERE").deviceId]).toEqual(["HERE", "HERE"]);
  });

  it("marks are kept only while they say something", () => {
    const marks = [{ deviceId: "A", dehydrated: true }, { deviceId: "B", toldNoOlm: true }, { deviceId: "C" }];
    const blocked = withMarks({ marks }, ["A", "B", "C"], { trust: "blocked" });
    expect(withMarks(blocked, ["A", "B", "C"], { trust: undefined }).marks).toEqual(marks.slice(0, 2));
  });
});

describe("our user's decisions", () => {
  let bench;
  beforeEach(async () => void (bench = await Bench.open()));
  const announced = () => bench.told("identity").map(({ userId }) => userId);

  it("pin a key, and announce it once", async () => {
    for (const expected of [[BOB], []]) {
      await bench.step(decisions.pinMasterKey, BOB, "key");
      expect([(await bench.user()).pinnedMasterKey, announced()]).toEqual(["key", expected]);
    }
  });

  it.each([
    [{ masterKey: "other" }, 0],
    [{ masterKey: "key", fetched: 0 }, 0],
    [{ masterKey: "other", fetched: 0 }, 1],
  ])("make a list outdated only if it shows another key than the one pinned: %j", async (before, changes) => {
    await bench.edit(BOB, before);
    await bench.step(decisions.pinMasterKey, BOB, "key");
    expect((await bench.user()).changes).toBe(changes);
  });

  it.each([
    [{}, [ALICE]],
    [{ pinnedMasterKey: "key" }, [ALICE]],
    [{ pinnedMasterKey: "other", trust: { verifiedMasterKey: "key" } }, [ALICE]],
    [{ pinnedMasterKey: "key", trust: { verifiedMasterKey: "key" } }, []],
  ])("verify and pin our own key, after %j", async (before, expected) => {
    await bench.edit(ALICE, { masterKey: "key", ...before });
    await bench.step(decisions.verifyOwnIdentity, "key");
    expect(await bench.user(ALICE)).toMatchObject({ pinnedMasterKey: "key", verification: "verified" });
    expect(announced()).toEqual(expected);
  });

  it("withdraw a verification, and pin the present key", async () => {
    await bench.edit(BOB, { masterKey: "new", pinnedMasterKey: "old", trust: { wasVerified: true } });
    await bench.step(decisions.withdrawVerification, BOB);
    expect(await bench.user()).toMatchObject({ pinnedMasterKey: "new", verification: "unverified" });
    expect(announced()).toEqual([BOB]);
  });

  it("mark only the device that was meant", async () => {
    await bench.edit(BOB, { devices: [known("A"), known("B")] });
    const mark = (device) => bench.step(decisions.setLocalTrust, { userId: BOB, ...device }, "verified");
    expect(await rejectionCode(mark({ deviceId: "C" }))).toBe("UNKNOWN_DEVICE");
    expect(await rejectionCode(mark({ deviceId: "B", ed25519: "ed A" }))).toBe("DEVICE_KEYS_CHANGED");
    await mark({ deviceId: "B", ed25519: "ed B" });
    expect((await bench.user()).trust.marks).toEqual([{ deviceId: "B", trust: "verified" }]);
  });
});
