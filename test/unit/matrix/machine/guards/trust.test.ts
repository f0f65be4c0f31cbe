// Checks on what is trusted, sent and backed up, in cases that a whole conversation seldom reaches.
import { createHmac } from "node:crypto";
import { InboundGroupSession, OutboundGroupSession, PkDecryption } from "olm-ts";
import { describe, expect, it, vi } from "vitest";
import { roomKeyRecordKey } from "../../../../../src/device/megolm/room-keys.js";
import { Driver } from "../../../../../src/matrix/client/driver.js";
import { roomDefaultsIn } from "../../../../../src/matrix/client/room-events.js";
import { Dialog } from "../../../../../src/matrix/client/verification/dialog.js";
import { withProvedMark, withRoomTag } from "../../../../../src/matrix/formats/backup/room-tag.js";
import { importBackedUpKeys } from "../../../../../src/matrix/machine/backup/restore.js";
import { backupQueue, enableBackup } from "../../../../../src/matrix/machine/backup/target.js";
import { nextUpload } from "../../../../../src/matrix/machine/backup/upload.js";
import { outbox } from "../../../../../src/matrix/machine/olm/outbox.js";
import { noteOwnListing, ownDeviceKeys } from "../../../../../src/matrix/machine/own-keys/own-device.js";
import { levelOf } from "../../../../../src/matrix/machine/rooms/senders.js";
import { secretSharing } from "../../../../../src/matrix/machine/secrets/subject.js";
import { markVerified } from "../../../../../src/matrix/machine/trust/verified.js";
import { verificationsOf } from "../../../../../src/matrix/machine/verification/verifications.js";
import { collect } from "../../../../support/device.mjs";
import { ALICE, Bench, BOB, CAROL, deviceOf, identityOf, MEGOLM, ROOM, userOf } from "../steps/support.js";

const KEY = "A".repeat(43);

describe("an enabled backup", () => {
  async function setUp() {
    const [bench, group] = [await Bench.open({ subjects: [backupQueue] }), OutboundGroupSession.create()];
    const target = { version: "2", publicKey: PkDecryption.create().publicKey };
    await bench.inTx(enableBackup, target);
    expect(await nextUpload(bench.machine)).toBeUndefined();
    const session_key = InboundGroupSession.fromSessionKey(group.sessionKey()).exportAt(0);
    return {
      ...{ bench, target },
      entry: { algorithm: MEGOLM, room_id: ROOM, sender_key: KEY, session_id: group.id, session_key },
      add: (origin) => bench.device.addInboundGroupSession(ROOM, KEY, group.id, session_key, {}, { origin }),
      uploaded: async () => (await nextUpload(bench.machine))?.body.rooms[ROOM].sessions[group.id],
    };
  }

  it.each([
    ["itself", {}, false],
    ["an earlier version", { version: "1" }, true],
    ["an earlier backup of the same name", { publicKey: KEY }, true],
  ])("is owed a restored key only if it came from another: %s", async (_, change, isOwed) => {
    const { bench, target, entry, uploaded } = await setUp();
    expect((await importBackedUpKeys(bench.machine, [entry], { ...target, ...change })).added).toBe(1);
    expect((await uploaded()) !== undefined).toBe(isOwed);
  });

  it("is not sent a key of Megolm version 2, which an export names as such", async () => {
    const { bench, entry, add, uploaded } = await setUp();
    await add("file");
    await bench.transact(async (tx) => {
      const record = roomKeyRecordKey(tx, ROOM, entry.session_id);
      const key = await tx.get(record);
      tx.put(record, { ...key, state: { ...key.state, version: 2 } });
    });
    expect(await uploaded()).toBeUndefined();
    expect(await collect(bench.device.exportRoomKeys())).toMatchObject([{ algorithm: "m.megolm.v2.aes-sha2" }]);
  });

  it.each([
    ["forwarded", 1],
    ["file", 0],
  ])("is told of a %s key without a chain that it was forwarded %i times", async (origin, count) => {
    const { add, uploaded } = await setUp();
    await add(origin);
    expect((await uploaded()).forwarded_count).toBe(count);
  });
});

it("tags a backup entry with its room only if its key may be shared", () => {
  const key = { room_id: ROOM, session_key: "a session key" };
  const tag = createHmac("sha256", key.session_key).update(`olm-ts.shared_in|${ROOM}`).digest("base64").slice(0, -1);
  const tagged = withRoomTag({ ...key, shared_history: true });
  expect([tagged["olm-ts.shared_in"], withRoomTag(key)]).toEqual([tag, key]);
  const changes = [{}, { session_key: 1 }, { room_id: undefined }, { room_id: "!b" }, { "olm-ts.shared_in": [tag] }];
  const marks = changes.map((change) => withProvedMark({ ...tagged, ...change }).shared_history);
  expect([marks, withProvedMark(key)]).toEqual([[true, false, false, false, false], key]);
});

it.each([
  [false, false, true],
  [false, true, true],
  [true, false, false],
  [true, true, true],
])(
  "with asksOnlyTrustingDevices %s, and our master key proved: %s, asks for the secrets: %s",
  async (asksOnlyTrustingDevices, isProved, asks) => {
    const bench = await Bench.open({ policy: { asksOnlyTrustingDevices }, subjects: [secretSharing] });
    const [laptop, identity] = [deviceOf("LAPTOP", ALICE), identityOf(ALICE)];
    await bench.list([laptop.keys], identity, ALICE);
    const masterKey = isProved ? identity.masterKey : undefined;
    const keys = { userId: ALICE, deviceId: "LAPTOP", deviceKey: laptop.ed25519, masterKey };
    expect(await bench.step(markVerified, keys)).toBe(true);
    expect((await outbox.list(bench.machine)).length > 0).toBe(asks);
  },
);

it.each([
  ["checked", ["verified"]],
  ["done", []],
])("stores a flow's keys once, so that a later withdrawal stands: %s", async (phase, marks) => {
  const [bench, phone] = [await Bench.open(), deviceOf()];
  await bench.list([phone.keys]);
  const verifications = verificationsOf(bench.machine);
  const verified = { userId: BOB, deviceId: "PHONE", deviceKey: phone.ed25519 };
  vi.spyOn(verifications.flows, "all").mockReturnValue([{ phase, verified, expire: () => [], finish: () => [] }]);
  await verifications.advance();
  expect((await bench.user()).trust.marks.map(({ trust }) => trust)).toEqual(marks);
});

it.each([
  ["its own", false, 1],
  ["no later", true, 0],
])("lets a yes confirm %s question", async (_, isLate, confirmations) => {
  const [answers, wakers] = [[], []];
  const settle = () => new Promise(setImmediate);
  const flow = { phase: "ready", method: { stage: "scanned" }, confirm: vi.fn(() => []) };
  const prompts = { confirmScan: () => new Promise((resolve) => answers.push(resolve)) };
  void new Dialog(flow, prompts, { nextChange: () => new Promise((resolve) => wakers.push(resolve)) }).run();
  await settle();
  if (isLate) flow.method = { stage: "comparing" };
  wakers[0]();
  await settle();
  answers[0](true);
  await settle();
  expect(flow.confirm).toHaveBeenCalledTimes(confirmations);
});

it("adopts the device keys that a list shows for us only if we signed them", async () => {
  const bench = await Bench.open();
  const ours = await bench.inTx(ownDeviceKeys);
  const show = async (keys) => {
    await bench.step(noteOwnListing, await bench.user(ALICE), { devices: [{ deviceId: "OWN", keys }] });
    return bench.inTx(ownDeviceKeys);
  };
  const signed = await bench.machine.sign({ ...ours, signatures: {}, extra: 1 });
  expect([await show({ ...signed, extra: 2 }), await show(signed)]).toEqual([ours, signed]);
});

it("takes only M_NOT_FOUND to mean that the server has no such thing", async () => {
  const find = (error) => new Driver({}, () => Promise.reject(error)).find("thing").catch(() => "thrown");
  const errors = [{ errcode: "M_NOT_FOUND" }, { errcode: "M_UNRECOGNIZED", status: 404 }, { status: 404 }];
  expect(await Promise.all(errors.map(find))).toEqual([undefined, "thrown", "thrown"]);
});

it("gives an unknown device none of its user's trust", () => {
  expect(levelOf(userOf({ verification: "verified" }), undefined)).toBe("unknown");
});

it("lets only the bridges that were named carry other users' events", () => {
  expect([BOB, CAROL].map(roomDefaultsIn({ bridges: [BOB] }).mayCarryOthers)).toEqual([true, false]);
});
