// The rules of the device's steps that its own methods do not reach, or reach only at a cost.
import { describe, expect, test, vi } from "vitest";
import { importRoomKeys, withSharedHistoryNames } from "../../../src/device/megolm/key-transfer.js";
import { roomKeyRecords } from "../../../src/device/megolm/records.js";
import { OpenRoomKey } from "../../../src/device/megolm/room-key-cache.js";
import { mergeRoomKeys } from "../../../src/device/megolm/room-key.js";
import { readRoomKey } from "../../../src/device/megolm/offered-key.js";
import * as account from "../../../src/device/olm/account.js";
import { receiveMessage } from "../../../src/device/olm/receive.js";
import { importSession, sessionRecordKey } from "../../../src/device/olm/sessions.js";
import * as inbound from "../../../src/megolm/inbound.js";
import { readMessage } from "../../../src/olm/message.js";
import { Reader } from "../../../src/pickle/binary.js";
import { INTERNAL } from "../../../src/state/internal.js";
import { withEncoded } from "../../../src/storage/record-type.js";
import {
  codeOfRejection,
  collect,
  group,
  HOUR,
  newDevice,
  oneTimeKey,
  open,
  recordsOf,
  ROOM,
  write,
} from "../../support/device.mjs";

const inTx = (device, part, ...values) => device[INTERNAL]().transact((tx) => part(tx, ...values));

describe("two copies of a room key", () => {
  const room = group(2);
  const copy = (origin, sessionKey, keysClaimed = {}) =>
    readRoomKey({ roomId: ROOM, senderKey: room.sender.key, sessionId: room.id, sessionKey, keysClaimed, origin });
  const [exported, signed] = [room.exportAt, (index) => room.sessionKeys[index]];
  const factsOf = ({ origin, state, keysClaimed }) => [
    origin,
    state.initial.index,
    state.signingKeyVerified,
    keysClaimed,
  ];
  const claim = room.sender.claimed;

  test.each([
    ["the earlier start", ["backup", exported(1)], ["file", exported(0)], ["backup", 0, false, {}]],
    ["the better origin", ["file", exported(0)], ["direct", signed(1)], ["direct", 0, true, {}]],
    ["the better origin alone", ["direct", signed(0)], ["own", signed(0)], ["own", 0, true, {}]],
    ["a proof", ["file", exported(0)], ["backup", signed(1)], ["file", 0, true, {}]],
    ["a claim of an equal", ["file", exported(0)], ["backup", exported(1), claim], ["file", 0, false, claim]],
    ["no claim of a lesser", ["direct", signed(1)], ["file", exported(0), claim], ["direct", 0, true, {}]],
  ])("become one with %s", (_, stored, offered, expected) => {
    const merged = mergeRoomKeys(copy(...stored), copy(...offered));
    expect(factsOf(merged)).toEqual(expected);
    expect(mergeRoomKeys(merged, copy(...offered))).toBe(merged);
  });

  test("a signed message proves an imported copy, once", async () => {
    const { device, store } = await newDevice();
    await room.add(device, "file", exported(1));
    const { commits } = store;
    await Promise.allSettled([room.read(device, 0), room.read(device, 1)]);
    await room.read(device, 1);
    expect([store.commits - commits, await room.add(device, "backup", signed(1))]).toEqual([1, "kept"]);
  });

  test("an open one leaves marks, so that history is read backwards in a few steps", () => {
    const key = new OpenRoomKey({}, new Uint8Array(0), copy("file", exported(0)));
    const at = (index) => key.ratchetAt(index);
    const [ninth, mark] = [at(9), at(8)];
    expect([mark.index, ninth.data.some(Boolean), at(8)]).toEqual([8, false, mark]);
    const tenth = at(10);
    at(11);
    expect([tenth.data.some(Boolean), at(8) === mark]).toEqual([false, true]);
    at(63);
    expect([mark.data.some(Boolean), at(8) === mark]).toEqual([true, true]);
    at(65);
    expect(mark.data.some(Boolean)).toBe(false);
    for (const index of [1000, 999, 953, 3])
      expect(at(index)).toEqual(inbound.ratchetAt(key.value.state, index, key.value.state.initial));
  });
});

test.each([
  [{}, {}],
  [{ "org.matrix.msc3061.shared_history": true }, { shared_history: true, "m.shared_history": true }],
  [
    { shared_history: true, "m.shared_history": false },
    { shared_history: false, "m.shared_history": false },
  ],
])("the marks %j for shared history are written as %j", (entry, expected) => {
  expect(withSharedHistoryNames(entry)).toEqual(expected);
});

test.each([
  [{}, undefined],
  [{ shared_history: "yes" }, undefined],
  [{ shared_history: true }, true],
  [{ "m.shared_history": true }, true],
])("an entry with %j is imported as shared history: %s", async (mark, expected) => {
  const [device, onProgress] = [await open(), vi.fn()];
  await device.importRoomKeys([group().entry(mark)], { onProgress });
  expect((await collect(device.exportRoomKeys()))[0]["org.matrix.msc3061.shared_history"]).toBe(expected);
  expect(onProgress.mock.calls).toEqual([[{ done: 1, total: 1 }]]);
});

describe("an import", () => {
  const entries = (length) => Array(length).fill(group().entry());

  test("reads no entry after an abort", async () => {
    const [device, signal, taken] = [await open(), { aborted: false }, []];
    function* source() {
      for (const entry of entries(3)) yield (taken.push(entry), (signal.aborted = true), entry);
    }
    expect([await codeOfRejection(device.importRoomKeys(source(), { signal })), taken.length]).toEqual(["ABORTED", 1]);
  });

  test("holds a quarter of what it has stored, commits 250 at a time, and stops between them", async () => {
    const [device, signal, done, batches] = [await open(), { aborted: false }, [], []];
    const onBatch = async (tx, keys) => void (signal.aborted = batches.push(keys.length) === 8);
    const onProgress = (progress) => done.push(progress.done);
    expect(
      await codeOfRejection(importRoomKeys(device[INTERNAL](), entries(2250), { signal, onProgress }, { onBatch })),
    ).toBe("ABORTED");
    expect([done, batches]).toEqual([[250, 500, 750, 1000, 1250, 1750], Array(8).fill(250)]);
  });
});

test("a room key of an unknown origin is damaged", () => {
  const { id, sessionKeys, sender } = group();
  const key = readRoomKey({
    roomId: ROOM,
    senderKey: sender.key,
    sessionId: id,
    sessionKey: sessionKeys[0],
    origin: "own",
  });
  const read = (bytes) => roomKeyRecords.read(new Reader(bytes, "record"));
  expect(() => withEncoded(roomKeyRecords.write({ ...key, origin: "later" }), read)).toThrow(/unknown origin/);
});

describe("the supply of keys", () => {
  test("tops up to what is wanted, and replaces a fallback key that is used or a week old", async () => {
    let time = 0;
    const { device, store } = await newDevice({ now: () => time });
    const supply = async (...values) => (await inTx(device, account.replenishKeys, ...values)).unpublished;
    const publish = async () => {
      const offered = [await device.getOneTimeKeys(), await device.getFallbackKey()];
      await inTx(
        device,
        account.confirmPublished,
        offered.flatMap(({ curve25519 }) => Object.values(curve25519)),
      );
    };
    await device.forgetOldFallbackKey();
    expect([await supply(1), await supply(2), await supply(0, "not-used")]).toEqual([1, 2, 3]);
    await publish();
    const { commits } = store;
    await device.generateOneTimeKeys(0);
    expect([await supply(0, "not-used"), await supply(0), store.commits]).toEqual([0, 0, commits]);
    expect(await supply(0, "used")).toBe(1);
    await publish();
    await inTx(device, account.offerFallbackKeyAgain);
    expect(
      await inTx(device, account.withAccount, ({ state }) => state.fallbackKeys.map((key) => key.published)),
    ).toEqual([false, true]);
    await publish();
    time += 7 * 24 * HOUR;
    await inTx(device, account.retireOldFallbackKey);
    expect([await supply(0), await supply(0, "not-used")]).toEqual([0, 1]);
  });

  test("is not made anew when the account's record has gone", async () => {
    const { device, store } = await newDevice();
    await write(store, [[(await recordsOf(store, "account"))[0].key, null]]);
    expect(await codeOfRejection(device.getOneTimeKeys())).toBe("STORE_CORRUPTED");
  });

  test("never skips more than half of the key ids that remain", async () => {
    const device = await open();
    for (let i = 0; i < 2; i++) await inTx(device, account.skipKeyIds, 2 ** 32);
    expect(await inTx(device, account.withAccount, ({ state }) => state.lastKeyId)).toBe(2 ** 31 + 2 ** 30 - 1);
  });
});

describe("Olm sessions", () => {
  async function twoSessions() {
    const [alice, bob] = [await open(), await open()];
    const [aliceKey, bobKey] = [alice.deviceCurve25519Key, bob.deviceCurve25519Key];
    const ids = [];
    for (let i = 0; i < 2; i++) {
      ids.push(await alice.createOutboundSession(bobKey, await oneTimeKey(bob)));
      await bob.receiveMessage(aliceKey, await alice.encryptMessage(bobKey, ids[i], "hello"));
    }
    return { alice, bob, aliceKey, bobKey, ids };
  }

  test("are tried with a message only as far as the steps allow", async () => {
    const { alice, bob, aliceKey, bobKey, ids } = await twoSessions();
    await bob.encryptMessage(aliceKey, ids[0], "lost");
    const message = readMessage(await bob.encryptMessage(aliceKey, ids[0], "second"));
    expect(await codeOfRejection(inTx(alice, receiveMessage, bobKey, message, 3))).toBe("BAD_MESSAGE_MAC");
    expect((await inTx(alice, receiveMessage, bobKey, message, 4)).sessionId).toBe(ids[0]);
    expect(await alice.getSessionIdsForDevice(bobKey)).toEqual(ids);
  });

  test("from another client take their place by time, once", async () => {
    const { alice, bobKey, ids } = await twoSessions();
    const device = await open();
    const bring = async (id, time) =>
      inTx(device, importSession, bobKey, await inTx(alice, (tx) => tx.get(sessionRecordKey(tx, bobKey, id))), time);
    expect([await bring(ids[0], 1), await bring(ids[1], 2), await bring(ids[0], 3)]).toEqual([true, true, false]);
    expect(await device.getSessionIdsForDevice(bobKey)).toEqual([ids[1], ids[0]]);
    expect((await device.encryptMessage(bobKey, ids[0], "more")).type).toBe(0);
  });
});
