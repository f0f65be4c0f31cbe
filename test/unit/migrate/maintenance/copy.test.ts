import { MemoryStore, OlmDevice } from "olm-ts/device";
import { changePickleKey, copyDevice } from "olm-ts/migrate";
import { beforeEach, describe, expect, it } from "vitest";
import { Database } from "../../../../src/storage/database.js";
import { jsonRecords } from "../../../../src/storage/record-type.js";
import { write } from "../../../support/device.mjs";
import { contentsOf, NEW_KEY, refused } from "../../../support/migrate/clients.js";
import { atEveryCommit, expectReleasedDevice, faultAt, FAULTS, OLD_KEY, released, runs } from "./support.js";
import { storeWith, valuesOf } from "./support.js";

/** A kind that no release knows, with enough records for two pages. */
const notes = jsonRecords("notes");
const NOTE_IDS = Array.from({ length: 300 }, (_, i) => String(i));
const RECORDS = Object.keys(released.records).length - 1 + NOTE_IDS.length;

async function withDatabase({ store, pickleKey }, work) {
  const database = await Database.open(store, pickleKey);
  return database.transact(work).finally(() => database.close());
}

async function newPlaces() {
  const from = { store: await storeWith(released.records), pickleKey: OLD_KEY };
  await withDatabase(from, (tx) => NOTE_IDS.forEach((id) => tx.put(tx.key(notes, id), id)));
  return { from, to: { store: new MemoryStore(), pickleKey: NEW_KEY } };
}

async function expectWhole(place) {
  await expectReleasedDevice(place);
  expect(await withDatabase(place, (tx) => tx.getMany(NOTE_IDS.map((id) => tx.key(notes, id))))).toEqual(NOTE_IDS);
}

const through = (wrap, place) => ({ ...place, store: wrap(place.store) });
const send = (device) => device.encryptGroupMessage(released.megolm.outboundId, "text");

let from, to;
beforeEach(async () => ({ from, to } = await newPlaces()));

it("moves every record, of known kinds or not, and the old store then refuses everything", async () => {
  const progress = [];
  expect(await copyDevice(from, to, { onProgress: (counts) => progress.push(counts) })).toEqual({ records: RECORDS });
  expect(progress.at(-1)).toEqual({ copied: RECORDS, checked: RECORDS });
  await expectWhole(to);
  await refused(OlmDevice.open(from), "STORE_MOVED", /another store/);
  await refused(changePickleKey(from, "other"), "STORE_MOVED");
  await refused(copyDevice(from, { ...to, store: new MemoryStore() }), "STORE_MOVED");
});

it("stops a device that is open on the old store, from the first batch on", async () => {
  const device = await OlmDevice.open(from);
  await send(device);
  const during = [];
  await copyDevice(from, to, { onProgress: () => during.push(send(device).catch((error) => error.code)) });
  expect(await during[0]).toBe("INVALID_STATE");
  expect(await Promise.all(during)).toSatisfy((codes) => codes.every((code) => /INVALID_STATE|STORE_MOVED/.test(code)));
  await refused(send(device), "STORE_MOVED");
});

it("loses no write that was under way as the copy began", async () => {
  let copied;
  const commit = async (change) => (await (copied ??= copyDevice(from, to)), from.store.commit(change));
  const { store } = from;
  const slow = { get: (keys) => store.get(keys), list: (...page) => store.list(...page), commit };
  await refused(send(await OlmDevice.open({ ...from, store: slow })), "STORE_MOVED");
  await expectWhole(to);
});

it("seals the copy under a key that the old header does not give", async () => {
  const { header } = await valuesOf(from.store);
  await copyDevice(from, to);
  await write(to.store, [["header", header]]);
  await refused(OlmDevice.open({ ...to, pickleKey: OLD_KEY }), "STORE_CORRUPTED");
});

it("moves a device back into the store that it left, with nothing of its earlier stay", async () => {
  await copyDevice(from, to);
  await withDatabase(to, (tx) => tx.delete(tx.key(notes, "0")));
  expect(await copyDevice(to, from)).toEqual({ records: RECORDS - 1 });
  await expectReleasedDevice(from);
  await refused(OlmDevice.open(to), "STORE_MOVED");
});

it("carries a damaged record as it is, and says so", async () => {
  const name = Object.keys(released.records).find((key) => key.startsWith("handshake/"));
  await write(from.store, [[name, Uint8Array.of(1, 2, 3)]]);
  const warnings = [];
  await copyDevice(from, to, { onWarning: (warning) => warnings.push(warning) });
  expect(warnings).toEqual([{ code: "STORE_CORRUPTED", message: expect.stringContaining(name) }]);
  expect((await valuesOf(to.store))[name]).toEqual(Uint8Array.of(1, 2, 3));
  await expectWhole(to);
});

describe("refuses, and writes nothing", () => {
  const another = async () => void (await OlmDevice.open(to));
  it.each([
    ["a wrong key", () => (from.pickleKey = "wrong"), "BAD_PICKLE_KEY"],
    ["an empty new key", () => (to.pickleKey = ""), "INVALID_ARGUMENT"],
    ["an empty source", () => (from.store = new MemoryStore()), "UNKNOWN_SOURCE"],
    ["a target with another device", another, "ACCOUNT_MISMATCH"],
    ["a target under another key", () => another().then(() => (to.pickleKey = "other")), "ACCOUNT_MISMATCH"],
    ["a target with records and no header", () => write(to.store, [["a", Uint8Array.of(1)]]), "STORE_CORRUPTED"],
    ["the same store", () => (to = from), "ACCOUNT_MISMATCH"],
  ])("%s", async (_, arrange, code) => {
    await arrange();
    const contents = () => Promise.all([from.store, to.store].map(contentsOf));
    const before = await contents();
    await refused(copyDevice(from, to), code);
    expect(await contents()).toEqual(before);
  });
});

describe("lets the old store run again", () => {
  const altering = (change) => ({
    get: (keys) => to.store.get(keys),
    list: (...page) => to.store.list(...page),
    commit: ({ conditions, writes }) => to.store.commit({ conditions, writes: new Map([...writes].flatMap(change)) }),
  });
  const flipped = (value) => value.map((byte, i) => (i === value.length - 1 ? byte ^ 1 : byte));

  it.each([
    ["drops a record", ([key, value]) => (key === "account" ? [] : [[key, value]]), "STORE_FAILED"],
    ["alters a record", ([key, value]) => [[key, key === "account" ? flipped(value) : value]], "STORE_FAILED"],
    ["adds a record", (entry) => [entry, ["stray", Uint8Array.of(1)]], "STORE_FAILED"],
    ["alters the header", ([key, value]) => [[key, key === "header" ? flipped(value) : value]], "STORE_CORRUPTED"],
  ])("if the target %s", async (_, change, code) => {
    await refused(copyDevice(from, { ...to, store: altering(change) }), code);
    expect(await runs(to)).toBe(false);
    await expectWhole(from);
  });

  it("if it is aborted, also for a device that is open", async () => {
    const [device, controller] = [await OlmDevice.open(from), new AbortController()];
    await refused(copyDevice(from, to, { signal: controller.signal, onProgress: () => controller.abort() }), "ABORTED");
    await send(device);
    await refused(OlmDevice.open(to), "INVALID_STATE", /copy into/);
    await refused(copyDevice(to, { ...to, store: new MemoryStore() }), "INVALID_STATE");
  });
});

it.each(FAULTS)("when %s any commit, never leaves two stores that run, and can be repeated", async (fault) => {
  const commits = await atEveryCommit(fault, async (wrap, settle) => {
    const { from, to } = await newPlaces();
    await settle(copyDevice(through(wrap, from), through(wrap, to)));
    expect((await runs(from)) && (await runs(to))).toBe(false);
    expect(await copyDevice(from, to)).toEqual({ records: RECORDS });
    await refused(OlmDevice.open(from), "STORE_MOVED");
    await expectWhole(to);
  });
  // Two marks in each store, and two pages.
  expect(commits).toBe(6);
});

it("after a kill at any commit, a run to another store leaves exactly one that runs", () =>
  atEveryCommit("killed after", async (wrap, settle) => {
    const { from, to } = await newPlaces();
    const other = { ...to, store: new MemoryStore() };
    await settle(copyDevice(through(wrap, from), through(wrap, to)));
    const outcomes = await Promise.allSettled([copyDevice(from, other)]);
    outcomes.push(...(await Promise.allSettled([copyDevice(from, to)])));
    expect(outcomes.map(({ reason }) => reason?.code).sort()).toEqual(["STORE_MOVED", undefined]);
    expect([await runs(from), await runs(other), await runs(to)]).toEqual([
      false,
      ...outcomes.map(({ status }) => status === "fulfilled"),
    ]);
  }));

it("a second run takes over from one that is under way", async () => {
  const other = { ...to, store: new MemoryStore() };
  const { store } = to;
  let second;
  const list = async (...page) => (await second, store.list(...page));
  const slow = { get: (keys) => store.get(keys), list, commit: (change) => store.commit(change) };
  const onProgress = () => (second ??= copyDevice(from, other));
  await refused(copyDevice(from, { ...to, store: slow }, { onProgress }), "STORE_BUSY");
  expect([await runs(from), await runs(to)]).toEqual([false, false]);
  await expectWhole(other);
});

it("marks both stores with a version that every release before this one refuses as too new", async () => {
  const { wrap } = faultAt(2, "killed before");
  await refused(copyDevice(through(wrap, from), through(wrap, to)), "STORE_OUTCOME_UNKNOWN");
  const firstByte = async ({ store }) => (await valuesOf(store)).header[0];
  expect([await firstByte(from), await firstByte(to)]).toEqual([255, 255]);
  await copyDevice(from, to);
  expect([await firstByte(from), await firstByte(to)]).toEqual([255, 1]);
});
