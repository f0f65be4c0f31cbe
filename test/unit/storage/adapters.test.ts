// What the adapters share. test/suites/stores has the contract that each must keep.
import "fake-indexeddb/auto";
import { MemoryStore } from "olm-ts/device";
import { IndexedDbStore } from "olm-ts/stores/indexeddb";
import { describe, expect, it, vi } from "vitest";
import { busyTimeoutOf, checkLayout, namespaceOf, recordOf, storeError } from "../../../src/storage/adapters/common.js";
import { SortedKeys } from "../../../src/storage/adapters/sorted-keys.js";
import { rejection, write } from "../../support/device.mjs";

const faultOf = async (work) => {
  const { code, message } = await rejection((async () => work())());
  return `${code}: ${message}`;
};
const row = { key: "a", version: "1", value: Uint8Array.of(1) };

it.each([
  [/^INVALID_ARGUMENT: options.namespace/, () => namespaceOf({ namespace: 1 })],
  [/^INVALID_ARGUMENT: A store namespace must be 0 to 512/, () => namespaceOf({ namespace: "x".repeat(513) })],
  ...[0, 1.5, 2 ** 31].map((busyTimeout) => [/^INVALID_ARGUMENT: busyTimeout/, () => busyTimeoutOf({ busyTimeout })]),
  ...["key", "version", "value"].map((name) => [/^STORE_CORRUPTED/, () => recordOf({ ...row, [name]: 1 })]),
  [/^STORE_FORMAT_TOO_NEW/, () => checkLayout([{ version: "2" }])],
  [/^STORE_CORRUPTED/, () => checkLayout([{ version: "0" }])],
  [/^STORE_CORRUPTED/, () => checkLayout([{ version: "1" }, { version: "1" }])],
])("refuses an option or a row with %s", async (pattern, work) => {
  expect(await faultOf(work)).toMatch(pattern);
});

it("takes options at their limits, and has their defaults", () => {
  expect([namespaceOf({}), namespaceOf({ namespace: "x".repeat(512) }).length]).toEqual(["", 512]);
  expect([undefined, 1, 2 ** 31 - 1].map((busyTimeout) => busyTimeoutOf({ busyTimeout }))).toEqual([
    10_000,
    1,
    2 ** 31 - 1,
  ]);
  expect(checkLayout([{ version: "1" }])).toBeUndefined();
});

it.each([
  ["STORE_BUSY", { message: "text", code: "CODE" }, /^SQLite is locked.*nothing was written: text$/],
  ["STORE_CORRUPTED", { message: "", code: "CODE" }, /damaged.*: CODE$/],
  ["STORE_FAILED", { message: 1, code: "CODE" }, /failed, and nothing was written: CODE$/],
  ["STORE_OUTCOME_UNKNOWN", "plain", /may or may not.*: plain$/],
])("passes a driver's error on as %s", (code, cause, message) => {
  expect(storeError(code, "SQLite", cause)).toMatchObject({ code, cause, message: expect.stringMatching(message) });
});

describe.each([
  ["MemoryStore", () => new MemoryStore()],
  ["IndexedDbStore", () => IndexedDbStore.open(crypto.randomUUID())],
])("%s", (_, open) => {
  it("names the argument that it refuses", async () => {
    const store = await open();
    const commit = (conditions, writes) => () =>
      store.commit({ conditions: new Map(conditions), writes: new Map(writes) });
    expect(await faultOf(() => store.get([""]))).toMatch(/store key must be 1 to 1024/);
    expect(await faultOf(() => store.list("é", { limit: 1 }))).toMatch(/store prefix/);
    expect(await faultOf(() => store.list("", { limit: 0 }))).toMatch(/limit/);
    expect(await faultOf(commit([["a", "1".repeat(1025)]], []))).toMatch(/store version/);
    expect(await faultOf(commit([], [["a", "text"]]))).toMatch(/store value/);
  });

  it("lists a key once however often it is written, and hands out copies", async () => {
    const store = await open();
    for (const value of [row.value, null, row.value, row.value])
      await write(store, [
        ["a", value],
        ["b", row.value],
      ]);
    (await store.get(["a"]))[0].value.fill(0);
    expect(await store.list("", { limit: 2 })).toMatchObject([{ key: "a", value: row.value }, { key: "b" }]);
  });
});

it.each([
  ["QuotaExceededError", /^STORE_FAILED: IndexedDB.*: why$/],
  ["UnknownError", /^STORE_OUTCOME_UNKNOWN: IndexedDB.*: why$/],
  [undefined, /^STORE_OUTCOME_UNKNOWN: IndexedDB.*: aborted$/],
])("IndexedDbStore knows that nothing was written only after a full disk: %s", async (name, pattern) => {
  const store = await IndexedDbStore.open(crypto.randomUUID());
  const transaction = {
    objectStore: () => ({ put() {}, get: () => ({}) }),
    error: name && new DOMException("why", name),
  };
  const begin = vi.spyOn(IDBDatabase.prototype, "transaction").mockReturnValue(transaction);
  const aborted = (call) => (transaction.onabort(), faultOf(() => call));
  try {
    expect(await aborted(write(store, [["a", row.value]]))).toMatch(pattern);
    const unmet = store.commit({ conditions: new Map([["a", null]]), writes: new Map() });
    expect(await aborted(unmet)).toMatch(/^STORE_FAILED: IndexedDB/);
    expect(await aborted(store.get(["a"]))).toMatch(name ? /^STORE_FAILED: IndexedDB.*: why$/ : /: aborted$/);
  } finally {
    begin.mockRestore();
  }
});

it("keeps keys in order as blocks of them fill and empty", () => {
  const keys = new SortedKeys();
  const all = Array.from({ length: 1100 }, (_, i) => String(1000 + i));
  for (const key of all) keys.add(key);
  const gone = new Set([...all.slice(200, 600), ...all.slice(760)]);
  for (const key of gone) keys.delete(key);
  for (const key of ["1300", "3000"]) keys.add(key);
  const left = [...all.filter((key) => !gone.has(key)), "1300", "3000"].sort();
  expect(keys.range({ from: "", below: "9" }, 2000)).toEqual(left);
  expect(keys.range({ from: "1199", below: "1602" }, 3)).toEqual(["1199", "1300", "1600"]);
});
