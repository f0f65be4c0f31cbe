import { readFileSync } from "node:fs";
import { brotliDecompressSync } from "node:zlib";
import { restoreDatabase } from "./indexeddb.mjs";

export const recordedFile = (name) =>
  brotliDecompressSync(readFileSync(new URL(`../fixtures/migrate/rust-sdk/${name}.br`, import.meta.url)));

/** What the recorder's scenario returned, with the store's `secret` and, for IndexedDB, its `databases`. */
export const recording = (name) => JSON.parse(recordedFile(`${name}.json`).toString());

/** The object stores of both databases, side by side. */
export const flatDump = ({ databases }) => Object.assign({}, ...databases.map(({ dump }) => dump));

/** Puts recorded databases into IndexedDB under a new prefix, which it gives. */
export async function restoreUnderNewPrefix(databases, changes = {}) {
  const prefix = crypto.randomUUID();
  for (const { schema, dump } of databases) {
    const name = schema.name.replace(/^.*::/, `${prefix}::`);
    await restoreDatabase({ ...schema, ...(!name.endsWith("-meta") && changes), name }, dump);
  }
  return prefix;
}
