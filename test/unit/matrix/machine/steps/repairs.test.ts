// Owed Olm messages, and the specification's "Recovering from undecryptable messages".
import { beforeEach, describe, expect, it } from "vitest";
import { dueMessages } from "../../../../../src/matrix/machine/olm/outbox.js";
import { dueOlmWork, noteWedged, oweOlmMessage } from "../../../../../src/matrix/machine/olm/owed-messages.js";
import { ownerRecords, wedgedRecord } from "../../../../../src/matrix/machine/olm/records.js";
import { spendQuota } from "../../../../../src/matrix/machine/quotas.js";
import { Bench, createSession, BOB, claimReply, deviceOf, HOUR, many, namedIn, START } from "./support.js";

let bench, phone;
beforeEach(async () => {
  [bench, phone] = [await Bench.open(), deviceOf()];
  await bench.list([phone.keys]);
});

const message = (facts) => ({ userId: BOB, deviceId: "PHONE", type: "t", content: {}, ...facts });
const owe = (facts) => bench.inTx(oweOlmMessage, message(facts));
const wedge = async (key = phone.curve25519) => bench.inTx(noteWedged, await bench.user(), key);
const work = () => dueOlmWork(bench.machine);
const state = async () => [
  (await bench.owed("olm-message")).map(({ attempts }) => attempts),
  (await dueMessages(bench.machine)).map(namedIn),
];
const withSession = () => bench.inTx(createSession, phone, phone.oneTimeKey());

describe("an owed Olm message", () => {
  it("goes at once on a session that there is, each on its own", async () => {
    await withSession();
    await owe();
    await owe();
    expect(await bench.owed("olm-message")).toMatchObject([{ userIds: [BOB] }, {}]);
    expect([await work(), await state()]).toEqual([[], [[], [["PHONE"], ["PHONE"]]]]);
  });

  it("follows a claim, which is no repair, and is put off for a device that had no key", async () => {
    await bench.list([phone.keys, deviceOf("KEYLESS").keys]);
    await owe();
    await owe({ deviceId: "KEYLESS" });
    await (await work())[0].succeeded(claimReply(phone));
    expect([await state(), (await bench.user()).devices[0].resets]).toEqual([[[1], [["PHONE"]]], 0]);
  });

  it.each([
    ["is not verified and must be", () => owe({ onlyIfVerified: true })],
    ["is not in a current list", () => owe({ deviceId: "NONE" })],
    ["lists another's key", () => bench.put(ownerRecords, [phone.curve25519], "another").then(owe)],
  ])("is dropped and reported if the device %s", async (_, arrange) => {
    await withSession();
    await arrange();
    expect([await work(), await state()]).toEqual([[], [[], []]]);
    expect(bench.warnings()).toMatchObject([{ code: "GAVE_UP", userIds: [BOB] }]);
  });

  it("waits while the list is outdated", async () => {
    await bench.edit(BOB, { changes: 1 });
    await owe({ deviceId: "NEW" });
    expect([await work(), await state()]).toEqual([[], [[1], []]]);
  });

  it("has its claim suspected, and its list doubted, after three failures", async () => {
    await owe();
    const outcomes = [];
    for (let i = 0; i < 4; i++) {
      if (i === 3) await owe();
      const [request] = await work();
      await request.succeeded({});
      outcomes.push([request.blame.isSuspect, (await bench.owed("device-list")).length]);
      bench.time += 1000;
    }
    expect(outcomes).toEqual([
      [false, 0],
      [false, 0],
      [false, 1],
      [true, 1],
    ]);
  });

  it("is one of 1,000 that are looked at in a flush", async () => {
    await bench.transact((tx) => many(1001, () => oweOlmMessage(tx, message({ deviceId: "NONE" }))));
    await work();
    expect(await bench.owed("olm-message")).toHaveLength(1);
  });
});

describe("a repair", () => {
  it("is owed once for each device, until it is delivered, and the next waits for an hour", async () => {
    const tablet = deviceOf("TABLET");
    await bench.list([phone.keys, tablet.keys]);
    await withSession();
    await wedge();
    await (await work())[0].failed();
    await wedge();
    expect(await state()).toEqual([[1], []]);
    await (await work())[0].succeeded(claimReply(phone));
    await wedge();
    expect(await state()).toEqual([[], [["PHONE"]]]);
    expect((await bench.user()).devices[0]).toMatchObject({ resets: 1, repairedAt: START });

    await (await dueMessages(bench.machine))[0].succeeded({});
    bench.time += 5;
    await wedge();
    bench.time += 5;
    await wedge(tablet.curve25519);
    expect((await bench.owed("olm-message")).map(({ notBefore }) => notBefore - START)).toEqual([HOUR, 10]);
  });

  it("waits for the device to be listed, for the latest sixteen keys of a user", async () => {
    const tablet = deviceOf("TABLET");
    const keys = async () => (await bench.user()).trust.wedgedKeys;
    for (const key of ["a", "b", "a"]) await wedge(key);
    expect(await keys()).toEqual(["b", "a"]);
    for (const key of [...many(14, String), tablet.curve25519]) await wedge(key);
    await bench.list([phone.keys, tablet.keys]);
    expect([await keys(), (await work()).map(namedIn)]).toEqual([["a", ...many(14, String)], [["TABLET"]]]);
  });

  it("is one of 100 an hour for a user", async () => {
    const tablet = deviceOf("TABLET");
    await bench.list([phone.keys, tablet.keys]);
    await bench.inTx(spendQuota, BOB, "repairs", 99);
    for (const { curve25519 } of [phone, tablet]) await wedge(curve25519);
    expect((await work()).map(namedIn)).toEqual([["PHONE"]]);
  });

  it("is taken over once from the first release", async () => {
    await bench.put(wedgedRecord, [], [{ userId: BOB, deviceId: "PHONE" }]);
    expect([(await work()).map(namedIn), await bench.get(wedgedRecord)]).toEqual([[["PHONE"]], undefined]);
  });
});
