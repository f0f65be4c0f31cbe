import { describe, expect, it } from "vitest";
import * as awaited from "../../../../../src/matrix/machine/history/awaited.js";
import { getOffer } from "../../../../../src/matrix/machine/history/offers.js";
import { importBundle } from "../../../../../src/matrix/machine/history/receive.js";
import { openMachine } from "../../../../../src/matrix/machine/open.js";
import { codesOf, DAY, MINUTE, newKey, pass, sessionOf, signWith, useFakeClock } from "../support.js";
import { HOUR, MEGOLM, ROOM, roomEvent, text } from "../../../../support/matrix/accounts.js";
import {
  bundledKey,
  countRecords,
  offer,
  replaceIdentity,
  SHARED,
  signedWorld,
  storedKeys,
  uploadBundle,
} from "./support.js";

useFakeClock();

const MAX_BYTES = 50 * 1024 * 1024;
const accept = (invitee, inviter) => invitee.crypto.history.accept(ROOM, inviter.userId);
const gaveUp = ({ userId }, part) => ({ code: "GAVE_UP", message: expect.stringContaining(part), userIds: [userId] });
/** As a face that leaves changed identities to the application. */
const machineOf = ({ device, userId, deviceId }) =>
  openMachine(device, { userId, deviceId, policy: { identityChangeStopsSending: false }, subjects: [] });

/** Alice has uploaded a bundle with one key, and not yet announced it. */
async function uploaded(...others) {
  const world = await signedWorld(["alice", "bob", ...others]);
  const key = bundledKey();
  return { ...world, key, content: await uploadBundle(world.media, { room_keys: [key.entry] }) };
}

describe("an offer of history", () => {
  it.each(["m.room_key_bundle", "io.element.msc4268.room_key_bundle"])("as %s waits to be accepted", async (type) => {
    const { alice, bob, media, key, content } = await uploaded();
    expect(await offer(alice, bob, content, type)).toEqual({ events: [], roomKeys: [], failures: [] });
    await bob.crypto.flush();
    expect(media.downloads).toEqual([]);
    await bob.restart();

    expect(await accept(bob, alice)).toBe(1);
    expect(bob.told("room-keys")).toMatchObject([{ keys: [{ roomId: ROOM, sessionId: key.entry.session_id }] }]);
    expect((await bob.decrypt(key.event("@carol:test"))).content).toEqual(text("hi"));
    expect([await bob.owed(), await countRecords(bob, "bundle"), bob.warnings]).toEqual([[], 0, []]);
  });

  it("leaves other events to the application", async () => {
    const { alice, bob } = await uploaded();
    expect((await offer(alice, bob, {}, "org.example.other")).events).toHaveLength(1);
  });

  it("counts only from the inviter, and only for its room", async () => {
    const { alice, bob, mallory, media, content } = await uploaded("mallory");
    await offer(mallory, bob, content);
    await offer(alice, bob, { ...content, room_id: "!other:test" });
    expect(await accept(bob, alice)).toBeUndefined();
    await bob.crypto.flush();
    expect(media.downloads).toEqual([]);
  });

  it("counts only over Olm (CVE-2022-39251)", async () => {
    const { alice, bob, media, content } = await uploaded();
    const type = "m.room_key_bundle";
    const audience = { members: [bob.userId], encryption: { algorithm: MEGOLM } };
    const inRoom = roomEvent(
      alice.userId,
      (await alice.crypto.encryptRoomEvent(ROOM, type, content, audience)).content,
    );
    expect((await bob.read(inRoom)).type).toBe(type);
    const result = await bob.receive({ type, sender: alice.userId, content }, inRoom);
    expect(codesOf(result)).toEqual(["BAD_EVENT", "UNSUPPORTED_ALGORITHM"]);
    expect([await accept(bob, alice), media.downloads]).toEqual([undefined, []]);
  });

  it("needs the sender's own device keys (CVE-2026-45056)", async () => {
    const { alice, bob, mallory, content } = await uploaded("mallory");
    const payload = { type: "m.room_key_bundle", content };
    const bare = await alice.olmEvent(bob, payload);
    const forged = await mallory.olmEvent(bob, {
      ...payload,
      sender: alice.userId,
      sender_device_keys: mallory.deviceKeys,
    });
    expect(codesOf(await bob.receive(bare, { ...forged, sender: alice.userId }))).toEqual([
      "BAD_EVENT",
      "SENDER_MISMATCH",
    ]);
    expect(await countRecords(bob, "bundle")).toBe(0);
  });

  it("is refused if malformed, and leaves the earlier one", async () => {
    const { alice, bob, content } = await uploaded();
    await offer(alice, bob, content);
    const astray = { ...content, file: { ...content.file, url: "mxc://test/../../logout" } };
    expect(codesOf(await offer(alice, bob, astray))).toEqual(["BAD_ATTACHMENT"]);
    expect(codesOf(await offer(alice, bob, { file: content.file }))).toEqual(["BAD_EVENT"]);
    expect(codesOf(await offer(alice, bob, { room_id: ROOM }))).toEqual(["BAD_EVENT"]);
    expect(await accept(bob, alice)).toBe(1);
  });

  it("is the sender's latest for the room", async () => {
    const { alice, bob, media, content } = await uploaded();
    await offer(alice, bob, await uploadBundle(media, {}));
    await offer(alice, bob, content);
    expect([await accept(bob, alice), media.downloads]).toEqual([1, [content.file.url]]);
  });

  it("is one of a sender's latest 500, which displace nobody else's", async () => {
    const { alice, bob, mallory, content } = await uploaded("mallory");
    await offer(alice, bob, content);
    // Room 0 is offered again before the list is full, so rooms 1 and 2 are the oldest.
    for (const n of [0, 1, 2, 3, 0, 3, ...Array.from({ length: 498 }, (_, i) => i + 4)]) {
      await mallory.crypto.sendToDevice([bob], "m.room_key_bundle", { ...content, room_id: `!${n}:test` });
    }
    for (let page = 0; page < 6; page++) await bob.sync();
    const machine = await machineOf(bob);
    const kept = await Promise.all([0, 1, 2, 3, 501].map((n) => getOffer(machine, `!${n}:test`, mallory.userId)));
    expect(kept.map(Boolean)).toEqual([true, false, false, true, true]);
    expect(await countRecords(bob, "bundle")).toBe(501);
  });
});

describe("a bundle's sender", () => {
  async function expectRefused({ alice, bob, media }, reason) {
    await expect(accept(bob, alice)).rejects.toMatchObject({ code: "TRUST_REQUIRED", reason });
    await bob.crypto.flush();
    expect([media.downloads, await storedKeys(bob)]).toEqual([[], []]);
  }

  it("is not a device that the server adds to the inviter, until the inviter signs it", async () => {
    const world = await uploaded();
    const planted = await world.login("alice", "PLANTED");
    await offer(planted, world.bob, world.content);
    await expectRefused(world, "unsigned");
    await planted.crypto.crossSign(world.alice.keys);
    expect(await accept(world.bob, world.alice)).toBe(1);
  });

  it("is not a device of an identity that the server puts in the inviter's place", async () => {
    const world = await uploaded();
    const { alice, bob, media, content } = world;
    await bob.devicesOf(alice);
    const planted = await world.login("alice", "PLANTED");
    await replaceIdentity(planted);
    await offer(planted, bob, content);
    await expectRefused(world, "identity-changed");

    const machine = await machineOf(bob);
    const stored = await getOffer(machine, ROOM, alice.userId);
    expect((await importBundle(machine, stored, media.files.get(stored.url))).keys).toBe(1);
  });

  it("is not a user whose verification is broken (CVE-2024-52813)", async () => {
    const world = await uploaded();
    const { alice, bob, media, content } = world;
    const { master_keys } = await bob.forward({
      method: "POST",
      path: "/_matrix/client/v3/keys/query",
      body: { device_keys: { [alice.userId]: [] } },
    });
    const signed = await signWith(bob.keys["m.cross_signing.user_signing"], bob.userId, master_keys[alice.userId]);
    const body = { [alice.userId]: { [Object.values(signed.keys)[0]]: signed } };
    await bob.forward({ method: "POST", path: "/_matrix/client/v3/keys/signatures/upload", body });
    expect((await bob.crypto.getIdentity(alice.userId, { refresh: true })).status).toBe("verified");
    await replaceIdentity(alice);
    await offer(alice, bob, content);
    await expectRefused(world, "verification-broken");

    const machine = await machineOf(bob);
    const stored = await getOffer(machine, ROOM, alice.userId);
    await expect(importBundle(machine, stored, media.files.get(stored.url))).rejects.toMatchObject({
      reason: "verification-broken",
    });
  });

  it("is not blocked", async () => {
    const world = await uploaded();
    await offer(world.alice, world.bob, world.content);
    await world.bob.crypto.setDeviceTrust(world.alice, "blocked");
    await expectRefused(world, "blocked");
  });

  it("may have logged out since", async () => {
    const { alice, bob, server, content } = await uploaded();
    await offer(alice, bob, content);
    server.logout(alice.userId, alice.deviceId);
    expect(await accept(bob, alice)).toBe(1);
  });
});

describe("a bundle's keys", () => {
  it("vouch for no sender, whatever they claim (CVE-2022-39249)", async () => {
    const { alice, bob, mallory, media } = await signedWorld(["alice", "bob", "mallory"]);
    const { deviceCurve25519Key: sender_key, deviceEd25519Key: ed25519 } = alice.device;
    const { entry, event } = bundledKey({ sender_key, sender_claimed_keys: { ed25519 } });
    await bob.devicesOf(alice);
    await offer(mallory, bob, await uploadBundle(media, { room_keys: [entry] }));
    await accept(bob, mallory);
    const forged = event(alice.userId);
    await expect(bob.decrypt(forged, { requireTrust: "cross-signed" })).rejects.toMatchObject({
      code: "TRUST_REQUIRED",
    });
    expect(await bob.decrypt(forged)).toMatchObject({
      trust: "unknown",
      device: undefined,
      origin: "forwarded",
      sharedBy: mallory.userId,
    });
  });

  it("change neither the sender nor the mark of a key that we have", async () => {
    const { alice, bob, mallory, media } = await signedWorld(["alice", "bob", "mallory"]);
    const event = await alice.say("private", [bob, mallory], { historyVisibility: "joined" });
    await Promise.all([bob.sync(), mallory.sync()]);
    const [genuine] = await storedKeys(mallory);
    const before = await bob.decrypt(event);
    await offer(
      mallory,
      bob,
      await uploadBundle(media, { room_keys: [genuine, { ...genuine, sender_key: newKey() }] }),
    );
    expect(await accept(bob, mallory)).toBe(1);
    expect(bob.warnings).toEqual([gaveUp(mallory, "SENDER_MISMATCH")]);
    expect(await storedKeys(bob)).toEqual([genuine]);
    expect(await bob.decrypt(event)).toEqual(before);
    expect(before).not.toHaveProperty("sharedBy");
  });

  it("are the author's once the author sends them", async () => {
    const { alice, bob } = await signedWorld(["alice", "bob"]);
    const early = await alice.say("before", [], SHARED);
    await alice.crypto.history.share(ROOM, bob.userId, SHARED);
    await bob.sync();
    await accept(bob, alice);
    expect(sessionOf(await alice.say("after", [bob], SHARED))).toBe(sessionOf(early));
    const read = await bob.read(early);
    expect([read.trust, read.sharedBy]).toEqual(["cross-signed", undefined]);
  });

  it("are taken past bad entries and other rooms' keys, in any number of batches", async () => {
    const { alice, bob, media, key } = await uploaded();
    const foreign = bundledKey({ room_id: "!other:test" });
    const bundle = { room_keys: [foreign.entry, ...Array(300).fill(null), key.entry], withheld: [7] };
    await offer(alice, bob, await uploadBundle(media, bundle));
    expect(await accept(bob, alice)).toBe(1);
    expect((await storedKeys(bob)).map(({ session_id }) => session_id)).toEqual([key.entry.session_id]);
    expect((await bob.decrypt(key.event(alice.userId))).sharedBy).toBe(alice.userId);
    expect(bob.warnings).toEqual([gaveUp(alice, "302 entries of a room's history, the first for ROOM_MISMATCH")]);
  });
});

describe("fetching a bundle", () => {
  it("happens in flush if the offer comes within a day, also after a restart", async () => {
    const { alice, bob, key, content } = await uploaded();
    expect(await accept(bob, alice)).toBeUndefined();
    expect(await bob.crypto.owedWork()).toMatchObject([{ kind: "key-bundle", userIds: [alice.userId] }]);
    for (let i = 0; i < 11; i++) await bob.crypto.flush();
    await bob.restart();
    pass(DAY - 1);
    await offer(alice, bob, content);
    await bob.crypto.flush();
    expect((await bob.decrypt(key.event(alice.userId))).sharedBy).toBe(alice.userId);
  });

  it.each([true, false])("does not happen later (with an offer: %s)", async (isOffered) => {
    const { alice, bob, media, content } = await uploaded();
    await accept(bob, alice);
    pass(DAY);
    if (isOffered) await offer(alice, bob, content);
    await bob.crypto.flush();
    expect([media.downloads, await bob.owed()]).toEqual([[], []]);
    expect(bob.warnings).toEqual(isOffered ? [gaveUp(alice, "history")] : []);
  });

  it("backs off, fails no flush, and gives up after ten downloads", async () => {
    const { alice, bob, media, content } = await uploaded();
    media.files.clear();
    await offer(alice, bob, content);
    await expect(accept(bob, alice)).rejects.toThrow("no such file");
    const downloadsAfter = async (delay) => (pass(delay), await bob.crypto.flush(), media.downloads.length);
    expect([await downloadsAfter(0), await downloadsAfter(5 * MINUTE - 1), await downloadsAfter(1)]).toEqual([2, 2, 3]);
    expect([await downloadsAfter(10 * MINUTE - 1), await downloadsAfter(1)]).toEqual([3, 4]);
    for (let i = 0; i < 10; i++) await downloadsAfter(HOUR);
    expect([media.downloads.length, await bob.owed(), bob.warnings]).toEqual([10, [], [gaveUp(alice, "history")]]);
  });

  it("fails the flush if our own store fails", async () => {
    const { alice, bob, media, content } = await uploaded();
    await accept(bob, alice);
    await offer(alice, bob, content);
    const { download } = media;
    const commit = bob.store.commit;
    media.download = (url) => {
      bob.store.commit = () => ((bob.store.commit = commit), Promise.reject(new Error("disk full")));
      return download(url);
    };
    await expect(bob.crypto.flush()).rejects.toMatchObject({ code: "STORE_OUTCOME_UNKNOWN" });
    media.download = download;
    await bob.crypto.flush();
    expect(await storedKeys(bob)).toHaveLength(1);
  });

  it("reads a stream that uses one buffer again", async () => {
    const { alice, bob, media, content } = await uploaded();
    media.download = async function (url) {
      const buffer = new Uint8Array(1);
      return (function* (file) {
        for (const byte of file) yield buffer.fill(byte);
      })(this.files.get(url));
    };
    await offer(alice, bob, content);
    expect(await accept(bob, alice)).toBe(1);
  });

  let chunksRead;
  function* endless() {
    for (chunksRead = 1; ; chunksRead++) yield new Uint8Array(MAX_BYTES / 10);
  }

  it.each([
    ["altered", (file) => file.map((byte, i) => (i === 20 ? byte ^ 1 : byte)), "BAD_ATTACHMENT"],
    ["cut short", (file) => file.subarray(1), "BAD_ATTACHMENT"],
    ["another of the largest size", () => [new Uint8Array(MAX_BYTES)], "BAD_ATTACHMENT"],
    ["too large", () => new Uint8Array(MAX_BYTES + 1), "LIMIT_EXCEEDED"],
    ["endless", endless, "LIMIT_EXCEEDED"],
  ])("ends, storing nothing, if the server's file is %s", async (name, change, code) => {
    const { alice, bob, media, content } = await uploaded();
    media.files.set(content.file.url, change(media.files.get(content.file.url)));
    await offer(alice, bob, content);
    await expect(accept(bob, alice)).rejects.toMatchObject({ code });
    await bob.crypto.flush();
    expect([await storedKeys(bob), await bob.owed(), media.downloads.length]).toEqual([[], [], 1]);
    expect(bob.warnings).toEqual([gaveUp(alice, code)]);
    if (name === "endless") expect(chunksRead).toBe(11);
  });

  it("can be left to the face, which is told what is awaited", async () => {
    const { alice, bob } = await uploaded();
    const machine = await machineOf(bob);
    await awaited.awaitBundle(machine, ROOM, "@earlier:test");
    await awaited.awaitBundle(machine, ROOM, alice.userId);
    const expected = { roomId: ROOM, inviter: alice.userId, acceptedAt: Date.now() };
    expect(await awaited.getAwaitedBundle(machine, ROOM)).toEqual(expected);
    expect(await awaited.listAwaitedBundles(machine)).toEqual([expected]);
    await awaited.stopAwaitingBundle(machine, ROOM);
    expect(await awaited.getAwaitedBundle(machine, ROOM)).toBeUndefined();
  });
});
