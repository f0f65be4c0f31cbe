import { readFileSync } from "node:fs";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { forgetRoom, inspectStore, migrate } from "olm-ts/migrate";
import { describe, expect, it } from "vitest";
import { queueRecords } from "../../../../src/matrix/machine/backup/records.js";
import { oweOlmMessage } from "../../../../src/matrix/machine/olm/owed-messages.js";
import { INTERNAL } from "../../../../src/state/internal.js";
import { openHeader, requireHeader } from "../../../../src/storage/maintenance/sealed-store.js";
import { write } from "../../../support/device.mjs";
import { MEGOLM, ROOM, roomEvent, text, world } from "../../../support/matrix/accounts.js";
import { flatDump, recording } from "../../../support/migrate/rust-sdk.js";
import { afterwardsOf, contentsOf, fixture, refused, target } from "../../../support/migrate/clients.js";
import { atEveryCommit, FAULTS, OLD_KEY, released, storeWith, valuesOf } from "./support.js";

const OTHER = "!other:test";

const countsOf = async (place) =>
  Object.fromEntries((await inspectStore(place)).kinds.map(({ kind, count }) => [kind, count]));

/** The names of the records whose plaintext holds `text`. */
async function recordsNaming({ store, pickleKey }, text) {
  const sealer = openHeader(await requireHeader(store), pickleKey);
  const naming = ({ key, value }) => key !== "header" && Buffer.from(sealer.openBytes(key, value)).includes(text);
  return (await contentsOf(store)).filter(naming).map(({ key }) => key);
}

async function sayIn(client, roomId, members) {
  const options = { members: members.map(({ userId }) => userId), encryption: { algorithm: MEGOLM } };
  return roomEvent(
    client.userId,
    (await client.crypto.encryptRoomEvent(roomId, "m.room.message", text("hi"), options)).content,
  );
}

it("leaves the store as it was before the room, while the device is open, and the room can be used again", async () => {
  const { alice, bob } = await world("alice", "bob");
  const place = { store: alice.store, pickleKey: "a key for tests only, 32 bytes.." };
  async function converse(roomId) {
    const [theirs, ours] = [await sayIn(bob, roomId, [alice]), await sayIn(alice, roomId, [bob])];
    for (const client of [alice, bob, alice]) await client.sync();
    for (const event of [theirs, ours]) await alice.crypto.decryptRoomEvent(roomId, event);
    await bob.crypto.decryptRoomEvent(roomId, ours);
    return theirs;
  }
  const kept = await converse(OTHER);
  const before = await countsOf(place);
  const forgotten = await converse(ROOM);
  expect(await forgetRoom(place, ROOM)).toEqual({ roomKeys: 2, replayRecords: 2 });
  expect(await countsOf(place)).toEqual(before);
  expect(await recordsNaming(place, ROOM)).toEqual([]);
  await refused(alice.crypto.decryptRoomEvent(ROOM, forgotten), "UNKNOWN_SESSION");
  await refused(alice.crypto.decryptRoomEvent(OTHER, { ...kept, event_id: "$again" }), "REPLAYED_MESSAGE");
  expect((await bob.read(await alice.say("back", [bob]))).content.body).toBe("back");
});

it("leaves its replay records and its place in the backup's queue to a key that arrives meanwhile", async () => {
  const { alice, bob } = await world("alice", "bob");
  const place = { store: alice.store, pickleKey: "a key for tests only, 32 bytes.." };
  const database = (await OlmDevice.open(place))[INTERNAL]();
  let event;
  async function list(prefix, page) {
    if (prefix === "event/" && !event) {
      event = await sayIn(bob, ROOM, [alice]);
      await alice.sync();
      await alice.crypto.decryptRoomEvent(ROOM, event);
      const [roomId, sessionId] = [ROOM, event.content.session_id];
      await database.transact((tx) => tx.put(tx.key(queueRecords, "queued"), { roomId, sessionId, stamp: "" }));
    }
    return alice.store.list(prefix, page);
  }
  const store = { list, get: (keys) => alice.store.get(keys), commit: (commit) => alice.store.commit(commit) };
  expect(await forgetRoom({ ...place, store }, ROOM)).toEqual({ roomKeys: 0, replayRecords: 0 });
  await refused(alice.crypto.decryptRoomEvent(ROOM, { ...event, event_id: "$again" }), "REPLAYED_MESSAGE");
  expect(await database.transact((tx) => tx.get(tx.key(queueRecords, "queued")))).toMatchObject({ roomId: ROOM });
});

it("deletes a key that waits to be forwarded", async () => {
  const place = target(new MemoryStore());
  await (await OlmDevice.open(place))[INTERNAL]().transact((tx) => {
    const message = { userId: "@alice:test", deviceId: "NEW", type: "m.forwarded_room_key" };
    for (const room_id of [ROOM, OTHER]) oweOlmMessage(tx, { ...message, content: { room_id, session_key: "key" } });
  });
  await forgetRoom(place, ROOM);
  expect([(await recordsNaming(place, ROOM)).length, (await recordsNaming(place, OTHER)).length]).toEqual([0, 1]);
});

describe("in stores of the first release", () => {
  it("deletes what the device wrote, and keeps a session that is no room's", async () => {
    const place = { store: await storeWith(released.records), pickleKey: OLD_KEY };
    const before = await countsOf(place);
    expect(await forgetRoom(place, released.megolm.roomKeys[0].entry.room_id)).toEqual({
      roomKeys: 5,
      replayRecords: 1,
    });
    expect(await countsOf(place)).toEqual({ ...before, key: undefined, event: undefined });
  });

  it("deletes what the Matrix layer wrote", async () => {
    const { records } = JSON.parse(
      readFileSync(new URL("../../../support/fixtures/released/store-0.1.0.json", import.meta.url), "utf8"),
    );
    const place = { store: await storeWith(records), pickleKey: "a key for tests only, 32 bytes.." };
    const kinds = ["key", "outbound", "json/matrix-room", "json/matrix-sender"];
    expect(Object.keys(await countsOf(place))).toEqual(expect.arrayContaining(kinds));
    // The second room has a record, and no key.
    for (const roomId of [ROOM, OTHER]) await forgetRoom(place, roomId);
    expect(Object.keys(await countsOf(place)).filter((kind) => [...kinds, "event"].includes(kind))).toEqual([]);
  });
});

it("deletes our sessions for the room, bound to it or not", async () => {
  const place = target(new MemoryStore());
  const { roomId } = afterwardsOf("hydrogen").sent;
  await migrate({ json: fixture("hydrogen") }, place);
  const device = await OlmDevice.open(place);
  await device.createOutboundGroupSession({ roomId });
  const other = await device.createOutboundGroupSession({ roomId: OTHER });
  await forgetRoom(place, roomId);
  expect(await countsOf(place)).toMatchObject({ outbound: 1, key: 1 });
  await device.encryptGroupMessage(other, "still here", { roomId: OTHER });
});

describe("in a store with every kind of bookkeeping", async () => {
  const recorded = recording("wasm-5.0-to-18.9");
  const { roomId } = recorded.history.own;
  const whole = target(new MemoryStore());
  await migrate({ json: flatDump(recorded) }, whole);
  const device = await OlmDevice.open(whole);
  for (const { roomId, event } of Object.values(recorded.history)) {
    const { session_id, ciphertext } = event.content;
    await device.decryptGroupMessage(roomId, session_id, ciphertext, { id: event.event_id, timestamp: 1 });
  }
  async function fresh() {
    const store = new MemoryStore();
    await write(store, Object.entries(await valuesOf(whole.store)));
    return target(store);
  }
  const cleaned = await fresh();
  await forgetRoom(cleaned, roomId);

  it("leaves nothing that names the room, and all of the others", async () => {
    expect(await recordsNaming(cleaned, roomId)).toEqual([]);
    expect(await countsOf(cleaned)).toMatchObject({
      key: 2,
      event: 1,
      outbound: 1,
      "json/matrix-room": 1,
      "json/matrix-sharing": 1,
      "json/matrix-sender": 2,
      "json/matrix-evidence": 2,
    });
    expect(await countsOf(cleaned)).not.toHaveProperty(["json/matrix-settings"]);
  });

  it.each(FAULTS)("when %s any commit, keeps no key without its replay records, and can be repeated", async (fault) => {
    const commits = await atEveryCommit(fault, async (wrap, settle) => {
      const place = await fresh();
      await settle(forgetRoom({ ...place, store: wrap(place.store) }, roomId));
      const { key, event } = await countsOf(place);
      expect(key === 2 || event === 7).toBe(true);
      await forgetRoom(place, roomId);
      expect(await valuesOf(place.store)).toEqual(await valuesOf(cleaned.store));
    });
    expect(commits).toBe(4);
  });

  it("goes past damaged records, and names those that it cannot place", async () => {
    const [place, warnings] = [await fresh(), []];
    const names = Object.keys(await valuesOf(place.store));
    const gone = names.find((name) => name.startsWith("json/matrix-room/") && !(name in cleanedNames));
    const stays = names.find((name) => name.startsWith("key/"));
    await write(
      place.store,
      [gone, stays].map((name) => [name, Uint8Array.of(1)]),
    );
    await forgetRoom(place, roomId, { onWarning: ({ message }) => warnings.push(message) });
    expect(warnings).toEqual([expect.stringContaining(stays)]);
    expect((await inspectStore(place)).damaged).toEqual([stays]);
  });
  const cleanedNames = await valuesOf(cleaned.store);

  it("changes nothing if it is refused", async () => {
    const place = await fresh();
    await refused(forgetRoom({ ...place, pickleKey: "wrong" }, roomId), "BAD_PICKLE_KEY");
    await refused(forgetRoom(place, undefined), "INVALID_ARGUMENT");
    await refused(forgetRoom(place, roomId, { signal: AbortSignal.abort() }), "ABORTED");
    await refused(forgetRoom(target(new MemoryStore()), roomId), "UNKNOWN_SOURCE");
    expect(await valuesOf(place.store)).toEqual(await valuesOf(whole.store));
  });
});
