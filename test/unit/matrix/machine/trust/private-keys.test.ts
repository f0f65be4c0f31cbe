import { engine } from "#engine";
import { createCrossSigningKeys, CrossSigning, verifyJson } from "olm-ts/matrix";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { getPublished, getUser } from "../../../../../src/matrix/machine/devices/users.js";
import { bootstrapCrossSigning, importIdentity } from "../../../../../src/matrix/machine/trust/bootstrap.js";
import { getPrivateKeys, importPrivateKeys, signAs } from "../../../../../src/matrix/machine/trust/private-keys.js";
import { withSigningKey } from "../../../../../src/matrix/machine/trust/signing-key.js";
import { trustedOwnMasterKey } from "../../../../../src/matrix/machine/trust/verified.js";
import { Homeserver } from "../../../../support/homeserver/index.mjs";
import { Peer, signWith } from "../support.js";
import { rejection, rejectionCode } from "../../../../support/matrix/rejection.js";
import { contents } from "../../../../support/matrix/accounts.js";
import { account, ALICE, machineOf, MASTER, publicKeyOf, recordsOf, SELF_SIGNING, USER_SIGNING } from "./support.js";

const statusOf = async (peer) => (await peer.crypto.getIdentity(ALICE, { refresh: true })).status;
const post = (peer, endpoint, body) => peer.request({ method: "POST", path: `/_matrix/client/v3/${endpoint}`, body });

describe("the private cross-signing keys", () => {
  test.each([
    [{}, undefined, false],
    [{}, { keepSigningKeys: true }, true],
    [{ shareSecrets: true }, undefined, true],
    [{ shareSecrets: true }, { keepSigningKeys: false }, false],
  ])("opened with %j, crossSign with %j keeps them: %s", async (openOptions, options, isKept) => {
    const [peer, keys] = [await Peer.open(new Homeserver(), ALICE, openOptions), createCrossSigningKeys()];
    await peer.crypto.crossSign(keys, options);
    await peer.restart();
    expect(await peer.crypto.crossSigning.hasKeys()).toBe(isKept);
    expect(await peer.crypto.crossSigning.exportKeys()).toEqual(isKept ? keys : undefined);
    expect(await recordsOf(peer, "cross-signing-keys")).toHaveLength(Number(isKept));
    expect(await statusOf(peer)).toBe("verified");
  });

  test("wrong options and a direct constructor are refused", async () => {
    const { old, keys, logIn } = await account();
    expect(await rejectionCode(old.crypto.crossSign(keys, { keepSigningKeys: "yes" }))).toBe("INVALID_ARGUMENT");
    expect(await rejectionCode(logIn("A", { shareSecrets: 1 }))).toBe("INVALID_ARGUMENT");
    expect(await rejectionCode(logIn("B", { keyRequests: 1 }))).toBe("INVALID_ARGUMENT");
    expect(() => new CrossSigning()).toThrow("new CrossSigning() is not supported; use MatrixCrypto.open");
  });

  test("are in no record's bytes, request, announcement or error", async () => {
    const { old, keys } = await account();
    const other = createCrossSigningKeys();
    const error = await rejection((await machineOf(old)).step(importPrivateKeys, other));
    const stored = Buffer.concat((await contents(old.store)).map(({ value }) => value));
    const shown = JSON.stringify([old.requests, old.changes, error.message, error.cause]);
    for (const secret of [...Object.values(keys), ...Object.values(other)]) {
      expect([stored.includes(secret), stored.includes(Buffer.from(secret, "base64"))]).toEqual([false, false]);
      expect(shown).not.toContain(secret);
    }
  });

  test("every signer and seed made from them is wiped after use", async () => {
    const made = vi.spyOn(engine, "ed25519PublicKey");
    onTestFinished(() => made.mockRestore());
    const { old } = await account();
    await (await machineOf(old)).step(signAs, "master", {});
    const secrets = made.mock.calls.slice(-7).map(([{ seed, expandedKey }]) => [...seed, ...expandedKey]);
    expect(secrets).toEqual(Array(7).fill(Array(96).fill(0)));
    const kept = await withSigningKey(new Uint8Array(32).fill(1), (key) => key);
    expect(() => kept.sign("text")).toThrow(/wiped/);
  });

  test.each([MASTER, SELF_SIGNING])("crossSign keeps none if the account has another %s", async (name) => {
    const { keys, logIn } = await account();
    const peer = await logIn("NEW");
    const mixed = { ...keys, [name]: createCrossSigningKeys()[name] };
    expect(await rejectionCode(peer.crypto.crossSign(mixed, { keepSigningKeys: true }))).toBe("MASTER_KEY_CHANGED");
    expect([await recordsOf(peer, "cross-signing-keys"), await statusOf(peer)]).toEqual([[], "unverified"]);
  });

  test("can be forgotten, which leaves the device signed and verified", async () => {
    const { old } = await account();
    old.told();
    await old.crypto.crossSigning.forgetKeys();
    await old.crypto.crossSigning.forgetKeys();
    expect(old.told("identity")).toEqual([{ type: "identity", userId: ALICE }]);
    expect(await recordsOf(old, "cross-signing-keys")).toEqual([]);
    expect(await old.devicesOf(old)).toMatchObject([{ trust: "cross-signed", verified: true }]);
  });

  test("a server that shows another identity for a while cannot destroy them", async () => {
    const { server, old, keys, logIn } = await account();
    const published = { ...server.user(ALICE).crossSigningKeys };
    await (await logIn("EVIL")).crypto.crossSign(createCrossSigningKeys(), { replace: true, auth: {} });
    const { step } = await machineOf(old);
    expect(await statusOf(old)).toBe("verification-broken");
    expect(await step(getPrivateKeys)).toEqual({});
    expect(await step(signAs, "master", {})).toBeUndefined();
    expect(await step(trustedOwnMasterKey)).toBeUndefined();

    server.user(ALICE).crossSigningKeys = published;
    expect(await statusOf(old)).toBe("verified");
    expect(await old.crypto.crossSigning.exportKeys()).toEqual(keys);
    expect(await step(trustedOwnMasterKey)).toBe(publicKeyOf(keys[MASTER]));
  });

  test.each(["master", "self_signing", "user_signing"])("the %s key signs", async (usage) => {
    const { old, keys } = await account();
    const key = publicKeyOf(keys[`m.cross_signing.${usage}`]);
    const signed = await (await machineOf(old)).step(signAs, usage, { a: 1 });
    expect(() => verifyJson(signed, key, ALICE, `ed25519:${key}`)).not.toThrow();
  });
});

describe("importing them", () => {
  test("they add up one by one, and only the master key verifies our identity", async () => {
    const { keys, logIn } = await account();
    const peer = await logIn("NEW");
    const { step, changes } = await machineOf(peer);
    for (const name of [SELF_SIGNING, USER_SIGNING]) {
      expect(await step(importPrivateKeys, { [name]: `${keys[name]}=` })).toBe(true);
      expect(changes.splice(0)).toEqual([{ type: "identity", userId: ALICE }]);
      expect([await statusOf(peer), await peer.crypto.crossSigning.hasKeys()]).toEqual(["unverified", false]);
    }
    await step(importPrivateKeys, { [MASTER]: keys[MASTER] });
    expect([await statusOf(peer), await peer.crypto.crossSigning.exportKeys()]).toEqual(["verified", keys]);
  });

  test("a server's master key is not verified by signing our true subkeys", async () => {
    const { server, keys, logIn } = await account();
    const [forged, shown] = [createCrossSigningKeys()[MASTER], server.user(ALICE).crossSigningKeys];
    shown.master = { ...shown.master, keys: { [`ed25519:${publicKeyOf(forged)}`]: publicKeyOf(forged) } };
    for (const usage of ["self_signing", "user_signing"]) shown[usage] = await signWith(forged, ALICE, shown[usage]);
    const peer = await logIn("NEW");
    const { step } = await machineOf(peer);
    await step(importPrivateKeys, { ...keys, [MASTER]: undefined });
    expect(await statusOf(peer)).toBe("unverified");
    expect(await rejection(step(importPrivateKeys, keys))).toMatchObject({ code: "BAD_SECRET", reason: "mismatch" });
  });

  test.each([MASTER, SELF_SIGNING, USER_SIGNING])("a wrong or malformed %s keeps all three out", async (name) => {
    const { keys, logIn } = await account();
    const peer = await logIn("NEW");
    const { step } = await machineOf(peer);
    const before = await contents(peer.store);
    for (const part of [importPrivateKeys, importIdentity]) {
      for (const wrong of [createCrossSigningKeys()[name], "AAAA", 7]) {
        const { code, message } = await rejection(step(part, { ...keys, [name]: wrong }));
        expect([code, message]).toEqual(["BAD_SECRET", expect.stringContaining(name)]);
      }
    }
    expect(await contents(peer.store)).toEqual(before);
  });

  test("before our identity is known, only all three together are taken", async () => {
    const { server, keys } = await account();
    const peer = await Peer.create(server, ALICE, { deviceId: "NEW" });
    const { step } = await machineOf(peer);
    expect(await step(importPrivateKeys, keys)).toBe(false);
    expect(await rejectionCode(step(importIdentity, { [MASTER]: keys[MASTER] }))).toBe("BAD_SECRET");
    expect(await recordsOf(peer, "cross-signing-keys")).toEqual([]);
    await step(importIdentity, keys);
    expect(await step(getPrivateKeys)).toEqual(keys);
    expect([await statusOf(peer), await step(getPrivateKeys)]).toEqual(["verified", keys]);
  });

  test("all three leave a known identity's signatures as they are", async () => {
    const { keys, logIn } = await account();
    const { step } = await machineOf(await logIn("NEW"));
    const published = () => step((_, tx) => getPublished(tx, ALICE));
    const before = await published();
    await step(importIdentity, keys);
    expect([await step(getPrivateKeys), await published()]).toEqual([keys, before]);
  });
});

describe("bootstrapping", () => {
  test("the identity is ours and verified before any upload, and the server takes both bodies", async () => {
    const peer = await Peer.open(new Homeserver(), ALICE);
    const { step } = await machineOf(peer);
    const { signingKeys, signatures } = await step(bootstrapCrossSigning, false);
    const keys = await peer.crypto.crossSigning.exportKeys();
    const masterKey = publicKeyOf(keys[MASTER]);
    expect(await step(getUser, ALICE)).toMatchObject({
      masterKey,
      verification: "verified",
      trust: { signers: [], trustedSigners: [publicKeyOf(keys[USER_SIGNING])] },
    });
    expect(await step((_, tx) => getPublished(tx, ALICE))).toMatchObject({
      master: signingKeys.master_key,
      selfSigning: signingKeys.self_signing_key,
      userSigning: signingKeys.user_signing_key,
    });
    verifyJson(signingKeys.master_key, masterKey, ALICE, `ed25519:${masterKey}`);
    verifyJson(signingKeys.master_key, peer.device.deviceEd25519Key, ALICE, "ed25519:DEVICE");

    await post(peer, "keys/device_signing/upload", signingKeys);
    expect(await post(peer, "keys/signatures/upload", signatures)).toEqual({ failures: {} });
    expect(await peer.devicesOf(peer)).toMatchObject([{ trust: "cross-signed", verified: true, masterKey }]);
  });

  test("held keys are replaced only by a reset", async () => {
    const { old, keys } = await account();
    const { step } = await machineOf(old);
    await step(bootstrapCrossSigning, false);
    expect(await step(getPrivateKeys)).toEqual(keys);
    await step(bootstrapCrossSigning, true);
    const fresh = Object.values(await step(getPrivateKeys));
    expect(new Set([...fresh, ...Object.values(keys)]).size).toBe(6);
  });

  test("a device that holds some of the keys makes no new identity unasked", async () => {
    const { keys, logIn } = await account();
    const { step } = await machineOf(await logIn("NEW"));
    await step(importPrivateKeys, { [SELF_SIGNING]: keys[SELF_SIGNING] });
    expect(await rejectionCode(step(bootstrapCrossSigning, false))).toBe("BAD_SECRET");
    expect(await step(getPrivateKeys)).toEqual({ [SELF_SIGNING]: keys[SELF_SIGNING] });
  });
});
