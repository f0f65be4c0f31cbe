// Each test fills the sender's caches, changes one thing, and looks at who can read the very next message.
import { describe, expect, it } from "vitest";
import { peerRecordKey, sessionRecordKey, sessionsWith } from "../../../../../src/device/olm/sessions.js";
import { MANY_USERS } from "../../../../../src/matrix/machine/devices/user-cache.js";
import { getMembers, getUser, putList } from "../../../../../src/matrix/machine/devices/users.js";
import { restoredRecord } from "../../../../../src/matrix/machine/own-keys/records.js";
import { codeOfRejection, write } from "../../../../support/device.mjs";
import { ALICE, BOB, CAROL, identityOf, MINUTE, ROOM, signed } from "../steps/support.js";
import { DAY, pass, useFakeClock } from "../support.js";
import { FACES, roomOf } from "./support.js";

useFakeClock();

const [SMALL, LARGE] = [3, MANY_USERS + 6];
const STAMP = "json/matrix-users-stamp/";
const EVERYONE = ["B1", "B2", "C1"];
const ROOMS = Object.keys(FACES).flatMap((face) => [SMALL, LARGE].map((size) => [face, size]));

describe.each(ROOMS)("through %s, among %i users", (face, size) => {
  describe.each(["sender", "other"])("a change by the %s instance counts at once:", (who) => {
    async function settled(options) {
      const room = await roomOf(face, size);
      const before = await room.settle(options);
      expect(room.server.readersOf(before)).toEqual(EVERYONE);
      return { ...room, before, actor: room[who] };
    }

    it("a device is added", async () => {
      const { server, actor, readers } = await settled();
      server.add(BOB, "B3");
      await actor.learn(BOB);
      expect(await readers()).toEqual(["B1", "B2", "B3", "C1"]);
    });

    it("a device is removed", async () => {
      const { server, actor, readers } = await settled();
      server.remove("B2");
      await actor.learn(BOB);
      expect(await readers()).toEqual(["B1", "C1"]);
    });

    it("a device is blocked, and let in again", async () => {
      const { actor, settle, readers } = await settled();
      await actor.trust(BOB, "B1", "blocked");
      expect(await readers()).toEqual(["B2", "C1"]);
      await settle();
      await actor.trust(BOB, "B1", "unset");
      expect(await readers()).toEqual(EVERYONE);
    });

    it("a device is no longer verified", async () => {
      const { server, actor, settle, readers } = await settled();
      for (const { userId, deviceId } of server.devices) await actor.trust(userId, deviceId, "verified");
      expect(server.readersOf(await settle({ strategy: "verified" }))).toEqual(EVERYONE);
      await actor.trust(CAROL, "C1", "unset");
      expect(await readers({ strategy: "verified" })).toEqual(["B1", "B2"]);
    });

    it("a user's identity changes", async () => {
      const { server, actor, readers } = await settled({ strategy: "cross-signed" });
      server.identities[BOB] = identityOf(BOB);
      await actor.learn(BOB);
      expect(await readers({ strategy: "cross-signed" })).toEqual(["C1"]);
    });

    it("our own identity changes, on which another's verification rested", async () => {
      const { server, actor, settle, readers } = await settled();
      const { [ALICE]: alice, [BOB]: bob } = server.identities;
      bob.master = signed(bob.master, alice.signers.userSigning, ALICE);
      await actor.learn(BOB);
      expect(server.readersOf(await settle({ strategy: "verified" }))).toEqual(["B1", "B2"]);
      server.identities[ALICE] = identityOf(ALICE);
      await actor.learn(ALICE);
      expect(await readers({ strategy: "verified" })).toEqual([]);
    });

    it("a member is gone, comes back, and is gone again", async () => {
      const { server, members, actor, settle, readers } = await settled();
      // As many members as before.
      const without = { members: members.map((userId) => (userId === CAROL ? "@new:test" : userId)) };
      expect(server.readersOf(await actor.send(without))).toEqual(["B1", "B2"]);
      expect(server.readersOf(await settle(without))).toEqual(["B1", "B2"]);
      expect(server.readersOf(await actor.send({ members }))).toEqual(EVERYONE);
      expect(await readers(without)).toEqual(["B1", "B2"]);
    });

    it("the strategy is stricter than the one that the key was shared under", async () => {
      const { server, members, actor, settle, readers } = await settled();
      await actor.trust(BOB, "B1", "verified");
      expect(server.readersOf(await settle({ strategy: "verified" }))).toEqual(["B1"]);
      expect(server.readersOf(await actor.send({ members }))).toEqual(EVERYONE);
      expect(await readers({ strategy: "verified" })).toEqual(["B1"]);
    });

    it.each([{ visibility: "joined" }, { messages: 2 }])("the settings become %o", async (settings) => {
      const { server, members, actor, before, send } = await settled();
      const [first, second] = [await actor.send({ members, ...settings }), await send(settings)];
      expect(first.session_id).not.toBe(before.session_id);
      expect([second.session_id, server.readersOf(second)]).toEqual([first.session_id, EVERYONE]);
    });

    it("the key is discarded", async () => {
      const { server, actor, before, send } = await settled();
      await actor.discard();
      const after = await send();
      expect(after.session_id).not.toBe(before.session_id);
      expect(server.readersOf(after)).toEqual(EVERYONE);
    });

    it("a claim fails, and the device's rest ends with nothing written", async () => {
      const { server, members, actor, settle, readers } = await settled();
      const device = server.add(BOB, "B3", { hasKeys: false });
      await actor.learn(BOB);
      await actor.send({ members });
      device.hasKeys = true;
      await settle();
      pass(MINUTE - 1);
      expect(await readers()).toEqual(EVERYONE);
      pass(1);
      expect(await readers()).toEqual(["B1", "B2", "B3", "C1"]);
    });

    describe("a device is blocked in a commit that", () => {
      const lost = () => Promise.reject(new Error("connection lost"));
      const refused = () =>
        Promise.reject(Object.assign(new Error("full"), { name: "OlmError", code: "STORE_FAILED" }));

      it.each([
        ["fails", refused, "STORE_FAILED", EVERYONE],
        ["is not made, for all that we know", lost, "STORE_OUTCOME_UNKNOWN", EVERYONE],
        ["is made without our knowing", (commit) => commit().then(lost), "STORE_OUTCOME_UNKNOWN", ["B2", "C1"]],
      ])("%s", async (_, hook, code, expected) => {
        const { store, actor, readers } = await settled();
        store.nextCommit(hook);
        expect(await codeOfRejection(actor.trust(BOB, "B1", "blocked"))).toBe(code);
        expect(await readers()).toEqual(expected);
      });

      it("is made only after further messages", async () => {
        const { store, server, actor, settle, readers } = await settled();
        let late;
        store.nextCommit((commit) => ((late = commit), lost()));
        expect(await codeOfRejection(actor.trust(BOB, "B1", "blocked"))).toBe("STORE_OUTCOME_UNKNOWN");
        expect(server.readersOf(await settle())).toEqual(EVERYONE);
        expect((await late()).ok).toBe(true);
        expect(await readers()).toEqual(["B2", "C1"]);
      });
    });
  });

  it("a key grows too old with nothing written", async () => {
    const { server, send, settle } = await roomOf(face, size);
    pass(7 * DAY - 1);
    const before = await settle();
    pass(1);
    const after = await send();
    expect(after.session_id).not.toBe(before.session_id);
    expect(server.readersOf(after)).toEqual(EVERYONE);
  });

  it("every session is begun anew once the store is found to be an old copy", async () => {
    const { server, settle, readers, step } = await roomOf(face, size);
    await settle();
    pass(1);
    server.claims = [];
    await step((_, tx) => tx.put(tx.key(restoredRecord), { count: 1, time: tx.now() }));
    expect([await readers(), server.claims]).toEqual([EVERYONE, EVERYONE]);
  });

  it.each([
    ["list of sessions", async (tx, key) => peerRecordKey(tx, key)],
    ["session", async (tx, key) => sessionRecordKey(tx, key, (await sessionsWith(tx, key))[0].sessionId)],
  ])("a device whose %s is deleted by hand is claimed again", async (_, recordOf) => {
    const { store, server, sender, send, settle, readers, step } = await roomOf(face, size);
    await settle();
    const { name } = await step((_, tx) => recordOf(tx, server.device("B1").curve25519));
    await write(store, [[name, null]]);
    await sender.discard();
    // There it is the sharing that notices, after the caller has asked for claims.
    if (face === "the drop-in" && size === LARGE) await send();
    expect(await readers()).toEqual(EVERYONE);
  });
});

describe.each([SMALL, LARGE])("MatrixCrypto, among %i users", (size) => {
  it("makes no event on a key that another instance takes from a device just before the commit", async () => {
    const { store, other, settle, readers } = await roomOf("MatrixCrypto", size);
    await settle();
    store.nextCommit((commit) => other.trust(BOB, "B1", "blocked").then(commit));
    expect(await readers()).toEqual(["B2", "C1"]);
  });

  it("follows the settings that another instance stores", async () => {
    const { other, send, settle } = await roomOf("MatrixCrypto", size);
    const before = await settle();
    await other.crypto.roomEncryption(ROOM, { algorithm: before.algorithm, rotation_period_msgs: 2 });
    expect((await send()).session_id).not.toBe(before.session_id);
  });

  it("asks for the lists again after a day", async () => {
    const { server, settle, readers } = await roomOf("MatrixCrypto", size);
    await settle();
    server.remove("B2");
    pass(DAY);
    expect(await readers()).toEqual(["B1", "C1"]);
  });

  /** Version 0.1.0 writes device lists, and knows of no stamp. */
  async function editAsFirstRelease({ store, step }, userId, change) {
    store.nextCommit((commit, { writes }) => (expect(writes.delete(STAMP)).toBe(true), commit()));
    await step(async (machine, tx) => putList(tx, userId, { ...(await getUser(machine, tx, userId)), ...change }));
  }

  it("sees a device that the first release removes", async () => {
    const room = await roomOf("MatrixCrypto", size);
    await room.settle();
    await editAsFirstRelease(room, BOB, { devices: [] });
    expect(await room.readers()).toEqual(["C1"]);
  });

  it("sees the first release note a new identity of our own", async () => {
    const room = await roomOf("MatrixCrypto", size);
    const { [ALICE]: alice, [BOB]: bob } = room.server.identities;
    bob.master = signed(bob.master, alice.signers.userSigning, ALICE);
    await room.sender.learn(BOB);
    expect(room.server.readersOf(await room.settle({ strategy: "verified" }))).toEqual(["B1", "B2"]);
    await editAsFirstRelease(room, ALICE, { masterKey: identityOf(ALICE).masterKey });
    expect(await room.readers({ strategy: "verified" })).toEqual([]);
  });
});

it("keeps nothing of an attempt that read a user before a change, and the stamp after it", async () => {
  const { members, other, step } = await roomOf("MatrixCrypto", LARGE);
  let attempts = 0;
  const bob = await step(async (machine, tx) => {
    await getUser(machine, tx, BOB);
    if (attempts++ === 0) await other.trust(BOB, "B1", "blocked");
    return (await getMembers(machine, tx, members)).get(BOB);
  });
  expect([attempts, bob.trust.marks]).toEqual([2, [{ deviceId: "B1", trust: "blocked" }]]);
});

describe("a message to a room in which nothing has changed", () => {
  /** The names in each trip to the store. */
  async function tripsOf(face, size) {
    const { store, send, settle } = await roomOf(face, size);
    await settle();
    const trips = [];
    store.onGet = (get, keys) => (trips.push(keys), get());
    await send();
    return trips;
  }
  const countIn = (trips, prefix) => trips.flat().filter((name) => name.startsWith(`json/matrix-${prefix}/`)).length;

  it("reads our own user's records and no member's, through the drop-in", async () => {
    const trips = await tripsOf("the drop-in", LARGE);
    // Once each for tracking, claiming and sharing.
    expect([countIn(trips, "user"), countIn(trips, "trust")]).toEqual([3, 3]);
    expect(trips.flat().filter((name) => /^(peer|olm)\//.test(name))).toEqual([]);
  });

  it("reads only the members' device lists, through MatrixCrypto", async () => {
    const trips = await tripsOf("MatrixCrypto", LARGE);
    expect([countIn(trips, "user"), countIn(trips, "trust")]).toEqual([LARGE, 1]);
  });
});
