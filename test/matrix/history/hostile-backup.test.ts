// A backup's server can file an entry under any room, and an inviter can name any session.
import { InboundGroupSession, OutboundGroupSession } from "olm-ts";
import { BackupKey } from "olm-ts/matrix";
import { describe, expect, it } from "vitest";
import { sessionOf } from "../machine/support.js";
import { ROOM } from "../support.js";
import { bundledKey, offer, SHARED, signedWorld, storedKeys, uploadBundle } from "./support.js";

const LOBBY = "!lobby:test";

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
    const { entry } = bundledKey({ room_id: LOBBY, shared_history: true });
    Object.assign(backup, key.versionInfo);
    backup.rooms = new Map([[LOBBY, new Map([[entry.session_id, key.encryptEntry(entry)]])]]);
    await laptop.crypto.backup.enable(key);
    expect(await keysSharedIn(LOBBY)).toEqual([]);
    expect(await storedKeys(laptop)).toMatchObject([{ session_id: entry.session_id }]);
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
  it("gives way in the backup to the one that its sender sends", async () => {
    const { alice, bob, mallory, media, server } = await signedWorld(["alice", "bob", "mallory"]);
    const { key } = await bob.crypto.backup.create();
    const { entry, content } = bundledKey();
    const session_key = Buffer.from(entry.session_key, "base64").fill(7, 5, 133).toString("base64");
    await offer(mallory, bob, await uploadBundle(media, { room_keys: [{ ...entry, session_key }] }));
    expect(await bob.crypto.history.accept(ROOM, mallory.userId)).toBe(1);
    await bob.crypto.flush();

    await offer(alice, bob, content, "m.room_key");
    await bob.crypto.flush();
    const kept = server.user(bob.userId).backups.at(-1).rooms.get(ROOM).get(entry.session_id);
    expect(key.decryptEntry(ROOM, entry.session_id, kept).session_key).toBe(entry.session_key);
  });
});
