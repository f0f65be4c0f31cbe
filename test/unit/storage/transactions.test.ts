// What the layers above rely on, below any device.
import { MemoryStore } from "olm-ts/device";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { OlmError } from "../../../src/errors.js";
import { Database } from "../../../src/storage/database.js";
import { jsonRecords } from "../../../src/storage/record-type.js";
import { headerKeyOf, Sealer } from "../../../src/storage/seal.js";
import { SharedCommits } from "../../../src/storage/shared-commits.js";
import { checkStore, commitRecords, getRecords, listRecords } from "../../../src/storage/store-calls.js";
import { codeOfRejection, collect, HookedStore, recordsOf, rejection, write } from "../../support/device.mjs";

const notes = jsonRecords("note");
const attempt = (work) => rejection((async () => work())());
let store, database, trips;
const put = (id, value, into = database) => into.transact((tx) => tx.put(tx.key(notes, id), value));
const get = (id) => database.transact((tx) => tx.get(tx.key(notes, id)));

beforeEach(async () => {
  [store, trips] = [new HookedStore(), []];
  database = await Database.open(store, "key");
  await put("a", 1);
  store.onGet = (get, keys) => (trips.push(keys.length), get());
});
afterEach(() => vi.restoreAllMocks());

describe("a transaction", () => {
  it("reads each record and the header once, and never one that it has written", async () => {
    const { commits } = store;
    expect([await get("a"), trips.splice(0), store.commits]).toEqual([1, [2], commits]);
    await database.transact(async (tx) => {
      const [a, b, c] = ["a", "b", "c"].map((id) => tx.key(notes, id));
      await tx.get(a);
      tx.put(b, 2);
      await tx.getMany([a, b, c]);
      await tx.load([a]);
    });
    expect(trips).toEqual([2, 1]);
    expect((await recordsOf(store, "header"))[0].version).toBe("1");
  });

  it("refuses to give a record that was not loaded", async () => {
    expect(await codeOfRejection(database.transact((tx) => tx.peek(tx.key(notes, "a"))))).toBe("INVALID_STATE");
  });

  it("runs again if what it read in two trips did not hold at one instant, and keeps the first of two loads", async () => {
    const other = await Database.open(store.inner, "key");
    const seen = [];
    await database.transact(async (tx) => {
      const key = tx.key(notes, "a");
      let late;
      if (seen.length === 0) {
        const first = tx.load([key]);
        store.onGet = async (get) => ((store.onGet = (usual) => usual()), await first, await put("a", 2, other), get());
        late = tx.load([key]);
      }
      await late;
      seen.push(await tx.get(key));
    });
    expect(seen).toEqual([1, 2]);
  });

  it("takes back only the writes and effects of a savepoint that throws", async () => {
    const effects = [];
    await database.transact(async (tx) => {
      const [a, b] = ["a", "b"].map((id) => tx.key(notes, id));
      const failing = (work) =>
        tx.savepoint(async () => (await work(), Promise.reject(new Error("no")))).catch(() => {});
      tx.put(b, "kept");
      await failing(async () => {
        await tx.savepoint(async () => tx.put(a, "inner"));
        tx.put(b, "first");
        tx.delete(b);
        tx.afterCommit(() => effects.push("taken back"));
      });
      tx.afterCommit(() => effects.push("kept"));
    });
    expect([await get("a"), await get("b"), effects]).toEqual([1, "kept", ["kept"]]);
  });

  it("stops at once when the store has lost its header, even if the work catches that", async () => {
    await write(store, [["header", null]]);
    const codes = [];
    const work = (tx) => tx.get(tx.key(notes, "a")).catch((error) => codes.push(error.code));
    expect([await codeOfRejection(database.transact(work)), codes]).toEqual(["ACCOUNT_MISMATCH", ["STORE_BUSY"]]);
  });

  it("writes nothing, even unread, to a store that has lost its header", async () => {
    await write(store, [["header", null]]);
    expect(await codeOfRejection(put("b", 1))).toBe("ACCOUNT_MISMATCH");
  });

  it("gives up after 250 conflicts, having waited at random for up to 32 ms from the third on", async () => {
    const delays = [];
    const patient = await Database.open(store, "key", { random: (length) => new Uint8Array(length).fill(128) });
    vi.spyOn(globalThis, "setTimeout").mockImplementation((callback, delay) => (delays.push(delay), callback()));
    store.onCommit = () => ({ ok: false });
    expect(await codeOfRejection(put("a", 2, patient))).toBe("STORE_BUSY");
    expect([delays.length, delays.slice(0, 2), delays.at(-1)]).toEqual([248, [1, 1.5], 16]);
  });

  it.each([NaN, "1", 2 ** 53])("refuses a clock that says %j", async (time) => {
    const wrong = await Database.open(store, "key", { now: () => time });
    expect(await codeOfRejection(wrong.transact((tx) => tx.now()))).toBe("INVALID_ARGUMENT");
  });
});

describe("records", () => {
  it("of different ids have different names, and hold any text", async () => {
    const names = await database.transact((tx) =>
      [["a", "b"], ["a b"], ["ab"], ["a 1 b"]].map((ids) => tx.key(notes, ...ids).name),
    );
    expect(new Set(names).size).toBe(4);
    await put("a", "\x80");
    expect(await get("a")).toBe("\x80");
  });

  it.each([
    ["is empty", () => new Uint8Array(0)],
    ["has the format 0", (value) => value.fill(0, 0, 1)],
    ["is cut short", (value) => value.subarray(0, 25)],
  ])("are damaged if one %s, which ends a scan that does not ask to be told", async (_, damage) => {
    const [{ key, value }] = await recordsOf(store, "json/");
    await write(store, [[key, damage(value)]]);
    expect(await codeOfRejection(get("a"))).toBe("STORE_CORRUPTED");
    expect(await codeOfRejection(collect(database.scan(notes)))).toBe("STORE_CORRUPTED");
    const [header] = await recordsOf(store, "header");
    await write(store, [["header", damage(header.value)]]);
    expect(await codeOfRejection(Database.open(store, "key"))).toBe("STORE_CORRUPTED");
  });

  it("take up to 16 MiB", async () => {
    const blobs = { prefix: "blob/", write: (length) => new Uint8Array(length) };
    const putBlob = (length) => database.transact((tx) => tx.put(tx.key(blobs, "a"), length));
    expect((await rejection(putBlob(2 ** 24 - 40))).message).toMatch(/16777216/);
  });

  it("are not opened under a header that holds too little", async () => {
    const key = headerKeyOf(Buffer.from("key"));
    const sealer = Sealer.create((length) => new Uint8Array(length === 64 ? 63 : length));
    await write(store, [["header", sealer.header(key)]]);
    expect(await codeOfRejection(Database.open(store, "key"))).toBe("STORE_CORRUPTED");
  });

  it("that do not parse are damaged, and their text is not quoted", async () => {
    await database.transact((tx) => tx.put(tx.key({ ...notes, write: () => "{secret" }, "a"), 0));
    expect((await rejection(get("a"))).message).toMatch(/^The record "json\/note\/[^"]*" is damaged/);
  });
});

it("calls that wait side by side share a commit, 100 at most, unless another call is between them", async () => {
  const batches = [];
  const shared = new SharedCommits(
    database,
    async (tx, items) => (batches.push(items.length), items.filter(Number.isFinite)),
  );
  const add = (length) => Array.from({ length }, (_, i) => shared.add(i));
  await Promise.all([...add(101), database.transact(() => {}, "bulk"), ...add(1), get("a"), ...add(1)]);
  await Promise.all(add(1));
  expect(batches).toEqual([100, 2, 1, 1]);
  expect(await codeOfRejection(shared.add(NaN))).toBe("INVALID_STATE");
  const [waiting, closing] = [shared.add(1), database.close()];
  expect([await codeOfRejection(shared.add(2)), await waiting, await closing]).toEqual(["DEVICE_CLOSED", 1, undefined]);
});

describe("a store of the user's own", () => {
  const failing = (error) => ({ commit: () => Promise.reject(error) });

  it.each(["STORE_BUSY", "STORE_FAILED", "STORE_CORRUPTED", "STORE_FORMAT_TOO_NEW", "INVALID_ARGUMENT"])(
    "promises by %s that it wrote nothing, only in an OlmError of some copy of this package",
    async (code) => {
      const cause = { name: "OlmError", code, message: "its own" };
      expect(await rejection(commitRecords(failing(cause), {}))).toMatchObject({ code, cause });
      for (const other of [{ ...cause, name: "Error" }, null, new OlmError("BAD_JSON", "other")]) {
        expect(await rejection(commitRecords(failing(other), {}))).toMatchObject({
          code: "STORE_OUTCOME_UNKNOWN",
          cause: other,
        });
      }
    },
  );

  it("must have all three methods, and answer for every key", async () => {
    const { get, list } = new MemoryStore();
    expect((await attempt(() => checkStore({ get, list }))).code).toBe("INVALID_ARGUMENT");
    const swapped = { get: async () => [undefined, { key: "a", value: new Uint8Array(1), version: "1" }] };
    expect((await rejection(getRecords(swapped, ["a", "b"]))).message).toMatch(/^The store's get must answer/);
    expect(await rejection(listRecords({ list: () => Promise.reject("cause") }, "", {}))).toMatchObject({
      code: "STORE_FAILED",
      cause: "cause",
    });
  });
});
