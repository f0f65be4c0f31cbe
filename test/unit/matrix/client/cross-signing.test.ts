import { PkSigning } from "olm-ts";
import { createCrossSigningKeys, signJson } from "olm-ts/matrix";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { rejectionCode } from "../../../support/matrix/rejection.js";
import { Client, world } from "../../../support/matrix/accounts.js";

let server, alice, bob;
beforeEach(async () => {
  vi.useFakeTimers({ toFake: ["Date"] });
  ({ server, alice, bob } = await world("alice", "bob"));
});
afterEach(() => vi.useRealTimers());

const devicesOf = (user) => alice.crypto.getDevices([user.userId]);

describe("cross-signing", () => {
  const trustIn = async (user) => (await alice.sync(), (await devicesOf(user)).map(({ trust }) => trust));

  it("signs this device and later ones, and no other", async () => {
    const keys = createCrossSigningKeys();
    await bob.crypto.crossSign(keys, { auth: { type: "m.login.dummy" } });
    expect(bob.sent("device_signing")).toMatchObject([{ auth: { type: "m.login.dummy" } }]);
    const phone = await Client.open(server, bob.userId, "PHONE");
    expect(await trustIn(bob)).toEqual(["cross-signed", "unsigned"]);
    await phone.crypto.crossSign(keys);
    expect(await trustIn(bob)).toEqual(["cross-signed", "cross-signed"]);
  });

  it("signs its real keys, not those the server shows for it", async () => {
    await Client.open(server, bob.userId, "DEVICE");
    expect(await rejectionCode(bob.crypto.crossSign(createCrossSigningKeys()))).toBe("BAD_RESPONSE");
    const [{ [bob.userId]: signed }] = bob.sent("signatures/upload");
    expect(signed.DEVICE.keys["ed25519:DEVICE"]).toBe(bob.device.deviceEd25519Key);
  });

  it("can be run again after a failure", async () => {
    const keys = createCrossSigningKeys();
    bob.fail("signatures/upload");
    await expect(bob.crypto.crossSign(keys)).rejects.toThrow("connection lost");
    bob.heal();
    await bob.crypto.crossSign(keys);
    expect(await trustIn(bob)).toEqual(["cross-signed"]);
    expect(await rejectionCode(bob.crypto.crossSign({ ...keys, "m.cross_signing.master": "AA" }))).toBe("BAD_SECRET");
  });

  it.each([
    ["is not signed by the master key", (response) => void (response.self_signing_keys[bob.userId].signatures = {})],
    ["is missing", (response) => void delete response.self_signing_keys],
    ["has no master key", (response) => void delete response.master_keys],
    [
      "has a master key of another usage",
      (response) => void (response.master_keys[bob.userId].usage = ["user_signing"]),
    ],
    ["has another user's master key", (response) => void (response.master_keys[bob.userId].user_id = alice.userId)],
  ])("does not count a self-signing key that %s", async (_, change) => {
    await bob.crypto.crossSign(createCrossSigningKeys());
    alice.tamper("keys/query", change);
    expect(await trustIn(bob)).toEqual(["unsigned"]);
  });

  it("holds keys back from a user whose master key changed, until the application accepts it", async () => {
    await bob.crypto.crossSign(createCrossSigningKeys());
    await alice.say("before", [bob]);
    const newKeys = createCrossSigningKeys();
    expect(await rejectionCode(bob.crypto.crossSign(newKeys))).toBe("MASTER_KEY_CHANGED");
    await bob.crypto.crossSign(newKeys, { replace: true });

    const { trust, device } = await alice.read(await bob.say("it's me", [alice]));
    expect(trust).toBe("identity-changed");
    expect(await rejectionCode(bob.read(await alice.say("held back", [bob])))).toBe("UNKNOWN_SESSION");
    expect(alice.skipped).toMatchObject([{ userId: bob.userId, code: "MASTER_KEY_CHANGED" }]);

    await alice.crypto.acceptMasterKey(bob.userId, device.masterKey);
    expect(await trustIn(bob)).toEqual(["cross-signed"]);
    expect((await bob.read(await alice.say("after", [bob]))).content.body).toBe("after");
  });

  it("does not forget a master key that the server stops showing", async () => {
    await bob.crypto.crossSign(createCrossSigningKeys());
    await trustIn(bob);
    alice.tamper("keys/query", (response) => void delete response.master_keys);
    await Client.open(server, bob.userId, "PHONE");
    expect(await trustIn(bob)).toEqual(["unsigned", "unsigned"]);
    alice.heal();
    await bob.crypto.crossSign(createCrossSigningKeys(), { replace: true });
    expect(await trustIn(bob)).toEqual(["identity-changed", "identity-changed"]);
  });

  it.each([
    ["hiding it", (response) => void delete response.master_keys],
    [
      "showing one that cannot be accepted",
      ({ master_keys: { [bob.userId]: master } }) => {
        const key = "B".repeat(43);
        if (master) master.keys = { [`ed25519:${key}`]: key };
      },
    ],
  ])("does not let the server undo a change of master key by %s", async (_, change) => {
    await bob.crypto.crossSign(createCrossSigningKeys());
    await trustIn(bob);
    await bob.crypto.crossSign(createCrossSigningKeys(), { replace: true });
    await trustIn(bob);
    const changed = await devicesOf(bob);
    alice.tamper("keys/query", change);
    await alice.crypto.receiveSync({ device_lists: { changed: [bob.userId] } });
    expect(await devicesOf(bob)).toEqual(changed);
    await alice.say("held back", [bob]);
    expect(alice.skipped).toMatchObject([{ code: "MASTER_KEY_CHANGED" }]);
  });

  it.each([
    ["master_key", "shown"],
    ["master_key", "hidden"],
    ["self_signing_key", "shown"],
    ["user_signing_key", "shown"],
  ])("refuses a device whose id is the user's %s, which is %s", async (name, shown) => {
    await alice.crypto.crossSign(createCrossSigningKeys());
    const [key] = Object.values(alice.sent("device_signing")[0][name].keys);
    if (shown === "hidden") alice.tamper("keys/query", (response) => void delete response.master_keys);
    await Client.open(server, alice.userId, key);
    await alice.sync();
    expect(await devicesOf(alice)).toMatchObject([{ deviceId: "DEVICE" }]);
    await alice.say("hi", []);
    expect(alice.skipped).toEqual([{ userId: alice.userId, deviceId: key, code: "BAD_RESPONSE" }]);
  });

  it("shows others its real signature, also once the server has signed it with keys of its own", async () => {
    await bob.crypto.crossSign(createCrossSigningKeys());
    const [{ [bob.userId]: real }] = bob.sent("signatures/upload");
    const [master, selfSigning] = [PkSigning.create(), PkSigning.create()];
    const signWith = (key, object) => signJson(object, key, bob.userId, `ed25519:${key.publicKey}`);
    const keyOf = ({ publicKey }, usage) => ({
      user_id: bob.userId,
      usage: [usage],
      keys: { [`ed25519:${publicKey}`]: publicKey },
    });
    bob.tamper("keys/query", async (response) => {
      if (!response.device_keys[bob.userId]) return;
      response.master_keys[bob.userId] = keyOf(master, "master");
      response.self_signing_keys[bob.userId] = await signWith(master, keyOf(selfSigning, "self_signing"));
      response.device_keys[bob.userId].DEVICE = await signWith(selfSigning, real.DEVICE);
    });
    await bob.sync();
    expect(await bob.crypto.getDevices([bob.userId])).toMatchObject([{ trust: "identity-changed" }]);

    await bob.crypto.sendToDevice([alice], "org.example.ping", {});
    const [{ content }] = (await alice.fetchSync()).to_device.events;
    const { plaintext } = await alice.device.receiveMessage(content.sender_key, Object.values(content.ciphertext)[0]);
    expect(JSON.parse(plaintext.text).sender_device_keys).toEqual(real.DEVICE);
  });

  it("takes a master key that was learned out of band before the server's", async () => {
    await alice.crypto.acceptMasterKey(bob.userId, alice.device.deviceEd25519Key);
    await bob.crypto.crossSign(createCrossSigningKeys());
    expect(await trustIn(bob)).toEqual(["identity-changed"]);
  });
});
