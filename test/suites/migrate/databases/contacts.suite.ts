import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { migrate } from "olm-ts/migrate";
import { expect, it, onTestFinished } from "vitest";
import { trustRecords } from "../../../../src/matrix/machine/devices/records.js";
import { INTERNAL } from "../../../../src/state/internal.js";
import { cliJson } from "../../../support/cli.mjs";
import { connect } from "../../../support/databases/postgres-pool.mjs";
import { BY_HAND, contactsFixture, expectView, viewOf } from "../../../support/migrate/contacts.js";
import { counts, fixturePath, NEW_KEY, target } from "../../../support/migrate/clients.js";
import { newFolder, withStore } from "./support.js";

/** Gives the path of the database. */
function unpack({ files }) {
  const folder = newFolder();
  for (const [name, hex] of Object.entries(files)) writeFileSync(join(folder, name), hex, "hex");
  return join(
    folder,
    Object.keys(files).find((name) => name.endsWith(".db")),
  );
}

it.each(["nio-default-store", "nio-sqlite-store"])(
  "the command takes devices and their trust from %s",
  async (name) => {
    const [recorded, to] = [contactsFixture(name), join(newFolder(), "new.db")];
    const env = { OLM_PICKLE_KEY: recorded.pickleKey, OLM_NEW_PICKLE_KEY: NEW_KEY };
    expect(await cliJson(["migrate", unpack(recorded), to], { env })).toMatchObject({ warnings: [] });
    const unsigned = { "bob PEER": "unsigned", "carol PEER": "unsigned", "dave PEER": "unsigned" };
    expect((await withStore(to, viewOf)).devices).toEqual({ ...unsigned, ...BY_HAND });
  },
);

const mautrix = contactsFixture("mautrix");
const { pickleKey } = mautrix;
const MAUTRIX_VIEW = {
  // It pins the first master key that it saw, and does not remember whom it had verified.
  identities: { old: "verified", bob: "verified", carol: "changed", dave: "changed" },
  devices: { "bob PEER": "verified", "carol PEER": "identity-changed", "dave PEER": "identity-changed", ...BY_HAND },
  secrets: mautrix.secrets,
  backupVersion: "7",
};

const movedFrom = (location) => async () => {
  const store = new MemoryStore();
  await migrate({ ...location, pickleKey }, target(store), { onWarning: ({ message }) => expect.fail(message) });
  return store;
};

function openMautrix(sql = "") {
  const sqlite = new Database(unpack(mautrix)).exec(sql);
  onTestFinished(() => void sqlite.close());
  return sqlite;
}

it("mautrix-go gives devices, verification, pins and secrets", () =>
  expectView(movedFrom({ sqlite: openMautrix() }), mautrix, MAUTRIX_VIEW));

it.each([
  ["mautrix", "UPDATE crypto_device SET identity_key = 'odd' WHERE device_id = 'BLOCKED'"],
  [
    "nio-sqlite-store",
    `UPDATE keys SET key = 'odd'
      WHERE key_type = 'curve25519' AND device_id IN (SELECT id FROM devicekeys WHERE device_id = 'BLOCKED')`,
  ],
])("%s keeps the block on a device whose keys are odd", async (name, sql) => {
  const recorded = contactsFixture(name);
  const sqlite = new Database(unpack(recorded)).exec(sql);
  onTestFinished(() => void sqlite.close());
  const [to, warnings] = [target(new MemoryStore()), []];
  await migrate({ sqlite, pickleKey: recorded.pickleKey }, to, { onWarning: ({ code }) => warnings.push(code) });
  expect(warnings).toHaveLength(1);
  const marks = [];
  for await (const { value } of (await OlmDevice.open(to))[INTERNAL]().scan(trustRecords)) marks.push(...value.marks);
  expect(marks).toContainEqual({ deviceId: "BLOCKED", trust: "blocked" });
});

it("mautrix-go gives the same from PostgreSQL", async () => {
  const admin = connect();
  await admin.query("CREATE DATABASE contacts").finally(() => admin.end());
  const [setUp, postgres, sqlite] = [
    connect({ database: "contacts" }),
    connect({ database: "contacts" }),
    openMautrix(),
  ];
  onTestFinished(() => postgres.end());
  await setUp.query(readFileSync(fixturePath("mautrix-postgres.sql"), "utf8")).finally(() => setUp.end());
  for (const table of ["account", "device", "cross_signing_keys", "cross_signing_signatures", "secrets"]) {
    for (const row of sqlite.prepare(`SELECT * FROM crypto_${table}`).all()) {
      const places = Object.keys(row).map((_, i) => `$${i + 1}`);
      await postgres.query(`INSERT INTO crypto_${table} (${Object.keys(row)}) VALUES (${places})`, Object.values(row));
    }
  }
  await expectView(movedFrom({ postgres, account: "" }), mautrix, MAUTRIX_VIEW);
});

it("mautrix-go's own identity counts as verified by this device's signature, and not without it", async () => {
  const statuses = async (sql) => (await viewOf(await movedFrom({ sqlite: openMautrix(sql) })())).identities;
  expect(await statuses("DELETE FROM crypto_secrets")).toEqual(MAUTRIX_VIEW.identities);
  const unsigned = `DELETE FROM crypto_secrets; DELETE FROM crypto_cross_signing_signatures
    WHERE signer_key = (SELECT signing_key FROM crypto_device WHERE device_id = 'OLDDEVICE')`;
  expect(await statuses(unsigned)).toMatchObject({ old: "unverified", bob: "unverified" });
});

it("a schema of mautrix-go from before cross-signing gives its devices", async () => {
  const sqlite = openMautrix(`DROP TABLE crypto_secrets; DROP TABLE crypto_cross_signing_keys;
    DROP TABLE crypto_cross_signing_signatures; UPDATE crypto_device SET trust = 1 WHERE trust = 300;
    UPDATE crypto_device SET trust = 2 WHERE trust = -100`);
  const store = new MemoryStore();
  expect((await migrate({ sqlite, pickleKey }, target(store))).devices).toEqual(counts({ added: 7 }));
  expect((await viewOf(store)).devices).toMatchObject(BY_HAND);
});
