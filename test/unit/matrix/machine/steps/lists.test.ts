// When lists are asked for: the specification's "Tracking the device list for a user", and docs/reference/matrix.md.
import { beforeEach, describe, expect, it, vi } from "vitest";
import * as lists from "../../../../../src/matrix/machine/devices/lists.js";
import { owedLists } from "../../../../../src/matrix/machine/devices/query.js";
import { userRecords } from "../../../../../src/matrix/machine/devices/records.js";
import { getUsers, putList, updateDevices } from "../../../../../src/matrix/machine/devices/users.js";
import { quotaLeft, spendQuota } from "../../../../../src/matrix/machine/quotas.js";
import { beginSync } from "../../../../../src/matrix/machine/sync.js";
import { verifyOwnIdentity } from "../../../../../src/matrix/machine/trust/decisions.js";
import { Transaction } from "../../../../../src/storage/transaction.js";
import { ALICE, askedIn, Bench, BOB, CAROL, DAY, deviceOf, HOUR, identityOf, known, listing } from "./support.js";
import { many, MINUTE, signed, START, userOf } from "./support.js";

let bench, phone, fetched;
beforeEach(async () => {
  fetched = [];
  const onUserFetched = async (machine, tx, before, after) => void fetched.push(after.userId);
  [bench, phone] = [await Bench.open({ subjects: [{ onUserFetched }] }), deviceOf()];
});

const due = async () => askedIn(await lists.dueQueries(bench.machine));
const needed = async (refresh) => askedIn(await lists.queryUsers(bench.machine, [BOB], refresh));
const owed = async () =>
  (await bench.owed("device-list")).map(({ userIds, notBefore }) => [...userIds, notBefore - START]);
const outdate = (then = "fetch", userIds = [BOB]) => bench.step(lists.markOutdated, userIds, then);
const doubt = () => bench.step(lists.doubtLists, [BOB]);

describe("tracking", () => {
  it("begins with nothing known of a user, and with any list that the first release had fetched", async () => {
    expect(await bench.user()).toEqual(userOf({ fetched: undefined, trust: { tracked: false } }));
    await bench.put(userRecords, [BOB], userOf());
    expect((await bench.user()).trust.tracked).toBe(true);
  });

  it("owes a query once, which no earlier reply answers", async () => {
    const early = await bench.query([BOB], false);
    await bench.edit(CAROL, {});
    for (let i = 0; i < 2; i++) await lists.trackUsers(bench.machine, [BOB]);
    expect([await lists.trackedUsers(bench.machine), await owed()]).toEqual([[BOB], [[BOB, 0]]]);
    expect((await bench.user()).changes).toBe(1);
    await early.succeeded(listing(BOB, []));
    expect([await owed(), await due()]).toEqual([[[BOB, 0]], [[BOB]]]);
    await bench.list([]);
    expect([await owed(), await needed(), await needed(true)]).toEqual([[], [], [[BOB]]]);
    expect(await owed()).toEqual([]);
  });

  it("begins with a query for a caller, and not with one for a stranger's event", async () => {
    await doubt();
    await (await lists.dueQueries(bench.machine))[0].succeeded(listing(BOB, []));
    expect([await lists.trackedUsers(bench.machine), await outdate(), await owed()]).toEqual([[], [], []]);
    const [request] = await lists.queryUsers(bench.machine, [BOB]);
    expect(request).toMatchObject({ kind: "keys-query", method: "POST", endpoint: "keys/query" });
    expect(request.body).toEqual({ device_keys: { [BOB]: [] } });
    await request.succeeded(listing(BOB, []));
    expect([await outdate("wait"), await owed()]).toEqual([[BOB], []]);
    expect([await outdate("fetch"), await owed()]).toEqual([[BOB], [[BOB, 0]]]);
  });

  it("owes nothing for a user who is not tracked, and changed during the query", async () => {
    const request = await bench.query([BOB], false);
    await outdate();
    await request.succeeded(listing(BOB, []));
    expect(await owed()).toEqual([]);
  });

  it("fetches for a sync those who changed, and later those who left", async () => {
    await bench.list([]);
    await bench.list([], {}, CAROL);
    const news = { toDevice: [], changed: [BOB, "@stranger:test"], left: [CAROL], roomsWithDepartures: [] };
    expect([await beginSync(bench.machine, news), await owed()]).toEqual([[BOB], [[BOB, 0]]]);
    expect(lists.isOutdated(await bench.user(CAROL))).toBe(true);
  });

  it("asks for 250 users at a time", async () => {
    const requests = await lists.queryUsers(bench.machine, many(251, String));
    expect(askedIn(requests).map(({ length }) => length)).toEqual([250, 1]);
  });

  it.each([
    [DAY - 1, []],
    [DAY, [[BOB]]],
    [-DAY, []],
    [-DAY - 1, [[BOB]]],
  ])("refreshes a list %d ms later, by a clock that may be wrong: %j", async (later, expected) => {
    await bench.list([]);
    bench.time += later;
    expect(await needed()).toEqual(expected);
  });

  it("settles what is owed of a list that is current, and of no other", async () => {
    await bench.list([]);
    await bench.transact((tx) => [BOB, CAROL].forEach((userId) => owedLists.owe(tx, userId, null, [userId])));
    await bench.edit(CAROL, { queryFailedAt: START });
    expect([await due(), await owed()]).toEqual([[], [[CAROL, 0]]]);
  });
});

describe("a doubt", () => {
  it("causes a query at once, and then at most one a minute", async () => {
    await bench.list([]);
    await doubt();
    expect([await due(), await owed()]).toEqual([[[BOB]], [[BOB, 0]]]);
    await bench.list([]);
    bench.time += 1000;
    await doubt();
    expect([await owed(), await due()]).toEqual([[[BOB, MINUTE]], []]);
    await doubt();
    await bench.list([]);
    expect(await owed()).toEqual([[BOB, MINUTE]]);
  });

  it("keeps the delay of a list that is owed", async () => {
    await bench.transact((tx) => owedLists.owe(tx, BOB, null, [BOB], START + 5));
    await doubt();
    expect(await owed()).toEqual([[BOB, 5]]);
  });
});

describe("a reply", () => {
  const silence = { failures: { test: {} } };
  const listed = async () => (await bench.user()).devices.map((device) => device.listed);

  it("announces devices that come, go, are signed or renamed, and nothing else", async () => {
    const identity = identityOf();
    const after = async (devices, shown) => (await bench.list(devices, shown), bench.changes.splice(0));
    const [devices, changedIdentity] = [
      { type: "devices", userIds: [BOB] },
      { type: "identity", userId: BOB },
    ];
    const vouched = identity.vouch(phone.keys);
    expect(await after([])).toEqual([]);
    expect(await after([vouched])).toEqual([devices]);
    expect(await after([vouched], { master: identity.master })).toEqual([changedIdentity]);
    expect(await after([vouched], identity)).toEqual([changedIdentity, devices]);
    expect(await after([vouched], identity)).toEqual([]);
    expect(await after([{ ...vouched, unsigned: { device_display_name: "new" } }], identity)).toEqual([devices]);
    expect(await after([], identity)).toEqual([devices]);
    expect(await after([])).toEqual([]);
    expect([(await bench.published()).master, fetched.length]).toEqual([identity.master, 8]);
  });

  it("does not write the signed keys again if they are the same", async () => {
    const version = async () =>
      (await bench.list([phone.keys]), await bench.versions()).filter((key) => /published/.test(key));
    expect(await version()).toEqual(await version());
  });

  it("takes our own keys first, so that a user whom they verify is pinned", async () => {
    const [ours, theirs] = [identityOf(ALICE), identityOf()];
    await bench.list([], identityOf());
    await bench.step(verifyOwnIdentity, ours.masterKey);
    const master = signed(theirs.master, ours.signers.userSigning, ALICE);
    const [a, b] = [listing(ALICE, [], ours), listing(BOB, [], { master })];
    const reply = Object.fromEntries(Object.keys(a).map((name) => [name, { ...a[name], ...b[name] }]));
    await (await bench.query([BOB, ALICE])).succeeded(reply);
    expect(await bench.user()).toMatchObject({ verification: "verified", pinnedMasterKey: theirs.masterKey });
    expect((await bench.list([], identityOf())).pinnedMasterKey).toBe(theirs.masterKey);
  });

  it.each([
    ["leaves the user out", {}, [false, false], 1],
    ["says that their server failed", silence, [true, false], 0],
    ["says so, with an empty list", { ...silence, ...listing(BOB, []) }, [true, false], 0],
  ])("that %s is followed by another query in a minute", async (_, reply, expected, announcements) => {
    await bench.list([phone.keys, deviceOf("GONE").keys]);
    await bench.list([phone.keys]);
    await outdate();
    bench.told();
    await (await bench.query()).succeeded(reply);
    expect([await listed(), bench.told("devices").length, fetched.length]).toEqual([expected, announcements, 2]);
    expect([await owed(), await needed()]).toEqual([[[BOB, MINUTE]], []]);
    bench.time += MINUTE;
    expect(await needed()).toEqual([[BOB]]);
  });

  it("is taken with devices in it even if their server failed, and a silence does not undo it", async () => {
    const [first, second] = [await bench.query(), await bench.query()];
    await first.succeeded({ ...silence, ...listing(BOB, [phone.keys]) });
    await second.succeeded({});
    expect(await listed()).toEqual([true]);
  });

  it("that never comes is counted, and one that is refused keeps the last list", async () => {
    await bench.list([phone.keys]);
    await outdate();
    const request = await bench.query([BOB, CAROL]);
    await request.failed();
    expect(await bench.owed("device-list")).toMatchObject([{ attempts: 1 }]);
    expect([request.blame.isSuspect, askedIn([request.blame.probe])]).toEqual([true, [[ALICE]]]);
    const halves = await request.blame.refused();
    expect([askedIn(halves), await halves[0].blame.refused()]).toEqual([[[BOB], [CAROL]], []]);
    expect([await listed(), bench.warnings()]).toMatchObject([[true], [{ code: "REQUEST_REFUSED", userIds: [BOB] }]]);
  });

  it("has ten devices checked for free, and the rest within 10,000 an hour", async () => {
    await bench.inTx(spendQuota, BOB, "deviceChecks", 9998);
    const junk = (count) => Object.fromEntries(many(count, (i) => [`D${i}`, { count }]));
    const left = () => bench.inTx(quotaLeft, BOB, "deviceChecks");
    await bench.list(junk(3));
    expect(await left()).toBe(2);
    const { refused } = await bench.list(junk(13));
    expect(refused.filter(({ code }) => code === "LIMIT_EXCEEDED")).toEqual([
      { deviceId: "D12", code: "LIMIT_EXCEEDED" },
    ]);
    expect([await left(), await owed()]).toEqual([0, [[BOB, HOUR]]]);
  });
});

describe("stored users", () => {
  it("change only in the devices that are named", async () => {
    await bench.edit(BOB, { devices: [known("A"), known("B")] });
    await bench.step(updateDevices, [{ userId: BOB, deviceId: "B" }], () => ({ resets: 1 }));
    expect((await bench.user()).devices).toEqual([known("A"), known("B", { resets: 1 })]);
  });

  it("stay parsed up to 16 MiB, and the oldest go first", async () => {
    const devices = [known("x".repeat(2 ** 21), { ed25519: "", curve25519: "" })];
    await bench.transact((tx) => many(8, (i) => putList(tx, `${i}`, userOf({ devices }))));
    const opens = vi.spyOn(Transaction.prototype, "open");
    const opened = async (...userIds) => (opens.mockClear(), await bench.step(getUsers, userIds), opens.mock.calls);
    try {
      await opened(...many(7, String));
      expect([(await opened(...many(7, String))).length, (await opened("7")).length]).toEqual([0, 1]);
      const names = async (userId) =>
        (await opened(userId)).map(([, sealed]) => sealed.length > 2 ** 20).filter(Boolean);
      expect([await names("1"), await names("0")]).toEqual([[], [true]]);
    } finally {
      opens.mockRestore();
    }
  });
});
