// A backup's server can file an entry under any room, and an inviter can name any session.
import { InboundGroupSession, OutboundGroupSession } from "olm-ts";
import { BackupKey } from "olm-ts/matrix";
import { describe, expect, it } from "vitest";
import { roomKeyRecords } from "../../../../../src/device/megolm/records.js";
import { targetRecord } from "../../../../../src/matrix/machine/backup/records.js";
import { countRoomKeys } from "../../../../../src/matrix/machine/backup/sweep.js";
import { INTERNAL } from "../../../../../src/state/internal.js";
import { pass, sessionOf, useFakeClock } from "../support.js";
import { HOUR, ROOM } from "../../../../support/matrix/accounts.js";
import { bundledKey, offer, SHARED, signedWorld, storedKeys, uploadBundle } from "./support.js";

useFakeClock();

const LOBBY = "!lobby:test";
const DAMAGED = new Uint8Array(80);

/** Alice has backed up a marked key of `ROOM`, which her laptop lacks. */
async function backedUp() {
  const { mallory, login, server } = await signedWorld(["mallory"]);
  const alice = await login("alice", "FIRST");
  const { recoveryKey } = await alice.crypto.setUpRecovery();
  const event = await alice.say("secret", [], SHARED);
  await alice.crypto.flush();
  const laptop = await login("alice", "LAPTOP");
  await laptop.crypto.recover({ recoveryKey, restore: false });
  const backup = server.user(alice.userId).backups.at(-1);
  async function keysSharedIn(roomId) {
    await laptop.crypto.history.share(roomId, mallory.userId, SHARED);
    await mallory.sync();
    await mallory.crypto.history.accept(roomId, alice.userId);
    return (await storedKeys(mallory)).map(({ session_id }) => session_id);
  }
  return { backup, event, laptop, keysSharedIn };
}

describe("a key from the backup", () => {
  it("goes into its own room's bundle", async () => {
    const { event, keysSharedIn } = await backedUp();
    expect(await keysSharedIn(ROOM)).toEqual([sessionOf(event)]);
  });

  it.each([false, true])("goes into no bundle of a room that it was moved to (restored first: %s)", async (first) => {
    const { backup, laptop, keysSharedIn } = await backedUp();
    backup.rooms = new Map([[LOBBY, backup.rooms.get(ROOM)]]);
    if (first) await laptop.crypto.backup.restore();
    expect(await keysSharedIn(LOBBY)).toEqual([]);
  });

  it("is restored, but not passed on, if nothing ties its mark to the room", async () => {
    const { backup, laptop, keysSharedIn } = await backedUp();
    const key = BackupKey.create();
    const { entry } = bundledKey({ room_id: undefined, shared_history: true });
    Object.assign(backup, key.versionInfo);
    backup.rooms = new Map([[LOBBY, new Map([[entry.session_id, key.encryptEntry(entry)]])]]);
    await laptop.crypto.backup.enable(key);
    expect(await keysSharedIn(LOBBY)).toEqual([]);
    expect(await storedKeys(laptop)).toMatchObject([{ session_id: entry.session_id }]);
  });

  it.each([
    [ROOM, 1],
    [LOBBY, 0],
  ])("that the application decrypts and imports for %s makes a bundle of %i keys", async (roomId, count) => {
    const { alice, mallory } = await signedWorld(["alice", "mallory"]);
    const [key, { entry }] = [BackupKey.create(), bundledKey({ "org.matrix.msc3061.shared_history": true })];
    const opened = key.decryptEntry(roomId, entry.session_id, key.encryptEntry(entry));
    expect(await alice.device.importRoomKeys([opened], { origin: "backup" })).toMatchObject({ added: 1 });
    expect((await alice.crypto.history.share(roomId, mallory.userId, SHARED)).keys).toBe(count);
  });
});

describe("the mark on a later part of a session", () => {
  /** An unmarked key from index 0, and what one who joined at index 1 has of it. */
  async function parts() {
    const world = await signedWorld(["alice", "bob", "mallory"]);
    const session = OutboundGroupSession.create();
    const inbound = InboundGroupSession.fromSessionKey(session.sessionKey());
    session.encrypt("before Mallory came");
    const whole = bundledKey({ session_id: session.id, session_key: inbound.exportAt(0) }).entry;
    const content = { ...bundledKey().content, session_id: session.id, session_key: session.sessionKey() };
    const later = { ...whole, session_key: inbound.exportAt(1) };
    const keysShared = async () => (await world.bob.crypto.history.share(ROOM, world.mallory.userId, SHARED)).keys;
    return { ...world, whole, later, roomKey: { ...content, shared_history: true }, keysShared };
  }

  it("does not pass from an inviter's copy to an earlier one", async () => {
    const { bob, mallory, media, whole, later, keysShared } = await parts();
    await offer(mallory, bob, await uploadBundle(media, { room_keys: [later] }));
    await bob.crypto.history.accept(ROOM, mallory.userId);
    expect(await bob.device.importRoomKeys([whole])).toMatchObject({ improved: 1 });
    expect(await keysShared()).toBe(0);
  });

  it("does not pass to an earlier copy from one who sends the key as their own", async () => {
    const { bob, mallory, whole, roomKey, keysShared } = await parts();
    await bob.device.importRoomKeys([whole]);
    await offer(mallory, bob, roomKey, "m.room_key");
    expect(await keysShared()).toBe(0);
  });

  it.each([true, false])("counts from the sender whom the earlier copy names (that came first: %s)", async (first) => {
    const { alice, bob, whole, roomKey, keysShared } = await parts();
    const { deviceCurve25519Key: sender_key, deviceEd25519Key: ed25519 } = alice.device;
    const steps = [
      () => bob.device.importRoomKeys([{ ...whole, sender_key, sender_claimed_keys: { ed25519 } }]),
      () => offer(alice, bob, roomKey, "m.room_key"),
    ];
    for (const step of first ? steps : steps.reverse()) await step();
    expect(await storedKeys(bob)).toMatchObject([{ session_key: whole.session_key }]);
    expect(await keysShared()).toBe(1);
  });
});

describe("an inviter's false copy of a key", () => {
  /** The false copy is from index 0, and the true one from `index`. Bob's two devices upload to one backup. */
  async function copies(index) {
    const { alice, bob, mallory, media, server, login } = await signedWorld(["alice", "bob", "mallory"]);
    const [{ key }, laptop] = [await bob.crypto.backup.create(), await login("bob", "LAPTOP")];
    await laptop.crypto.backup.enable(key);
    await laptop.crypto.flush();
    const session = OutboundGroupSession.create();
    const inbound = InboundGroupSession.fromSessionKey(session.sessionKey());
    for (let count = 0; count < index; count++) session.encrypt("before Bob came");
    const session_key = Buffer.from(inbound.exportAt(0), "base64").fill(7, 5, 133).toString("base64");
    const { entry, content } = bundledKey({ session_id: session.id, session_key });
    const kept = () => server.user(bob.userId).backups.at(-1).rooms.get(ROOM).get(session.id);
    return {
      ...{ bob, laptop, kept, trueKey: inbound.exportAt(index), falseKey: session_key },
      keptKey: () => key.decryptEntry(ROOM, session.id, kept()).session_key,
      async giveFalse(taken = 1) {
        await offer(mallory, bob, await uploadBundle(media, { room_keys: [entry] }));
        expect(await bob.crypto.history.accept(ROOM, mallory.userId)).toBe(taken);
        await bob.crypto.flush();
      },
      async giveTrue(to) {
        await offer(alice, to, { ...content, session_id: session.id, session_key: session.sessionKey() }, "m.room_key");
        await to.crypto.flush();
      },
    };
  }

  it.each([0, 3])("gives way in the backup to the one that its sender sends from index %i", async (index) => {
    const { bob, giveFalse, giveTrue, kept, keptKey, trueKey, falseKey } = await copies(index);
    await giveFalse();
    expect(keptKey()).toBe(falseKey);
    expect(kept()).toMatchObject({ first_message_index: 0, forwarded_count: 1 });
    await giveTrue(bob);
    expect([keptKey(), kept().first_message_index]).toEqual([trueKey, index]);
  });

  it("does not displace the true one that another device has uploaded", async () => {
    const { laptop, giveFalse, giveTrue, keptKey, trueKey } = await copies(3);
    await giveTrue(laptop);
    await giveFalse(0);
    expect(keptKey()).toBe(trueKey);
  });

  it.each(["bob", "laptop"])("gives way to a true one that reached %s while uploading was off", async (name) => {
    const { [name]: peer, giveFalse, giveTrue, keptKey, trueKey } = await copies(3);
    await giveFalse();
    await peer.crypto.backup.restore();
    await peer.crypto.backup.disable();
    await giveTrue(peer);
    await peer.crypto.backup.enable();
    await peer.crypto.flush();
    expect(keptKey()).toBe(trueKey);
  });
});

describe("a backup that keeps failing", () => {
  it("holds an invitation's history up for two attempts, and is then named in a warning", async () => {
    const { bob, mallory, media } = await signedWorld(["bob", "mallory"]);
    await bob.crypto.backup.create();
    await offer(mallory, bob, await uploadBundle(media, { room_keys: [bundledKey().entry] }));
    bob.fail("room_keys/keys/");
    await expect(bob.crypto.history.accept(ROOM, mallory.userId)).rejects.toThrow("connection lost");
    await bob.crypto.flush();
    expect([await storedKeys(bob), bob.warnings]).toEqual([[], []]);
    pass(HOUR);
    await bob.crypto.flush();
    expect(await storedKeys(bob)).toHaveLength(1);
    expect(bob.warnings).toEqual([{ code: "GAVE_UP", message: expect.stringContaining("key backup") }]);
  });
});

describe("a start from a bundle, earlier than another copy's index 256", () => {
  async function starts() {
    const { alice, bob, mallory, media, server } = await signedWorld(["alice", "bob", "mallory"]);
    const { key } = await bob.crypto.backup.create();
    const session = OutboundGroupSession.create();
    const inbound = InboundGroupSession.fromSessionKey(session.sessionKey());
    const plaintext = JSON.stringify({ room_id: ROOM, type: "m.room.message", content: {} });
    const [ciphertext] = Array.from({ length: 256 }, () => session.encrypt(plaintext));
    const { deviceCurve25519Key: sender_key, deviceEd25519Key: ed25519 } = alice.device;
    const names = { session_id: session.id, sender_key, sender_claimed_keys: { ed25519 } };
    const entryOf = (session_key) => bundledKey({ ...names, session_key }).entry;
    const content = { algorithm: "m.megolm.v1.aes-sha2", session_id: session.id };
    const [whole, later] = [inbound.exportAt(0), inbound.exportAt(256)];
    // The ratchet's fourth part, which is discarded at index 256.
    const forged = Buffer.from(whole, "base64").fill(7, 101, 133).toString("base64");
    const event = { type: "m.room.encrypted", sender: alice.userId, event_id: "$first", origin_server_ts: 1 };
    return {
      ...{ bob, whole, later, forged },
      latest: inbound.exportAt(512),
      counts: () => countRoomKeys({ database: bob.device[INTERNAL]() }),
      importKey: (sessionKey) => bob.device.importRoomKeys([entryOf(sessionKey)]),
      /** Gives the one record under the prefix this value, or deletes it. */
      async overwrite(prefix, value) {
        const records = await bob.store.list(prefix, { limit: 2 });
        expect(records).toHaveLength(1);
        await bob.store.commit({ conditions: new Map(), writes: new Map([[records[0].key, value]]) });
      },
      displace() {
        const entry = { ...key.encryptEntry(entryOf(later)), first_message_index: 256 };
        server.user(bob.userId).backups.at(-1).rooms.get(ROOM).set(session.id, entry);
      },
      read: () => bob.crypto.decryptRoomEvent(ROOM, { ...event, content: { ...content, ciphertext } }),
      direct: () => offer(alice, bob, { ...content, room_id: ROOM, session_key: session.sessionKey() }, "m.room_key"),
      file: () => bob.device.importRoomKeys([entryOf(later)]),
      async bundle(sessionKey) {
        await offer(mallory, bob, await uploadBundle(media, { room_keys: [entryOf(sessionKey)] }));
        expect(await bob.crypto.history.accept(ROOM, mallory.userId)).toBe(1);
      },
      async backedUp() {
        await bob.crypto.flush();
        const entry = server.user(bob.userId).backups.at(-1).rooms.get(ROOM).get(session.id);
        return [entry.first_message_index, key.decryptEntry(ROOM, session.id, entry).session_key];
      },
    };
  }

  it.each([
    ["direct", "bundle"],
    ["file", "bundle"],
    ["bundle", "direct"],
  ])("stays out of the backup if it is false (%s, then %s)", async (...order) => {
    const scene = await starts();
    for (const step of order) await scene[step](scene.forged);
    expect(await storedKeys(scene.bob)).toMatchObject([{ session_key: scene.forged }]);
    await expect(scene.read()).rejects.toMatchObject({ code: "BAD_MESSAGE_MAC" });
    expect(await scene.backedUp()).toEqual([256, scene.later]);
  });

  it("reaches the backup once a message has proved it", async () => {
    const { direct, bundle, read, backedUp, whole, later } = await starts();
    await direct();
    await bundle(whole);
    expect(await backedUp()).toEqual([256, later]);
    await read();
    expect(await backedUp()).toEqual([0, whole]);
  });

  it("stays in the backup if it was there before the sender's copy came", async () => {
    const { direct, bundle, backedUp, whole } = await starts();
    await bundle(whole);
    expect(await backedUp()).toEqual([0, whole]);
    await direct();
    expect(await backedUp()).toEqual([0, whole]);
  });

  it("makes its key count as not backed up while it is held back", async () => {
    const { direct, bundle, read, backedUp, counts, whole } = await starts();
    await direct();
    await bundle(whole);
    await backedUp();
    expect(await counts()).toEqual({ total: 1, backedUp: 0 });
    await read();
    await backedUp();
    expect(await counts()).toEqual({ total: 1, backedUp: 1 });
  });

  it("does not stop the backup if its key is deleted, and returns from a later index", async () => {
    const { direct, bundle, overwrite, importKey, backedUp, whole, latest } = await starts();
    await direct();
    await bundle(whole);
    await overwrite(roomKeyRecords.prefix, null);
    await importKey(latest);
    expect(await backedUp()).toEqual([512, latest]);
  });

  it("is read and uploaded though the note that holds it back is damaged", async () => {
    const { direct, bundle, overwrite, read, backedUp, whole, later } = await starts();
    await direct();
    await bundle(whole);
    expect(await backedUp()).toEqual([256, later]);
    await overwrite("json/matrix-backup-held/", DAMAGED);
    await read();
    expect(await backedUp()).toEqual([0, whole]);
  });

  it("is merged with its sender's copy though that note is damaged", async () => {
    const { file, direct, bundle, overwrite, read, whole } = await starts();
    await file();
    await bundle(whole);
    await overwrite("json/matrix-backup-held/", DAMAGED);
    await direct();
    expect(await read()).toMatchObject({ origin: "direct" });
  });

  it("is read though the record of the enabled backup is damaged", async () => {
    const { bundle, overwrite, read, whole } = await starts();
    await bundle(whole);
    await overwrite(targetRecord.prefix, DAMAGED);
    expect(await read()).toMatchObject({ origin: "forwarded" });
  });

  it("is uploaded again once proved, in case another device's later copy has displaced it", async () => {
    const { bundle, displace, read, backedUp, whole } = await starts();
    await bundle(whole);
    expect(await backedUp()).toEqual([0, whole]);
    displace();
    await read();
    expect(await backedUp()).toEqual([0, whole]);
  });
});
