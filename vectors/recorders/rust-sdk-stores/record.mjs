// Run by run.sh. Arguments: the output folder, and the programs built on crates 0.9 and 0.18.
import "fake-indexeddb/auto";
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { brotliCompressSync } from "node:zlib";
import { release } from "../../../test/support/rust-sdk/releases.mjs";
import { live, OLD } from "../../../test/support/rust-sdk/scenario.mjs";
import { databasesOf, liveOnWasm } from "../../../test/support/rust-sdk/wasm-stores.mjs";

const [output, oldCrate, newCrate] = process.argv.slice(2);
const PASSPHRASE = "old pässphrase";
const KEY = "a key that has thirty-two bytes.";

const save = (name, bytes) => writeFileSync(join(output, `${name}.br`), brotliCompressSync(bytes));
const saveJson = (name, value) => save(`${name}.json`, JSON.stringify(value));

async function recordWasm(name, releases, secret) {
  const bytes = secret === KEY ? new TextEncoder().encode(KEY) : secret;
  const afterwards = await liveOnWasm(await Promise.all(releases.map(release)), "matrix-js-sdk", bytes);
  const databases = await databasesOf("matrix-js-sdk");
  saveJson(name, { secret, databases, ...afterwards });
  globalThis.indexedDB = new IDBFactory();
}

/** With `isKilled`, the files are left as a crash leaves them. */
async function recordSqlite(name, program, [kind, secret], isKilled) {
  const folder = mkdtempSync(join(tmpdir(), "rust-sdk-stores-"));
  const args = [folder, OLD.userId, OLD.deviceId, kind, ...(secret === undefined ? [] : [secret])];
  const child = spawn(program, args, { stdio: ["pipe", "pipe", "inherit"] });
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const ask = (call) => async (request) => {
    child.stdin.write(`${JSON.stringify({ call, ...request })}\n`);
    return JSON.parse((await lines.next()).value);
  };
  const afterwards = await live(new Proxy({}, { get: (_, call) => ask(call) }));
  if (isKilled) child.kill("SIGKILL");
  else child.stdin.end();
  assert.deepEqual(await once(child, "exit"), isKilled ? [null, "SIGKILL"] : [0, null]);
  // SQLite rebuilds the -shm file.
  const files = readdirSync(folder).filter((file) => !file.endsWith("-shm"));
  const contents = files.map((file) => [file.replace("matrix-sdk-crypto", name), readFileSync(join(folder, file))]);
  rmSync(folder, { recursive: true });
  // The crate closes its connections in the background, so even a clean exit sometimes leaves the log.
  if (!isKilled && files.length > 1) return recordSqlite(name, program, [kind, secret]);
  for (const [file, bytes] of contents) save(file, bytes);
  saveJson(name, { secret, ...afterwards });
}

await recordWasm("wasm-18.9-key", ["18.9"], KEY);
await recordWasm("wasm-5.0-to-18.9", ["5.0", "18.9"], undefined);
// As matrix-bot-sdk leaves it: the empty passphrase, and never closed.
await recordSqlite("crate-0.9-bot", oldCrate, ["passphrase", ""], true);
await recordSqlite("crate-0.18-passphrase", newCrate, ["passphrase", PASSPHRASE]);
await recordSqlite("crate-0.18-key", newCrate, ["key", KEY], true);
await recordSqlite("crate-0.18-plain", newCrate, ["none"]);
