import { MemoryStore } from "olm-ts/device";
import { copyDevice, inspectStore, migrate } from "olm-ts/migrate";
import { beforeEach, expect, it } from "vitest";
import { write } from "../../../support/device.mjs";
import { world } from "../../../support/matrix/accounts.js";
import { flatDump, recording } from "../../../support/migrate/rust-sdk.js";
import { contentsOf, refused, target } from "../../../support/migrate/clients.js";
import { faultAt, OLD_KEY, released, storeWith } from "./support.js";

let place;
beforeEach(async () => (place = { store: await storeWith(released.records), pickleKey: OLD_KEY }));

it("counts and sizes each kind in a store of the first release, and writes nothing", async () => {
  const before = await contentsOf(place.store);
  const kinds = ["account", "event", "handshake", "json/fixture", "key", "olm", "outbound", "peer"].map((kind) => {
    const records = before.filter(({ key }) => key.startsWith(kind));
    const bytes = records.reduce((sum, { key, value }) => sum + key.length + value.length, 0);
    return { kind, count: records.length, bytes };
  });
  expect(await inspectStore(place)).toEqual({
    identityKeys: released.identity,
    format: 1,
    state: "ready",
    kinds,
    owed: [],
    damaged: [],
  });
  expect(await contentsOf(place.store)).toEqual(before);
});

it("names every damaged record, of any kind, and a missing account", async () => {
  const records = (await contentsOf(place.store)).filter(({ key }) => !["header", "account"].includes(key));
  const flipped = records.map(({ key, value }, i) => [key, value.map((byte, at) => (at === i ? byte ^ 2 : byte))]);
  await write(place.store, [...flipped, ["account", null], ["unknown/kind", new Uint8Array(50).fill(1)]]);
  const report = await inspectStore(place);
  expect(report.damaged).toEqual(["account", ...records.map(({ key }) => key), "unknown/kind"]);
  expect(report.identityKeys).toBeUndefined();
});

it("says whose device it is, and what it owes", async () => {
  const { alice, bob } = await world("alice", "bob");
  alice.fail("sendToDevice");
  for (const roomId of ["!a:test", "!b:test"]) {
    const options = { members: [bob.userId], encryption: { algorithm: "m.megolm.v1.aes-sha2" } };
    await expect(alice.crypto.encryptRoomEvent(roomId, "m.room.message", {}, options)).rejects.toThrow(
      "connection lost",
    );
  }
  const [oldest] = await alice.crypto.owedWork();
  expect(await inspectStore({ store: alice.store, pickleKey: "a key for tests only, 32 bytes.." })).toMatchObject({
    owner: { userId: alice.userId, deviceId: alice.deviceId },
    owed: [{ kind: "to-device", count: 2, since: oldest.since, attempts: 1 }],
    kinds: expect.arrayContaining([expect.objectContaining({ kind: "json/matrix-owed/to-device", count: 2 })]),
  });
});

it("gives no secret of a store that holds every kind", async () => {
  const [recorded, to] = [recording("wasm-5.0-to-18.9"), target(new MemoryStore())];
  await migrate({ json: flatDump(recorded) }, to);
  const keys = JSON.stringify(await inspectStore(to)).match(/[\w+/]{30,}/g);
  expect(keys.filter((text) => !text.startsWith("json/"))).toEqual(Object.values(recorded.identityKeys));
});

it("tells a store that cannot run from one that can", async () => {
  const to = target(new MemoryStore());
  const { wrap } = faultAt(2, "killed before");
  const [from, into] = [place, to].map((side) => ({ ...side, store: wrap(side.store) }));
  await refused(copyDevice(from, into), "STORE_OUTCOME_UNKNOWN");
  expect([await inspectStore(place), await inspectStore(to)]).toMatchObject([
    { state: "leaving", format: 1, damaged: [] },
    { state: "arriving", format: 1, damaged: [] },
  ]);
  await storeWith(released.unfinishedMigration, (place.store = await storeWith(released.records)));
  expect((await inspectStore(place)).state).toBe("migrating");
});

it("refuses a wrong key, an empty store and an aborted signal", async () => {
  await refused(inspectStore({ ...place, pickleKey: "wrong" }), "BAD_PICKLE_KEY");
  await refused(inspectStore(target(new MemoryStore())), "UNKNOWN_SOURCE");
  await refused(inspectStore(place, { signal: AbortSignal.abort() }), "ABORTED");
});
