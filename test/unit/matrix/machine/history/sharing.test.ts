import { decryptAttachment } from "olm-ts/matrix";
import { describe, expect, it } from "vitest";
import { buildBundle } from "../../../../../src/matrix/machine/history/send.js";
import { openMachine } from "../../../../../src/matrix/machine/open.js";
import { sessionOf } from "../support.js";
import { MEGOLM, ROOM, text } from "../../../../support/matrix/accounts.js";
import { bundledKey, offer, replaceIdentity, SHARED, signedWorld, uploadBundle } from "./support.js";

const NOTHING = { keys: 0, deviceIds: [], skipped: [] };
const share = (from, to, options = SHARED) => from.crypto.history.share(ROOM, to.userId, options);

async function accept(invitee, inviter) {
  await invitee.sync();
  return invitee.crypto.history.accept(ROOM, inviter.userId);
}

/** Alice has written once, under a key that may be shared. */
async function written(...others) {
  const world = await signedWorld(["alice", "bob", ...others]);
  return { ...world, event: await world.alice.say("before", [], SHARED) };
}

describe("sharing a room's history", () => {
  it("gives the marked keys, names the others, and leaves out other rooms", async () => {
    const { alice, bob, media, event } = await written();
    const unmarked = await alice.say("private", [], { historyVisibility: "joined" });
    const audience = { members: [], encryption: { algorithm: MEGOLM }, ...SHARED };
    await alice.crypto.encryptRoomEvent("!other:test", "m.room.message", text("elsewhere"), audience);
    // Without `media`, Bob is shown the event as it was sent.
    bob.options = {};
    await bob.restart();

    expect(await share(alice, bob)).toEqual({ keys: 1, deviceIds: ["DEVICE"], skipped: [] });
    const [{ type, content }] = (await bob.sync()).events;
    expect([type, content.room_id]).toEqual(["m.room_key_bundle", ROOM]);
    const bundle = JSON.parse(Buffer.from(await decryptAttachment(media.files.get(content.file.url), content.file)));
    const common = { algorithm: MEGOLM, room_id: ROOM, sender_key: alice.device.deviceCurve25519Key };
    const sender_claimed_keys = { ed25519: alice.device.deviceEd25519Key };
    expect(bundle).toEqual({
      room_keys: [{ ...common, session_id: sessionOf(event), session_key: expect.any(String), sender_claimed_keys }],
      withheld: [
        { ...common, session_id: sessionOf(unmarked), code: "m.history_not_shared", reason: expect.any(String) },
      ],
    });
    expect(await alice.owed()).toEqual([]);
  });

  it("passes on keys and notices that came in a bundle, unless the key has come since", async () => {
    const { alice, bob, carol, event } = await written("carol");
    const unmarked = await alice.say("private", [], { historyVisibility: "joined" });
    const audience = { members: [], encryption: { algorithm: MEGOLM } };
    await alice.crypto.encryptRoomEvent("!other:test", "m.room.message", text("elsewhere"), audience);
    await share(alice, bob);
    await alice.crypto.history.share("!other:test", bob.userId, SHARED);
    await accept(bob, alice);
    expect(await bob.crypto.history.accept("!other:test", alice.userId)).toBe(0);

    await share(bob, carol);
    expect(await accept(carol, bob)).toBe(1);
    expect(await carol.decrypt(event)).toMatchObject({ content: text("before"), sharedBy: bob.userId });
    await expect(carol.decrypt(unmarked)).rejects.toMatchObject({
      code: "UNKNOWN_SESSION",
      reason: "m.history_not_shared",
    });
    expect(carol.warnings).toEqual([]);
  });

  it("never lists a session both as a key and as withheld", async () => {
    const { alice, bob, carol, media } = await signedWorld(["alice", "bob", "carol"]);
    const { entry } = bundledKey();
    const bundle = { room_keys: [entry], withheld: [{ ...entry, code: "m.history_not_shared" }] };
    await offer(alice, bob, await uploadBundle(media, bundle));
    await accept(bob, alice);
    carol.options = {};
    await carol.restart();
    await share(bob, carol);
    const [{ content }] = (await carol.sync()).events;
    const passed = JSON.parse(Buffer.from(await decryptAttachment(media.files.get(content.file.url), content.file)));
    expect(passed).toEqual({ room_keys: [entry], withheld: [] });
  });

  it.each(["joined", "invited"])("does nothing while history is visible only to the %s", async (historyVisibility) => {
    const { alice, bob } = await written();
    alice.requests = [];
    expect(await share(alice, bob, { historyVisibility })).toEqual(NOTHING);
    expect(alice.requests).toEqual([]);
  });

  it("uploads nothing for a room without keys", async () => {
    const { alice, bob, media } = await signedWorld(["alice", "bob"]);
    expect(await share(alice, bob)).toEqual(NOTHING);
    expect(media.files.size).toBe(0);
  });

  it("refuses to make a bundle that nobody would take", async () => {
    const { device, userId, deviceId } = (await signedWorld(["alice"])).alice;
    const machine = await openMachine(device, { userId, deviceId, policy: {}, subjects: [] });
    // Each entry repeats the room's id, so a few keys fill a bundle.
    const room_id = "!".repeat(1024 * 1024);
    await device.importRoomKeys(Array.from({ length: 50 }, () => bundledKey({ room_id }).entry));
    await expect(buildBundle(machine, room_id)).rejects.toMatchObject({ code: "LIMIT_EXCEEDED" });
  });

  it("checks its arguments, and needs `media`", async () => {
    const { alice, bob, login } = await written();
    const invalid = { code: "INVALID_ARGUMENT" };
    await expect(share(alice, bob, {})).rejects.toMatchObject(invalid);
    await expect(share(alice, {})).rejects.toMatchObject(invalid);
    await expect(alice.crypto.history.share("", bob.userId, SHARED)).rejects.toMatchObject(invalid);
    await expect(alice.crypto.history.accept(ROOM, 7)).rejects.toMatchObject(invalid);
    await expect(alice.crypto.history.accept(7, bob.userId)).rejects.toMatchObject(invalid);
    await expect(login("alice", "B", { media: { upload() {} } })).rejects.toMatchObject(invalid);
    await expect(login("alice", "B", { media: { download() {} } })).rejects.toMatchObject(invalid);
    const plain = await login("alice", "C", { media: undefined });
    await expect(share(plain, bob)).rejects.toMatchObject({ code: "INVALID_STATE" });
    await expect(accept(plain, bob)).rejects.toMatchObject({ code: "INVALID_STATE" });
    expect(() => new alice.crypto.history.constructor()).toThrow(/history property/);
  });

  it("refuses an upload's address that is not one", async () => {
    const { alice, bob, media } = await written();
    media.upload = async () => ({ content_uri: "mxc://test/0" });
    await expect(share(alice, bob)).rejects.toMatchObject({ code: "BAD_ATTACHMENT" });
  });

  it("owes the announcement until the server has taken it", async () => {
    const { alice, bob } = await written();
    alice.fail("sendToDevice");
    await expect(share(alice, bob)).rejects.toThrow("connection lost");
    await alice.restart();
    alice.heal();
    await alice.crypto.flush();
    expect(await accept(bob, alice)).toBe(1);
  });

  it("says why a device could not be reached", async () => {
    const { alice, bob } = await written();
    alice.tamper("keys/claim", ({ one_time_keys }) => {
      Object.values(one_time_keys[bob.userId].DEVICE)[0].signatures = {};
    });
    const skipped = [{ userId: bob.userId, deviceId: "DEVICE", code: "BAD_SIGNATURE" }];
    expect(await share(alice, bob)).toEqual({ ...NOTHING, skipped });
  });

  it("replaces our key if the invitee does not become a member, and only then", async () => {
    const { alice, bob, carol, event } = await written("carol");
    await share(alice, bob);
    expect(sessionOf(await alice.say("to Bob too", [bob], SHARED))).toBe(sessionOf(event));
    await share(alice, carol);
    await accept(carol, alice);
    await expect(carol.decrypt(await alice.say("not for Carol", [bob], SHARED))).rejects.toMatchObject({
      code: "UNKNOWN_SESSION",
    });
  });

  it("first fetches the room's keys from the backup, once", async () => {
    const { bob, login } = await signedWorld(["bob"]);
    const alice = await login("alice", "FIRST");
    const { recoveryKey } = await alice.crypto.setUpRecovery();
    const laptop = await login("alice", "LAPTOP");
    await laptop.crypto.recover({ recoveryKey });
    const event = await alice.say("before", [], SHARED);
    await alice.crypto.flush();

    laptop.requests = [];
    await share(laptop, bob);
    expect(laptop.sent("room_keys/keys")).toHaveLength(1);
    await accept(bob, laptop);
    expect((await bob.decrypt(event)).content).toEqual(text("before"));
    laptop.requests = [];
    await share(laptop, bob);
    expect(laptop.sent("room_keys/")).toEqual([]);
  });

  it("asks for no backup without its key", async () => {
    const { alice, bob } = await written();
    await share(alice, bob);
    expect(alice.sent("room_keys/")).toEqual([]);
  });
});

describe("who gets history", () => {
  it("is not a device that the server adds to the invitee (CVE-2024-47080)", async () => {
    const { alice, bob, login, server } = await written();
    await login("bob", "PLANTED");
    const skipped = [{ userId: bob.userId, deviceId: "PLANTED", code: "KEY_WITHHELD" }];
    expect(await share(alice, bob)).toEqual({ keys: 1, deviceIds: ["DEVICE"], skipped });
    expect(server.device(bob.userId, "PLANTED").inbox).toEqual([]);
  });

  it("is nobody, and no error, for a user without an identity (GHSA-45pr-7vv7-f64m)", async () => {
    const { alice, login, media } = await written();
    const dave = await login("dave", "DEVICE");
    expect(await share(alice, dave)).toMatchObject({ keys: 0, deviceIds: [], skipped: [{ code: "KEY_WITHHELD" }] });
    expect(media.files.size).toBe(0);
  });

  it("is not a device signed by an identity that the server puts in the invitee's place", async () => {
    const { alice, bob, login, media } = await written();
    await alice.devicesOf(bob);
    await replaceIdentity(await login("bob", "PLANTED"));
    const { deviceIds, skipped } = await share(alice, bob);
    expect([deviceIds, ...skipped.map(({ code }) => code)]).toEqual([[], "MASTER_KEY_CHANGED", "MASTER_KEY_CHANGED"]);
    expect(media.files.size).toBe(0);
  });

  it("is not a device that was removed without notice", async () => {
    const { alice, bob, server } = await written();
    await alice.devicesOf(bob);
    server.logout(bob.userId, "DEVICE");
    expect(await share(alice, bob)).toEqual(NOTHING);
  });

  it("is not a device that is blocked while the bundle is uploaded", async () => {
    const { alice, bob, media, server } = await written();
    const { upload } = media;
    media.upload = async (data) => (await alice.crypto.setDeviceTrust(bob, "blocked"), upload(data));
    expect(await share(alice, bob)).toMatchObject({ keys: 0, deviceIds: [], skipped: [{ code: "KEY_WITHHELD" }] });
    expect(server.device(bob.userId, "DEVICE").inbox).toEqual([]);
  });

  it("is nobody until our own identity is verified", async () => {
    const { bob, login } = await written();
    const failure = { code: "TRUST_REQUIRED", reason: "own-identity-unverified" };
    await expect(share(await login("alice", "NEW"), bob)).rejects.toMatchObject(failure);
  });

  it("must be both signed and verified under the strategy `verified`", async () => {
    const { alice, bob, login } = await signedWorld(["alice", "bob"], { strategy: "verified" });
    await alice.say("before", [], SHARED);
    const [unsigned, unverified] = [await login("bob", "UNSIGNED"), await login("bob", "UNVERIFIED")];
    await unverified.crypto.crossSign(bob.keys);
    await alice.devicesOf(bob);
    for (const device of [bob, unsigned]) await alice.crypto.setDeviceTrust(device, "verified");
    const { deviceIds, skipped } = await share(alice, bob);
    expect(deviceIds).toEqual(["DEVICE"]);
    expect(skipped.map(({ deviceId, code }) => `${deviceId} ${code}`)).toEqual([
      "UNSIGNED KEY_WITHHELD",
      "UNVERIFIED KEY_WITHHELD",
    ]);
  });
});
