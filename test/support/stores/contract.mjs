// What every Store must do. Each check gets an empty namespace as `store`, the same one through a second connection
// (another handle, pool or tab) as `other`, and `open(suffix)` for a neighbouring namespace.
import assert from "node:assert/strict";
import { fails, seeded, times } from "./shorthands.mjs";

export const bytes = (text) => new TextEncoder().encode(text);
export const text = (record) => record && new TextDecoder().decode(record.value);

/** A commit from plain objects, in which strings stand for their bytes. */
export const change = (writes, conditions = {}) => ({
  conditions: new Map(Object.entries(conditions)),
  writes: new Map(
    Object.entries(writes).map(([key, value]) => [key, typeof value === "string" ? bytes(value) : value]),
  ),
});

/** Makes a commit that must succeed, and gives its version. */
export async function put(store, writes, conditions) {
  const result = await store.commit(change(writes, conditions));
  assert.deepEqual(result.ok, true);
  return result.version;
}

export const read = async (store, ...keys) => (await store.get(keys)).map(text);
const refused = async (store, writes, conditions) =>
  assert.deepEqual(await store.commit(change(writes, conditions)), { ok: false });
const keysOf = async (store, prefix, page) =>
  (await store.list(prefix, { limit: 1000, ...page })).map(({ key }) => key);
const fill = (store, keys) => put(store, Object.fromEntries(keys.map((key) => [key, key])));
const PRINTABLE = times(95, (index) => String.fromCharCode(32 + index));

const records = {
  async "reads records in the order asked for, with gaps and repeats"({ store, other }) {
    const version = await put(store, { a: "1", b: "2" });
    const [a, b] = [
      { key: "a", value: bytes("1"), version },
      { key: "b", value: bytes("2"), version },
    ];
    assert.deepEqual(await other.get(["b", "missing", "a", "b"]), [b, undefined, a, b]);
    assert.deepEqual(await other.list("", { limit: 3 }), [a, b]);
    assert.deepEqual(await other.get([]), []);
  },

  async "keeps every byte value, and tells an empty value from none"({ store, other }) {
    const all = Uint8Array.from(times(256, (byte) => byte));
    await put(store, { empty: new Uint8Array(0) });
    await put(store, { all, gone: null, none: all.subarray(9, 9), view: all.subarray(7, 10) });
    const values = (await other.get(["empty", "all", "gone", "none", "view"])).map((record) => record?.value);
    assert.deepEqual(values, [new Uint8Array(0), all, undefined, new Uint8Array(0), Uint8Array.of(7, 8, 9)]);
  },

  async "holds a value of 16 MiB"({ store }) {
    const value = new Uint8Array(16 << 20).map((_, index) => index % 251);
    await put(store, { large: value });
    const [record] = await store.get(["large"]);
    assert.deepEqual(
      [record.value.length, record.value.findIndex((byte, index) => byte !== value[index])],
      [value.length, -1],
    );
    await put(store, { large: null });
  },

  async "shares no memory with its caller"({ store }) {
    const value = bytes("abc");
    await put(store, { a: value });
    value.fill(0);
    const [first, second] = await store.get(["a", "a"]);
    assert.deepEqual([first.value.constructor.name, first.value.buffer.byteLength], ["Uint8Array", 3]);
    first.value.fill(0);
    (await store.list("a", { limit: 1 }))[0].value.fill(0);
    assert.deepEqual([text(second), ...(await read(store, "a"))], ["abc", "abc"]);
  },

  async "keeps apart keys that a database might confuse"({ store }) {
    const random = seeded(1);
    const longest = times(1024, () => PRINTABLE[random(95)]).join("");
    const keys = [...PRINTABLE, "a ", "01", "1.0", "1e0", "NULL", "null", "{a,b}", '\\"', "__proto__", longest];
    const version = await fill(store, keys);
    assert.deepEqual(await read(store, ...keys), keys);
    const each = (value) => Object.fromEntries(keys.map((key) => [key, value]));
    await put(store, each(null), each(version));
    assert.deepEqual(await keysOf(store, ""), []);
  },

  async "keeps namespaces apart"({ store, open }) {
    const [near, nearer] = [await open("a"), await open(" ")];
    const version = await put(store, { ab: "mine", b: "mine" });
    await put(near, { b: "theirs" }, { b: null });
    await put(nearer, { ab: null, b: null });
    await refused(nearer, { c: "" }, { b: version });
    assert.deepEqual(
      [await read(store, "ab", "b"), await read(near, "ab", "b")],
      [
        ["mine", "mine"],
        [undefined, "theirs"],
      ],
    );
    assert.deepEqual(
      [await keysOf(store, ""), await keysOf(near, ""), await keysOf(nearer, "")],
      [["ab", "b"], ["b"], []],
    );
  },

  async "refuses bad arguments and writes nothing"({ store }) {
    for (const key of ["", "é", "a\0", "a\n", "\x7f", "\ud800", "k".repeat(1025), 7, undefined]) {
      await fails(store.get(["a", key]), "INVALID_ARGUMENT");
      await fails(
        store.commit({ ...change({}), writes: change({ a: "1" }).writes.set(key, null) }),
        "INVALID_ARGUMENT",
      );
      await fails(store.commit({ ...change({ a: "1" }), conditions: new Map([[key, null]]) }), "INVALID_ARGUMENT");
      if (key !== "") await fails(store.list(key, { limit: 1 }), "INVALID_ARGUMENT");
      if (key !== undefined) await fails(store.list("", { limit: 1, after: key }), "INVALID_ARGUMENT");
    }
    for (const limit of [0, -1, 1.5, NaN, Infinity, undefined])
      await fails(store.list("", { limit }), "INVALID_ARGUMENT");
    for (const b of [undefined, 5, [1], new Uint16Array(1), new DataView(new ArrayBuffer(1))]) {
      await fails(store.commit(change({ a: "1", b })), "INVALID_ARGUMENT");
    }
    for (const b of [undefined, 1, ""]) await fails(store.commit(change({ a: "1" }, { b })), "INVALID_ARGUMENT");
    assert.deepEqual(await keysOf(store, ""), []);
  },
};

const pages = {
  async "lists by character code, and takes each character of a prefix literally"({ store }) {
    const keys = PRINTABLE.flatMap((first) => [first, `${first} `, `${first}B`, `${first}a`, `${first}~~`]);
    await fill(store, keys.toReversed());
    assert.deepEqual(await keysOf(store, ""), keys);
    for (const prefix of [..." %_*?[\\'aA~", "a ", "~~", "~~~", "none"]) {
      assert.deepEqual(
        await keysOf(store, prefix),
        keys.filter((key) => key.startsWith(prefix)),
      );
    }
  },

  async "starts a page after any key, present or not"({ store }) {
    await fill(store, ["a", "b", "b ", "b1", "b3", "c"]);
    const after = (key) => keysOf(store, "b", { after: key, limit: 2 });
    assert.deepEqual(await Promise.all([" ", "a~", "b", "b ", "b2", "b3", "b~", "c"].map(after)), [
      ...[
        ["b", "b "],
        ["b", "b "],
        ["b ", "b1"],
        ["b1", "b3"],
      ],
      ...[["b3"], [], [], []],
    ]);
    assert.deepEqual(await keysOf(store, "c", { limit: Number.MAX_SAFE_INTEGER }), ["c"]);
  },

  async "pages through thousands of records as they come and go"({ store }) {
    const random = seeded(2);
    const model = new Set();
    for (let round = 0; round < 4; round++) {
      const writes = Object.fromEntries(times(900, () => [`k${random(3000)}`, random(4) === 0 ? null : "v"]));
      if (round === 2) for (const key of model) if (key < "k2") writes[key] = null;
      for (const [key, value] of Object.entries(writes)) model[value === null ? "delete" : "add"](key);
      await put(store, writes);
      const found = [];
      for (let page; page === undefined || page.length === 333; found.push(...page)) {
        page = await keysOf(store, "k", { limit: 333, after: found.at(-1) });
      }
      assert.deepEqual(found, [...model].sort());
    }
  },
};

const commits = {
  async "writes all or nothing"({ store, other }) {
    const stale = await put(store, { a: "1", b: "1", c: "1" });
    const fresh = await put(other, { b: "2" }, { b: stale });
    await refused(store, { a: "3", c: null, d: "3" }, { a: stale, b: stale, d: null });
    assert.deepEqual(await read(store, "a", "b", "c", "d"), ["1", "2", "1", undefined]);
    await put(store, { a: "3", c: null, d: "3" }, { a: stale, b: fresh, d: null });
    assert.deepEqual(await read(other, "a", "b", "c", "d"), ["3", "2", undefined, "3"]);
  },

  async "depends on absence, and on keys that it does not write"({ store }) {
    const version = await put(store, { a: "1" }, { a: null });
    await refused(store, { a: "2" }, { a: null });
    await refused(store, { b: "2" }, { b: version });
    await refused(store, {}, { a: null });
    await put(store, {}, { a: version, b: null });
    await put(store, {});
    assert.deepEqual(await store.list("", { limit: 9 }), [{ key: "a", value: bytes("1"), version }]);
  },

  async "never repeats a version, even for the same value in an emptied store"({ store, other }) {
    const versions = [];
    for (const writer of [store, other, store, other]) {
      versions.push(await put(writer, { a: "same" }), await put(writer, { a: "same" }));
      await put(writer, { a: null });
    }
    await put(store, { a: "same" });
    assert.deepEqual(new Set(versions).size, 8);
    for (const version of versions) await refused(store, { a: "stale" }, { a: version });
  },

  async "takes more keys in one call than SQL has parameters for"({ store }) {
    const keys = times(33_000, (index) => `k${index}`);
    const absent = Object.fromEntries(keys.map((key) => [key, null]));
    await put(store, { k32999: "last" }, absent);
    await refused(store, { a: "1" }, absent);
    assert.deepEqual((await store.get(keys)).findIndex(Boolean), 32_999);
  },
};

const races = {
  async "lets one of many racers create a key"({ store, other }) {
    for (const key of times(10, (round) => `k${round}`)) {
      const racers = times(6, (id) => [other, store][id % 2].commit(change({ [key]: `${id}` }, { [key]: null })));
      const winners = (await Promise.all(racers)).flatMap(({ ok }, id) => (ok ? [`${id}`] : []));
      assert.deepEqual(winners, await read(store, key));
    }
  },

  async "allows no write skew, through absent keys or present ones"({ store, other }) {
    for (let round = 0; round < 30; round++) {
      const value = round % 2 === 0 ? null : "0";
      const version = await put(store, { a: value, b: value });
      const seen = value && version;
      const racers = [other.commit(change({ a: "1" }, { b: seen })), store.commit(change({ b: "1" }, { a: seen }))];
      assert.deepEqual((await Promise.all(racers)).filter(({ ok }) => ok).length, 1);
    }
  },

  async "loses no update and shows no half of a commit"({ store, other }) {
    await put(store, { a: "0", z: "0" });
    const count = async (id) => {
      const connection = [other, store][id % 2];
      for (let done = 0; done < 15;) {
        const [a, z] = id < 2 ? await connection.get(["a", "z"]) : await connection.list("", { limit: 2 });
        assert.deepEqual(text(z), text(a));
        const next = `${Number(text(a)) + 1}`;
        if ((await connection.commit(change({ a: next, z: next }, { a: a.version }))).ok) done++;
      }
    };
    await Promise.all(times(4, count));
    assert.deepEqual(await read(store, "a", "z"), ["60", "60"]);
  },

  async "does not deadlock on writes in opposite orders"({ store, other }) {
    const keys = times(100, (index) => `k${index}`);
    await Promise.all(times(6, (id) => (id % 2 === 0 ? fill(other, keys) : fill(store, keys.toReversed()))));
    assert.deepEqual(new Set((await store.get(keys)).map(({ version }) => version)).size, 1);
  },
};

export const contract = { ...records, ...pages, ...commits, ...races };

/** The set-up of these checks, from functions that open a namespace on a first and a second connection. */
export const connections = (open, openOther) => async (name) => ({
  store: await open(name),
  other: await openOther(name),
  open: (suffix) => open(name + suffix),
});
