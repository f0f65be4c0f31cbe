// A store, with the homeserver around it, as compressed JSON: for vectors/recorders/own-stores and the tests of what it recorded.
import { readFileSync } from "node:fs";
import { brotliCompressSync, brotliDecompressSync } from "node:zlib";
import { MemoryStore } from "olm-ts/device";
import { Homeserver } from "../homeserver/index.mjs";

export const fixtureUrl = (name) => new URL(`../fixtures/released/${name}.json.br`, import.meta.url);

function replacer(name, value) {
  if (value instanceof Map) return { $map: [...value] };
  if (value instanceof Set) return { $set: [...value] };
  return this[name] instanceof Uint8Array ? { $bytes: Buffer.from(this[name]).toString("base64") } : value;
}

function reviver(_, value) {
  if (value?.$map) return new Map(value.$map);
  if (value?.$set) return new Set(value.$set);
  return value?.$bytes === undefined ? value : new Uint8Array(Buffer.from(value.$bytes, "base64"));
}

export async function recordsOf(store) {
  const records = new Map();
  for (let page = await store.list("", { limit: 100 }); page.length > 0;) {
    for (const { key, value } of page) records.set(key, value);
    page = await store.list("", { limit: 100, after: page.at(-1).key });
  }
  return records;
}

export async function storeOf(records) {
  const store = new MemoryStore();
  await store.commit({ conditions: new Map(), writes: records });
  return store;
}

export async function encodeFixture({ store, server, ...facts }) {
  return brotliCompressSync(
    JSON.stringify({ ...facts, records: await recordsOf(store), server: server.state }, replacer),
  );
}

/** Each call gives a store and a server of its own. */
export async function loadFixture(name) {
  const { server: state, ...facts } = JSON.parse(
    brotliDecompressSync(readFileSync(fixtureUrl(name))).toString(),
    reviver,
  );
  const server = Object.assign(new Homeserver({ now: () => Date.now() }), { state });
  return { ...facts, server, store: await storeOf(facts.records) };
}
