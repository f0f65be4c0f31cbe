// SQLite stores that the real crates wrote.
import "fake-indexeddb/auto";
import { hkdfSync, pbkdf2Sync } from "node:crypto";
import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { decode, encode } from "@msgpack/msgpack";
import { xchacha20poly1305 } from "@noble/ciphers/chacha.js";
import Database from "better-sqlite3";
import { MemoryStore } from "olm-ts/device";
import { migrate } from "olm-ts/migrate";
import { describe, expect, it, onTestFinished } from "vitest";
import { cli, cliJson } from "../../../support/cli.mjs";
import { expectToCarryOn, wholeReport } from "../../../support/migrate/carry-on.js";
import { recording } from "../../../support/migrate/rust-sdk.js";
import { contentsOf, counts, NEW_KEY, refused, target } from "../../../support/migrate/clients.js";
import { newFolder, RUST_FILE, rustFolder, stateOf, withStore } from "./support.js";

function open(name) {
  const sqlite = new Database(join(rustFolder(name), RUST_FILE));
  onTestFinished(() => void sqlite.close());
  return sqlite;
}

const valueOf = (sqlite, key) => sqlite.prepare("SELECT value FROM kv WHERE key = ?").pluck().get(key);
const setValue = (sqlite, key, value) => sqlite.prepare("UPDATE kv SET value = ? WHERE key = ?").run(value, key);

it.each(["crate-0.9-bot", "crate-0.18-passphrase", "crate-0.18-key", "crate-0.18-plain"])(
  "the command moves in the folder of %s, which stays as it was, and the device carries on",
  async (name) => {
    const [recorded, from, to] = [recording(name), rustFolder(name), join(newFolder(), "new.db")];
    const before = stateOf(from);
    // matrix-bot-sdk's empty passphrase is tried without being asked for.
    const env = { OLM_NEW_PICKLE_KEY: NEW_KEY, ...(recorded.secret && { OLM_PICKLE_KEY: recorded.secret }) };
    expect(await cliJson(["migrate", from, to], { env })).toMatchObject({ ...wholeReport(recorded), warnings: [] });
    expect(stateOf(from)).toEqual(before);
    await withStore(to, (store) => expectToCarryOn(store, recorded));
  },
);

describe("the command refuses, and makes no file", () => {
  async function expectFailure(from, message, key = "") {
    const folder = newFolder();
    const env = { OLM_PICKLE_KEY: key, OLM_NEW_PICKLE_KEY: NEW_KEY };
    expect(await cli(["migrate", from, join(folder, "new.db")], { env })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(message),
    });
    expect(readdirSync(folder)).toEqual([]);
  }

  it("a wrong secret", async () => {
    await expectFailure(rustFolder("crate-0.18-passphrase"), /has another passphrase/, "wrong");
    await expectFailure(rustFolder("crate-0.18-key"), /has another key/, "wrong");
  });

  it.each(["crate-0.9-bot", "crate-0.18-key"])("%s, which was never closed, without its -wal file", async (name) => {
    const from = rustFolder(name);
    rmSync(join(from, `${RUST_FILE}-wal`));
    await expectFailure(from, /parted from its -wal file/, recording(name).secret);
  });

  it("a whole store with a -shm file and no -wal file", async () => {
    const from = rustFolder("crate-0.18-plain");
    writeFileSync(join(from, `${RUST_FILE}-shm`), "");
    await expectFailure(from, /parted from its -wal file/);
  });
});

it.each([
  ["a newer schema", "UPDATE kv SET value = x'14' WHERE key = 'version'", "STORE_FORMAT_TOO_NEW", /schema 20/],
  ["an older schema", "UPDATE kv SET value = x'07' WHERE key = 'version'", "UNKNOWN_SOURCE", /schema 7/],
  ["no schema", "DELETE FROM kv", "STALE_SOURCE", /-wal/],
  ["no account", "DELETE FROM kv WHERE key = 'account'", "STALE_SOURCE", /-wal/],
  ["a damaged account", "UPDATE kv SET value = x'c1' WHERE key = 'account'", "STORE_CORRUPTED", /account cannot/],
])("a database with %s is refused", async (_, sql, code, message) => {
  const store = new MemoryStore();
  await refused(migrate({ sqlite: open("crate-0.18-plain").exec(sql) }, target(store)), code, message);
  expect(await contentsOf(store)).toEqual([]);
});

it("a database from the store's first moments is refused, unless its account had been published", async () => {
  const sqlite = open("crate-0.18-plain").exec("DELETE FROM session; DELETE FROM inbound_group_session");
  expect((await migrate({ sqlite }, target(new MemoryStore()))).roomKeys).toEqual(counts());
  setValue(sqlite, "account", encode({ ...decode(valueOf(sqlite, "account")), shared: false }));
  await refused(migrate({ sqlite }, target(new MemoryStore())), "STALE_SOURCE", /never published.*-wal/);
});

it("checks the account that is asked for", async () => {
  const sqlite = open("crate-0.18-plain");
  await migrate({ sqlite, account: "OLDDEVICE" }, target(new MemoryStore()));
  await refused(migrate({ sqlite, account: "OTHER" }, target(new MemoryStore())), "INVALID_ARGUMENT", /OLDDEVICE/);
});

it.each([
  ["session", "olmSessions"],
  ["outbound_group_session", "outboundGroupSessions"],
  ["inbound_group_session", "roomKeys"],
  ["direct_withheld_info", "withheldNotices"],
  ["room_settings", "roomSettings"],
  ["identity", "identities"],
  ["device", "devices"],
  ["tracked_user", "trackedUsers"],
])("a damaged row of %s is reported, and the rest goes on", async (table, kind) => {
  const recorded = recording("crate-0.18-key");
  const sqlite = open("crate-0.18-key");
  sqlite.exec(`UPDATE ${table} SET data = substr(data, 1, 40) WHERE rowid = (SELECT max(rowid) FROM ${table})`);
  const warnings = [];
  const report = await migrate({ sqlite, pickleKey: recorded.secret }, target(new MemoryStore()), {
    onWarning: ({ message }) => warnings.push(message),
  });
  const whole = wholeReport(recorded);
  expect(report).toMatchObject({ ...whole, [kind]: counts({ added: whole[kind].added - 1, skipped: 1 }) });
  expect(warnings).toEqual([expect.stringContaining(` of ${table} is skipped: `)]);
});

describe("what later crates and Element X write, made by wrapping a real store's cipher anew", () => {
  const recorded = recording("crate-0.18-key");
  const key = Buffer.from(recorded.secret);
  const salt = Array(32).fill(7);

  function rewrapped(kdf_info, wrappingKey) {
    const sqlite = open("crate-0.18-key");
    const { nonce, ciphertext } = decode(valueOf(sqlite, "cipher")).ciphertext_info.ChaCha20Poly1305;
    const under = (key) => xchacha20poly1305(new Uint8Array(key), Uint8Array.from(nonce));
    const again = under(wrappingKey).encrypt(under(key).decrypt(Uint8Array.from(ciphertext)));
    setValue(
      sqlite,
      "cipher",
      encode({ kdf_info, ciphertext_info: { ChaCha20Poly1305: { nonce, ciphertext: again } } }),
    );
    return sqlite;
  }

  it("schema 19, with a derived key and ciphertexts as bytes", async () => {
    const sqlite = rewrapped("HkdfSha256", hkdfSync("sha256", key, "", "matrix-sdk-store-encryption", 32));
    setValue(sqlite, "version", Buffer.of(19));
    sqlite.function("as_bin", (data) => {
      const envelope = decode(data);
      return Buffer.from(encode({ ...envelope, ciphertext: Uint8Array.from(envelope.ciphertext) }));
    });
    sqlite.exec("UPDATE inbound_group_session SET data = as_bin(data) WHERE rowid % 2 = 0");
    expect(await migrate({ sqlite, pickleKey: key }, target(new MemoryStore()))).toMatchObject(wholeReport(recorded));
  });

  it.each([43, 44])("a passphrase that is the key's base64, in %i characters", async (length) => {
    const passphrase = key.toString("base64").slice(0, length);
    const kdf = { Pbkdf2ToChaCha20Poly1305: { rounds: 10, kdf_salt: salt } };
    const sqlite = rewrapped(kdf, pbkdf2Sync(passphrase, Uint8Array.from(salt), 10, 32, "sha256"));
    expect(await migrate({ sqlite, pickleKey: key }, target(new MemoryStore()))).toMatchObject(wholeReport(recorded));
  });
});
