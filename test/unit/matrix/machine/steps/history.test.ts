// Key bundles and dehydrated devices, one step at a time. The limits are those of docs/reference/limits.md.
import { Account, dehydrateAccount, OutboundGroupSession } from "olm-ts";
import { beforeEach, describe, expect, it } from "vitest";
import { receiveAllEvents } from "../../../../../src/matrix/client/dehydration/server.js";
import { Driver } from "../../../../../src/matrix/client/driver.js";
import { createDehydratedDevice } from "../../../../../src/matrix/machine/dehydration/create.js";
import { DehydratedInbox } from "../../../../../src/matrix/machine/dehydration/inbox.js";
import { Rehydration } from "../../../../../src/matrix/machine/dehydration/rehydrate.js";
import * as schedule from "../../../../../src/matrix/machine/dehydration/schedule.js";
import * as awaited from "../../../../../src/matrix/machine/history/awaited.js";
import { getOffer, takeOffer } from "../../../../../src/matrix/machine/history/offers.js";
import { checkOffer, importBundle } from "../../../../../src/matrix/machine/history/receive.js";
import { offerListRecords, offerRecords, unsharedRecords } from "../../../../../src/matrix/machine/history/records.js";
import { buildBundle, isRoomDownloaded, markRoomDownloaded } from "../../../../../src/matrix/machine/history/send.js";
import { evidenceRecords } from "../../../../../src/matrix/machine/rooms/records.js";
import { MemoryWatch } from "../../../../support/secrets/memory-watch.mjs";
import { rejection, rejectionCode } from "../../../../support/matrix/rejection.js";
import {
  ALICE,
  Bench,
  BOB,
  DAY,
  deviceOf,
  HOUR,
  known,
  many,
  MEGOLM,
  MINUTE,
  ROOM,
  START,
  writerOf,
} from "./support.js";

const KEY = "A".repeat(43);
const file = {
  url: "mxc://test/id",
  v: "v2",
  key: { kty: "oct", alg: "A256CTR", k: KEY },
  iv: "A".repeat(22),
  hashes: { sha256: KEY },
};
const offer = { roomId: ROOM, sender: BOB, curve25519: "curve A", ed25519: "ed A", url: file.url, info: {} };
let bench;
beforeEach(async () => void (bench = await Bench.open()));

const trustBob = (facts) =>
  bench.edit(BOB, { masterKey: "key", pinnedMasterKey: "key", devices: [known("A", { signedBy: "key" })], ...facts });

describe("an offer of history", () => {
  const olm = { device: known("A"), hasAttachedKeys: true };
  const take = (facts) =>
    bench.step(takeOffer, { type: "m.room_key_bundle", sender: BOB, content: { room_id: ROOM, file }, olm, ...facts });

  it("is taken only over Olm, with device keys", async () => {
    for (const facts of [{ olm: undefined }, { olm: { ...olm, hasAttachedKeys: false } }, { content: {} }]) {
      expect(await rejectionCode(take(facts))).toBe("BAD_EVENT");
    }
    expect([
      await take({ type: "other" }),
      await take({ type: "io.element.msc4268.room_key_bundle" }),
      await take(),
    ]).toEqual([false, true, true]);
    expect([await getOffer(bench.machine, ROOM, BOB), (await bench.get(offerListRecords, BOB)).length]).toMatchObject([
      offer,
      1,
    ]);
  });

  it("pushes out the sender's oldest past 500", async () => {
    await take();
    await bench.put(offerListRecords, [BOB], [...(await bench.get(offerListRecords, BOB)), ...many(499, String)]);
    await take({ content: { room_id: "!other:test", file } });
    expect([await getOffer(bench.machine, ROOM, BOB), (await bench.get(offerListRecords, BOB)).length]).toEqual([
      undefined,
      500,
    ]);
  });

  it.each([
    ["verification-broken", { trust: { wasVerified: true } }],
    ["identity-changed", { pinnedMasterKey: "earlier" }],
    ["unsigned", { devices: [known("A")] }],
    ["unsigned", { devices: [] }],
    ["blocked", { trust: { marks: [{ deviceId: "A", trust: "blocked" }] } }],
  ])("is not believed from a sender who is %s", async (reason, facts) => {
    await trustBob(facts);
    expect(await rejection(checkOffer(bench.machine, offer))).toMatchObject({ code: "TRUST_REQUIRED", reason });
  });

  it("is fetched ten times at most, ever further apart, within a day of the invitation", async () => {
    const fetch = () => awaited.beginBundleFetch(bench.machine, ROOM);
    await awaited.awaitBundle(bench.machine, ROOM, BOB);
    const waiting = { roomId: ROOM, inviter: BOB, acceptedAt: START };
    expect([
      await awaited.getAwaitedBundle(bench.machine, ROOM),
      await awaited.listAwaitedBundles(bench.machine),
    ]).toEqual([waiting, [waiting]]);
    expect(await fetch()).toBeUndefined();
    await bench.put(offerRecords, [ROOM, BOB], offer);
    for (let attempt = 0; attempt < 10; attempt++) {
      expect(await fetch()).toEqual(offer);
      bench.time += attempt * 5 * MINUTE - 1;
      expect(await fetch()).toBeUndefined();
      bench.time++;
    }
    expect([await fetch(), bench.warnings()]).toMatchObject([undefined, [{ code: "GAVE_UP", userIds: [BOB] }]]);

    await awaited.awaitBundle(bench.machine, ROOM, ALICE);
    bench.time += DAY;
    expect([await fetch(), bench.warnings(), await bench.owed("key-bundle")]).toEqual([undefined, [], []]);
  });

  it("is forgotten when it is closed, and no longer awaited when we say so", async () => {
    await take();
    for (const end of [
      () => awaited.stopAwaitingBundle(bench.machine, ROOM),
      () => bench.inTx(awaited.closeOffer, offer),
    ]) {
      await awaited.awaitBundle(bench.machine, ROOM, BOB);
      await end();
      expect(await awaited.getAwaitedBundle(bench.machine, ROOM)).toBeUndefined();
    }
    expect(await getOffer(bench.machine, ROOM, BOB)).toBeUndefined();
  });
});

it("a bundle has one room's shared keys, names the others, and leaves no secret behind", async () => {
  const [sender, watch] = [await Bench.open(), new MemoryWatch()];
  const groups = many(3, () => OutboundGroupSession.create());
  const entryOf = (group, room_id, shared_history) => ({
    room_id,
    sender_key: KEY,
    session_id: group.id,
    session_key: group.sessionKey(),
    shared_history,
  });
  const entries = [
    entryOf(groups[0], ROOM, true),
    entryOf(groups[1], ROOM, false),
    entryOf(groups[2], "!other:test", true),
  ];
  expect(await buildBundle(sender.machine, ROOM)).toBeUndefined();
  await sender.device.importRoomKeys(entries);
  for (const [roomId, sessionId] of [
    [ROOM, groups[0].id],
    [ROOM, KEY],
    ["!other:test", groups[2].id],
  ]) {
    await sender.put(unsharedRecords, [roomId, sessionId], { roomId, sessionId, senderKey: KEY });
  }
  await trustBob();
  watch.know("a ratchet", Buffer.from(entries[0].session_key, "base64").subarray(5, 133));
  watch.know("the bundle", Buffer.from(`"sender_claimed_keys":{}}],"withheld"`));
  await watch.until(async () => {
    const { data, info, keys } = await buildBundle(sender.machine, ROOM);
    expect([keys, await importBundle(bench.machine, { ...offer, info }, data)]).toEqual([1, { keys: 1, refused: 0 }]);
  });
  expect(watch.leftovers).toEqual([]);
  expect(await bench.get(evidenceRecords, ROOM, groups[0].id)).toEqual({
    level: "unknown",
    forwarder: BOB,
    forwarderDevice: "A",
  });
  const unshared = await Promise.all(
    [...groups.map(({ id }) => id), KEY].map((id) => bench.get(unsharedRecords, ROOM, id)),
  );
  expect(unshared.map(Boolean)).toEqual([false, true, false, true]);
  expect(await rejectionCode(importBundle(bench.machine, offer, { length: 50 * 2 ** 20 + 1 }))).toBe("LIMIT_EXCEEDED");
});

it("a bundle changes nothing of what is known of a key that we had", async () => {
  const group = OutboundGroupSession.create();
  await bench.device.importRoomKeys([
    { room_id: ROOM, sender_key: KEY, session_id: group.id, session_key: group.sessionKey(), shared_history: true },
  ]);
  const evidence = { userId: ALICE, deviceId: "LAPTOP", level: "verified" };
  await bench.put(evidenceRecords, [ROOM, group.id], evidence);
  await trustBob();
  const { data, info } = await buildBundle(bench.machine, ROOM);
  expect((await importBundle(bench.machine, { ...offer, info }, data)).keys).toBe(1);
  expect(await bench.get(evidenceRecords, ROOM, group.id)).toEqual(evidence);
});

it("remembers which rooms were fetched from the backup", async () => {
  await markRoomDownloaded(bench.machine, ROOM);
  expect([await isRoomDownloaded(bench.machine, ROOM), await isRoomDownloaded(bench.machine, "!other:test")]).toEqual([
    true,
    false,
  ]);
});

describe("a dehydrated device", () => {
  const key = new Uint8Array(32).fill(7);

  it("is due after a week, then hourly until it is replaced or given up", async () => {
    const dueAfter = (milliseconds) => ((bench.time += milliseconds), bench.inTx(schedule.beginReplacing));
    await bench.inTx(schedule.scheduleNextReplacement, key);
    expect([await dueAfter(7 * DAY - 1), await dueAfter(1), await dueAfter(HOUR - 1), await dueAfter(1)]).toEqual([
      undefined,
      key,
      undefined,
      key,
    ]);
    const records = async () => (await bench.versions()).filter((name) => /dehydration/.test(name));
    await bench.step(schedule.giveUpReplacing, "cause");
    expect([bench.warnings(), await records()]).toMatchObject([[{ code: "GAVE_UP" }], [expect.stringMatching(/-key/)]]);
    await bench.inTx(schedule.scheduleNextReplacement, key);
    await bench.inTx(schedule.stopReplacing);
    expect(await records()).toEqual([]);
  });

  it("belongs to the identity under which it was made", async () => {
    await bench.edit(ALICE, { trust: { selfSigningKey: "first" } });
    await bench.inTx(schedule.scheduleNextReplacement, key, await bench.step(schedule.currentSigner));
    const signer = await bench.inTx(schedule.scheduledSigner);
    expect(signer).toBe("first");
    await bench.step(schedule.requireSigner, signer);
    await bench.edit(ALICE, { trust: { selfSigningKey: "second" } });
    const error = await rejection(bench.step(schedule.requireSigner, signer));
    expect(error).toMatchObject({ code: "TRUST_REQUIRED", reason: "identity-changed" });
  });

  it("is not made without the self-signing key, and leaves no secret behind", async () => {
    const watch = new MemoryWatch();
    const error = await watch.until(() => rejection(createDehydratedDevice(bench.machine, key, "name")));
    expect([error.code, error.reason, watch.leftovers]).toEqual(["TRUST_REQUIRED", "no-self-signing-key", []]);
  });

  it("gives its room keys, reports what it refuses, and leaves no secret behind", async () => {
    const [account, phone, group, watch] = [
      Account.create(),
      deviceOf(),
      OutboundGroupSession.create(),
      new MemoryWatch(),
    ];
    const stand = { machine: { self: { userId: ALICE, ...account.identityKeys } }, device: account };
    const write = await writerOf(stand, phone);
    const content = { algorithm: MEGOLM, room_id: ROOM, session_id: group.id, session_key: group.sessionKey() };
    const events = [write({ type: "m.room_key", content }), write(), write({ sender: ALICE }), { type: "plain" }];
    const deviceData = dehydrateAccount(account, key);
    watch.know("a payload", Buffer.from(content.session_key));
    const { roomKeys, failures } = await watch.until(async () => {
      const device = await Rehydration.open(bench.machine, key, "DRY", deviceData);
      return device.receive(events).finally(() => device.wipe());
    });
    expect(roomKeys).toEqual([{ roomId: ROOM, sessionId: group.id, senderKey: phone.curve25519 }]);
    expect(failures).toMatchObject([{ event: events[2], error: { code: "SENDER_MISMATCH" } }]);
    expect(watch.leftovers).toEqual([]);
    expect(await rejectionCode(new DehydratedInbox().decrypt(KEY, { type: 1, body: "AAAA" }))).toBe("UNKNOWN_SESSION");
  });

  it("has its pages read in turn, with 100 failures kept, and is wiped even if they go in a circle", async () => {
    const [paths, wipes] = [[], []];
    const device = { receive: async () => ({ roomKeys: [1], failures: many(60, String) }), wipe: () => wipes.push(1) };
    const read = (tokens) => {
      const transport = async ({ method, path, body }) =>
        body ? {} : (paths.push(`${method} ${path}`), { events: [{ sender: BOB }], next_batch: tokens.shift() });
      return receiveAllEvents(new Driver(bench.machine, transport), "DRY", device);
    };
    const { roomKeys, failures } = await read(["a"]);
    const path = "GET /_matrix/client/unstable/org.matrix.msc3814.v1/dehydrated_device/DRY/events";
    expect([roomKeys, failures.length, paths]).toEqual([2, 100, [path, `${path}?from=a`]]);
    expect([await rejectionCode(read(["a", "a"])), wipes.length, (await bench.user()).queryFailedAt]).toEqual([
      "BAD_RESPONSE",
      2,
      START,
    ]);
  });
});
