// node test/suites/bench/rust-import.mjs [COUNT...]: the memory and CPU time that `olm-ts migrate` takes for an encrypted SQLite
// store of the Rust SDK with that many room keys. It needs the drivers that `npm run test:stores` installs.
import assert from "node:assert";
import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { brotliDecompressSync } from "node:zlib";
import { decode, encode } from "@msgpack/msgpack";
import { xchacha20poly1305 } from "@noble/ciphers/chacha.js";

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const Database = createRequire(path("../../support/databases/package.json"))("better-sqlite3");
const fixture = (name) =>
  brotliDecompressSync(readFileSync(path(`../../support/fixtures/migrate/rust-sdk/${name}.br`)));
const { secret } = JSON.parse(fixture("crate-0.18-key.json"));
const ROOMS = 2000;

const open = (key, { nonce, ciphertext }) =>
  xchacha20poly1305(key, Uint8Array.from(nonce)).decrypt(Uint8Array.from(ciphertext));

/** A store that the real crate wrote, with one of its keys copied under new ids. Each is backed up, and has a sender. */
function makeSource(file, count) {
  for (const suffix of ["", "-wal"]) writeFileSync(file + suffix, fixture(`crate-0.18-key.sqlite3${suffix}`));
  const database = new Database(file);
  const wrapped = decode(database.prepare("SELECT value FROM kv WHERE key = 'cipher'").pluck().get());
  const key = open(new TextEncoder().encode(secret), wrapped.ciphertext_info.ChaCha20Poly1305).subarray(0, 32);
  const rows = database.prepare("DELETE FROM inbound_group_session RETURNING data").pluck().all();
  const record = rows
    .map((data) => decode(open(key, decode(data))))
    .find(({ sender_data }) => sender_data.SenderVerified);
  const insert = database.prepare(
    "INSERT INTO inbound_group_session (session_id, room_id, backed_up, data) VALUES (?, ?, 1, ?)",
  );
  database.transaction(() => {
    for (let i = 0; i < count; i++) {
      const [sessionId, nonce] = [randomBytes(32), new Uint8Array(randomBytes(24))];
      Object.assign(record, { room_id: `!room${i % ROOMS}:example.org` }).pickle.signing_key = sessionId;
      const ciphertext = [...xchacha20poly1305(key, nonce).encrypt(encode(record))];
      insert.run(sessionId, Buffer.from(record.room_id), encode({ version: 1, ciphertext, nonce: [...nonce] }));
    }
  })();
  database.exec("DELETE FROM room_settings").close();
}

/** The package beside its driver, as npm would lay them out. Gives the command's path. */
function install(folder) {
  const modules = join(folder, "node_modules");
  for (const name of ["dist", "package.json"])
    cpSync(path(`../../../${name}`), join(modules, "olm-ts", name), { recursive: true });
  for (const name of ["@msgpack", "@noble", "@scure"])
    symlinkSync(path(`../../../node_modules/${name}`), join(modules, name));
  symlinkSync(path("../../support/databases/node_modules/better-sqlite3"), join(modules, "better-sqlite3"));
  return join(modules, "olm-ts/dist/cli.js");
}

const REPORT_AT_EXIT =
  'process.on("exit", () => console.error(JSON.stringify({ ...process.resourceUsage(), wall: process.uptime() })))';

function measure(count) {
  const folder = mkdtempSync(join(tmpdir(), "olm-ts-bench-"));
  try {
    const [from, to] = [join(folder, "old.db"), join(folder, "new.db")];
    const command = install(folder);
    makeSource(from, count);
    const args = ["--import", `data:text/javascript,${REPORT_AT_EXIT}`, command, "migrate", from, to, "--json"];
    const env = { ...process.env, OLM_PICKLE_KEY: secret, OLM_NEW_PICKLE_KEY: "new" };
    const { stdout, stderr } = spawnSync(process.execPath, args, { env, encoding: "utf8" });
    assert.equal(JSON.parse(stdout).roomKeys?.added, count, stderr);
    const { maxRSS, userCPUTime, systemCPUTime, wall } = JSON.parse(stderr.trim().split("\n").at(-1));
    return {
      count,
      peakMb: (maxRSS * 1024) / 1e6,
      cpu: (userCPUTime + systemCPUTime) / count,
      wall: (wall * 1e6) / count,
    };
  } finally {
    rmSync(folder, { recursive: true });
  }
}

let first;
for (const count of process.argv.length > 2 ? process.argv.slice(2).map(Number) : [40_000, 400_000]) {
  const result = measure(count);
  first ??= result;
  const cost = (name) => `${result[name].toFixed(0)} µs (${(result[name] / first[name]).toFixed(2)} times the first)`;
  console.log(
    `${count} keys: ${result.peakMb.toFixed(0)} MB at most; for each, ${cost("cpu")} of CPU and ${cost("wall")} in all`,
  );
}
