// The stores of the Rust SDK, the rows of every client's SQLite database, and the older clients' device lists.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { brotliDecompressSync } from "node:zlib";
import { decode, encode } from "@msgpack/msgpack";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import { inspectStore, migrate } from "olm-ts/migrate";
import { attemptAsync, KEY } from "../checks.mjs";
import { edited, Input, jsonCase, stringify } from "../input.mjs";

const Database = createRequire(resolve("test/support/databases/package.json"))("better-sqlite3");

const file = (name) => readFileSync(`test/support/fixtures/migrate/${name}`);
const unpacked = (name) => brotliDecompressSync(file(`${name}.br`));
const recording = (name) => JSON.parse(unpacked(`${name}.json`), (_, value) => value?.$bytes ?? value);
const USERS = ["old", "bob", "carol", "dave", "erin"].map((name) => `@${name}:example.org`);

/** A refusal writes nothing. Otherwise no record is damaged, and the Matrix layer can read all that it was given. */
async function check(from) {
  const target = { store: new MemoryStore(), pickleKey: KEY };
  const report = await attemptAsync(() => migrate(from, target));
  if (!report) {
    assert.deepEqual(await target.store.list("", { limit: 1 }), [], "A migration that was refused wrote records");
    return undefined;
  }
  const { damaged, kinds, owner = { userId: USERS[0], deviceId: "OLDDEVICE" } } = await inspectStore(target);
  assert.deepEqual([damaged, kinds.find(({ kind }) => kind === "key")?.count ?? 0], [[], report.roomKeys.added]);
  const device = await OlmDevice.open(target);
  const crypto = await MatrixCrypto.open({ device, ...owner, request: async () => ({}) });
  await crypto.getDevices(USERS);
  await crypto.crossSigning.exportKeys();
  await crypto.roomEncryption("!room:example.org");
  for (const roomId of ["!room:example.org", "!unsent:example.org"]) await crypto.discardRoomKey(roomId);
  await device.close();
  return report;
}

/** Each one-time key costs a scalar multiplication, and has nothing new for the fuzzer. */
function withFewKeys(account) {
  const keys = account.pickle.one_time_keys;
  keys.private_keys = Object.fromEntries(Object.entries(keys.private_keys).slice(0, 2));
  return account;
}

const flatDump = ({ databases }) => Object.assign({}, ...databases.map(({ dump }) => dump));

/** A plain store may hold each record bare, which lets edits reach inside it. */
function bareDump() {
  const dump = { ...flatDump(recording("rust-sdk/wasm-5.0-to-18.9")), olm_hashes: [] };
  const bare = (value) => (typeof value === "string" ? JSON.parse(Buffer.from(value, "base64")) : value);
  for (const row of Object.values(dump).flat()) {
    if (row.value.pickled_session) row.value.pickled_session = bare(row.value.pickled_session);
    else if (row.key !== "backup_version_v1") row.value = bare(row.value);
    if (row.key === "account") withFewKeys(row.value);
  }
  return dump;
}

/** Edits go to one object store at a time, so that the small ones get their share. */
function dumpCase(dump, pickleKey) {
  const names = Object.keys(dump).filter((name) => dump[name].length > 0);
  const parts = names.map((name) => ({ [name]: dump[name] }));
  return jsonCase(parts, (part, chosen) => {
    const [name] = Object.keys(chosen);
    return check({ json: { ...dump, [name]: part?.[name] }, pickleKey });
  });
}

/** Each gives a cell's new value. */
const CELL_EDITS = [
  (_, input) => input.pick([null, 0, 1, -1, 0.5, 300, 2n ** 53n, 2n ** 63n - 1n, "", "x".repeat(300), Buffer.alloc(0)]),
  (_, input) => input.take(input.byte()),
  (_, input) => input.take(input.byte() % 64).toString(),
  (value, input) => {
    const bytes = Buffer.from(Buffer.isBuffer(value) ? value : String(value));
    const [at, removed] = [input.take(2).readUInt16LE() % (bytes.length + 1), input.byte() % 4];
    return Buffer.concat([bytes.subarray(0, at), input.take(input.byte() % 8), bytes.subarray(at + removed)]);
  },
  // Inside a record, keeping its syntax.
  (value, input) => {
    try {
      if (value[0] === 0x7b) return Buffer.from(stringify(edited(JSON.parse(value), input)));
      return Buffer.from(encode(edited(decode(new Uint8Array(value)), input), { maxDepth: 200 }));
    } catch {
      return value;
    }
  },
];

/** The input chooses cells of a real database, and what becomes of each. SQLite itself gives back the rows. */
function rowsCase(bytes, pickleKey, prepare = () => {}) {
  // A database in memory cannot be in WAL mode.
  const original = new Database(Buffer.from(bytes).fill(1, 18, 20));
  prepare(original);
  const tables = original.prepare("SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'");
  const cells = tables
    .pluck()
    .all()
    .flatMap((table) =>
      original
        .prepare(`SELECT rowid AS row_number, * FROM "${table}"`)
        .all()
        .flatMap(({ row_number, ...row }) => Object.entries(row).map((cell) => [table, row_number, ...cell])),
    );
  const image = original.serialize();
  return {
    seeds: [[], ...CELL_EDITS.flatMap((_, edit) => [7, 91].map((cell) => [edit, cell, 0, 3, 0, 0, 0]))],
    async run(bytes) {
      const [sqlite, input] = [new Database(image), new Input(bytes)];
      sqlite.pragma("foreign_keys = OFF");
      for (let count = 0; count < 4 && input.rest.length > 0; count++) {
        const [edit, [table, row, column, value]] = [input.pick(CELL_EDITS), input.pick(cells)];
        const update = sqlite.prepare(`UPDATE OR IGNORE "${table}" SET "${column}" = ? WHERE rowid = ?`);
        try {
          update.run(edit(value, input), row);
        } catch (error) {
          if (error.code !== "SQLITE_MISMATCH") throw error;
        }
      }
      return check({ sqlite, pickleKey }).finally(() => sqlite.close());
    },
  };
}

function trimAccount(sqlite) {
  const account = decode(sqlite.prepare("SELECT value FROM kv WHERE key = 'account'").pluck().get());
  sqlite.prepare("UPDATE kv SET value = ? WHERE key = 'account'").run(encode(withFewKeys(account)));
}

/** A database with its write-ahead log folded in. */
function withLog(name) {
  const path = fileURLToPath(new URL("source.db", import.meta.url));
  for (const suffix of ["", "-wal"]) writeFileSync(path + suffix, unpacked(name + suffix));
  return new Database(path).serialize();
}

const OLD_KEY = "old pickle key";
const encrypted = recording("rust-sdk/wasm-18.9-key");
const databaseOf = (name) => {
  const { files } = recording(`contacts/${name}`);
  return Buffer.from(files[Object.keys(files).find((name) => name.endsWith(".db"))], "hex");
};

export const cases = {
  "the Rust SDK's records": dumpCase(bareDump()),
  "the Rust SDK's envelopes": dumpCase({ ...flatDump(encrypted), olm_hashes: [] }, encrypted.secret),
  "the Rust SDK's rows": rowsCase(unpacked("rust-sdk/crate-0.18-plain.sqlite3"), undefined, trimAccount),
  "the Rust SDK's encrypted rows": rowsCase(withLog("rust-sdk/crate-0.18-key.sqlite3"), encrypted.secret),
  "matrix-nio's keys": rowsCase(file("nio-0.26.0.db"), OLD_KEY),
  "matrix-nio's devices": rowsCase(databaseOf("nio-sqlite-store"), OLD_KEY),
  "mautrix-go's keys": rowsCase(file("mautrix.db"), OLD_KEY),
  "mautrix-go's devices": rowsCase(databaseOf("mautrix"), OLD_KEY),
  "matrix-js-sdk's devices": dumpCase(recording("contacts/js-sdk-indexeddb").dump, OLD_KEY),
  "Hydrogen's devices": dumpCase(recording("contacts/hydrogen").dump),
};
for (const [name, { run }] of Object.entries(cases))
  assert(await run(Buffer.alloc(0)), `${name} must migrate as they are`);
