import "fake-indexeddb/auto";
import { MemoryStore } from "olm-ts/device";
import { migrate } from "olm-ts/migrate";
import { describe, expect, it } from "vitest";
import { blake3Mac } from "../../../../../src/crypto/hashes/blake3.js";
import { databasesOf } from "../../../../support/rust-sdk/wasm-stores.mjs";
import { samples } from "../../../../support/samples.mjs";
import { contentsOf, counts, refused, target } from "../../../../support/migrate/clients.js";
import { expectToCarryOn, wholeReport } from "../../../../support/migrate/carry-on.js";
import { flatDump, recording, restoreUnderNewPrefix } from "../../../../support/migrate/rust-sdk.js";

const encrypted = recording("wasm-18.9-key");
const plain = recording("wasm-5.0-to-18.9");
const KEY = new TextEncoder().encode(encrypted.secret);

async function run(from, options = {}) {
  const warnings = [];
  const onWarning = (warning) => warnings.push(warning);
  return { ...(await migrate(from, target(new MemoryStore()), { onWarning, ...options })), warnings };
}

const whole = (recorded) => ({ ...wholeReport(recorded), warnings: [] });

async function expectRefusal(from, code, message) {
  const store = new MemoryStore();
  await refused(migrate(from, target(store)), code, message);
  expect(await contentsOf(store)).toEqual([]);
}

function changed(recorded, change) {
  const json = structuredClone(flatDump(recorded));
  change(json);
  return { json, pickleKey: recorded.secret };
}

it("hashes keys as the SDK does", () => {
  const [table, id] = ["room_settings", "!r:example.org"].map((text) => new TextEncoder().encode(text));
  const material = Uint8Array.from({ length: 32 }, (_, i) => i);
  expect(Buffer.from(blake3Mac(material, table, id)).toString("base64")).toBe(
    "Aog879JC2+HEz3cQvnl6ZA+pwteiTxY3C8JRe5mXmOk=",
  );
});

describe.each([
  ["an encrypted store", encrypted],
  ["a plain store that wasm 5 began", plain],
])("%s", (_, recorded) => {
  const { databases, secret: pickleKey } = recorded;

  it("is found by its prefix or its name, and is left as it was", async () => {
    const prefix = await restoreUnderNewPrefix(databases);
    const before = await databasesOf(prefix);
    for (const indexedDb of [prefix, `${prefix}::matrix-sdk-crypto`]) {
      expect(await run({ indexedDb, pickleKey })).toMatchObject(whole(recorded));
    }
    expect(await databasesOf(prefix)).toEqual(before);
  });

  it("carries on with its peers, its history and its trust", async () => {
    const store = new MemoryStore();
    await migrate({ json: flatDump(recorded), pickleKey }, target(store));
    await expectToCarryOn(store, recorded);
  });

  it("is read from a dump, flat or by database as the manual makes it", async () => {
    const dumpStore = new Function(`return ${samples("migrate-browser")[0].code}`)();
    const byName = JSON.parse(await dumpStore(await restoreUnderNewPrefix(databases)));
    for (const json of [flatDump(recorded), byName])
      expect(await run({ json, pickleKey })).toMatchObject(whole(recorded));
  });

  it.each([
    ["is not there", (row) => delete row.value],
    ["is a number", (row) => (row.value = { pickled_session: 7 })],
    ["is not base64", (row) => (row.value = { pickled_session: "!" })],
    ["is not JSON", (row) => (row.value = { pickled_session: "AAAA" })],
    ["is a list of no bytes", (row) => (row.value = { pickled_session: [256] })],
    [
      "is another store's",
      (row) => (row.value = flatDump(recorded === plain ? encrypted : plain).inbound_group_sessions3[0].value),
    ],
  ])("skips a room key that %s", async (_, damage) => {
    const report = await run(changed(recorded, (json) => damage(json.inbound_group_sessions3[2])));
    expect(report.roomKeys).toEqual(counts({ added: 7, skipped: 1 }));
    expect(report.warnings[0].message).toMatch(/^Record 3 of inbound_group_sessions3 is skipped: /);
  });
});

describe("the secret", () => {
  const json = flatDump(encrypted);

  it("may be the key's bytes, or its base64 as Element Web keeps it", async () => {
    for (const pickleKey of [KEY, Buffer.from(KEY).toString("base64").slice(0, 43)]) {
      expect(await run({ json, pickleKey })).toMatchObject(whole(encrypted));
    }
  });

  it("is said to be missing or wrong", async () => {
    await expectRefusal({ json }, "BAD_PICKLE_KEY", /needs its key/);
    await expectRefusal({ json, pickleKey: "wrong" }, "BAD_PICKLE_KEY", /has another key/);
  });

  it("is not asked of a plain store on which one was once tried", async () => {
    const tried = { ...flatDump(plain), "matrix-sdk-crypto": json["matrix-sdk-crypto"] };
    expect(await run({ json: tried })).toMatchObject(whole(plain));
  });
});

describe("refuses", () => {
  const wrapped = (fields) => (json) => (json["matrix-sdk-crypto"][0].value = [...Buffer.from(JSON.stringify(fields))]);
  const ciphertext_info = { ChaCha20Poly1305: { nonce: Array(24).fill(0), ciphertext: Array(80).fill(0) } };
  const pbkdf2 = (rounds) => ({ kdf_info: { Pbkdf2ToChaCha20Poly1305: { rounds, kdf_salt: [1] } }, ciphertext_info });

  it.each([
    ["a newer schema", (json) => (json.version = 200), "STORE_FORMAT_TOO_NEW", /schema 200/],
    ["an older schema", (json) => (json.version = 9), "UNKNOWN_SOURCE", /schema 9/],
    ["no cipher", (json) => delete json["matrix-sdk-crypto"], "UNKNOWN_SOURCE", /-meta/],
    ["no account", (json) => (json.core = []), "UNKNOWN_SOURCE", /no account/],
    ["no room keys", (json) => delete json.inbound_group_sessions3, "UNKNOWN_SOURCE", /room keys would be lost/],
    [
      "a cipher cut short",
      (json) => (json["matrix-sdk-crypto"][0].value.length = 20),
      "STORE_CORRUPTED",
      /MessagePack/,
    ],
    ["a newer derivation", wrapped({ kdf_info: "Argon2", ciphertext_info }), "STORE_FORMAT_TOO_NEW", /derives/],
    ["endless rounds", wrapped(pbkdf2(2 ** 31)), "STORE_CORRUPTED", /rounds/],
    ["another passphrase", wrapped(pbkdf2(1)), "BAD_PICKLE_KEY", /another passphrase/],
    [
      "a damaged account",
      (json) => (json.core.find(({ key }) => key === "account").value.nonce = "A".repeat(32)),
      "STORE_CORRUPTED",
      /account cannot be read/,
    ],
  ])("a dump with %s", (_, change, code, message) => expectRefusal(changed(encrypted, change), code, message));

  it("a dump of two stores", () =>
    expectRefusal({ json: { "a::matrix-sdk-crypto": {}, "b::matrix-sdk-crypto": {} } }, "UNKNOWN_SOURCE", /several/));

  it("a database with a newer schema", async () => {
    const indexedDb = await restoreUnderNewPrefix(plain.databases, { version: 200 });
    await expectRefusal({ indexedDb }, "STORE_FORMAT_TOO_NEW", /schema 200/);
  });
});
