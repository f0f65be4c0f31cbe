// The commands on our own stores, in SQLite and PostgreSQL.
import "fake-indexeddb/auto";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { OlmDevice } from "olm-ts/device";
import { PostgresStore } from "olm-ts/stores/postgres";
import { SqliteStore } from "olm-ts/stores/sqlite";
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { selfRecord } from "../../../../src/matrix/machine/own-keys/records.js";
import { INTERNAL } from "../../../../src/state/internal.js";
import { ROOM } from "../../../support/rust-sdk/scenario.mjs";
import { cli, cliJson, expectFailure } from "../../../support/cli.mjs";
import { connect, server } from "../../../support/databases/postgres-pool.mjs";
import { expectToCarryOn } from "../../../support/migrate/carry-on.js";
import { recording } from "../../../support/migrate/rust-sdk.js";
import { NEW_KEY, openDevice, refused, target } from "../../../support/migrate/clients.js";
import { firstRelease } from "./first-release.js";
import { copyOf, newFolder, rustFolder, stateOf, withStore } from "./support.js";

const recorded = recording("crate-0.18-plain");
const url = (database) => `postgres://${server.user}@${server.host}:${server.port}/${database}`;
const POSTGRES = url("life");
const env = { OLM_PICKLE_KEY: NEW_KEY };

let pool, folder, file;
beforeAll(async () => {
  vi.stubEnv("PGPASSWORD", server.password);
  const admin = connect();
  for (const name of ["life", "life_empty"]) await admin.query(`CREATE DATABASE ${name}`);
  await admin.end();
  pool = connect({ database: "life" });
});
afterAll(() => pool.end());

const moveIn = (to, ...flags) =>
  cliJson(["migrate", rustFolder("crate-0.18-plain"), to, ...flags], { env: { OLM_NEW_PICKLE_KEY: NEW_KEY } });

beforeEach(async () => {
  folder = newFolder();
  file = join(folder, "device.db");
  await moveIn(file);
});

async function openFile(Store = SqliteStore) {
  const database = new Database(file);
  onTestFinished(() => void database.close());
  return Store.open(database);
}

describe("copy", () => {
  it("moves a bot from SQLite to PostgreSQL, and stops it where it was running, in this release and the first", async () => {
    const released = await firstRelease();
    const [ours, theirs] = [await openFile(), await openFile(released.SqliteStore)];
    const [device, oldDevice] = [await openDevice(ours), await released.OlmDevice.open(target(theirs))];
    const { code, stdout } = await cli(["copy", file, POSTGRES, "--new-namespace", "bot"], { env });
    expect([code, stdout]).toEqual([0, expect.stringMatching(/^Copied \d+ records/)]);

    await refused(device.createOutboundGroupSession(), "STORE_MOVED");
    await refused(openDevice(ours), "STORE_MOVED");
    await refused(oldDevice.createOutboundGroupSession(), "STORE_FORMAT_TOO_NEW");
    await refused(released.OlmDevice.open(target(theirs)), "STORE_FORMAT_TOO_NEW");
    expect((await cliJson(["inspect", file], { env })).state).toBe("left");

    const store = await PostgresStore.open(pool, { namespace: "bot" });
    expect((await released.OlmDevice.open(target(store))).deviceEd25519Key).toBe(recorded.identityKeys.ed25519);
    await expectToCarryOn(store, recorded);
  });

  it("moves one from PostgreSQL to a new file that only its owner can read, under a new key", async () => {
    expect((await moveIn(POSTGRES, "--namespace", "back", "--dry-run")).target).toBe("empty");
    await moveIn(POSTGRES, "--namespace", "back");
    const to = join(folder, "back.db");
    await cliJson(["copy", POSTGRES, to, "--namespace", "back"], { env: { ...env, OLM_NEW_PICKLE_KEY: "another" } });
    expect(statSync(to).mode & 0o777).toBe(0o600);
    const report = await cliJson(["inspect", to, "--namespace", "back"], { env: { OLM_PICKLE_KEY: "another" } });
    expect(report).toMatchObject({ state: "ready", identityKeys: recorded.identityKeys, damaged: [] });
  });

  it("moves one between namespaces of a file", async () => {
    await cliJson(["copy", file, file, "--new-namespace", "second"], { env });
    await withStore(file, async (store) => (await openDevice(store)).close(), { namespace: "second" });
    await withStore(file, (store) => refused(openDevice(store), "STORE_MOVED"));
  });

  it("makes no file if the key is wrong", async () => {
    const to = join(folder, "new.db");
    expectFailure(await cli(["copy", file, to], { env: { OLM_PICKLE_KEY: "wrong" } }), 1, /pickle key/);
    expect(existsSync(to)).toBe(false);
  });
});

it("change-key asks for both keys, and can be run twice", async () => {
  for (let run = 0; run < 2; run++) {
    expect((await cli(["change-key", file], { answers: [NEW_KEY, "newer", "newer"] })).code).toBe(0);
  }
  await withStore(file, async (store) => {
    await refused(openDevice(store), "BAD_PICKLE_KEY");
    await (await OlmDevice.open({ store, pickleKey: "newer" })).close();
  });
});

it("forget-room says how much it deleted", async () => {
  expect((await cli(["forget-room", file, ROOM], { env })).stdout).toBe("Deleted 6 room keys and 0 replay records.\n");
  expect(await cliJson(["forget-room", file, ROOM], { env })).toMatchObject({ roomKeys: 0 });
});

describe("inspect", () => {
  it("says whose store it is, what it holds and owes, and changes no file", async () => {
    const before = stateOf(folder);
    const { code, stdout } = await cli(["inspect", file], { env });
    expect(code).toBe(0);
    for (const line of [
      /^user id +@old:example.org$/m,
      /^format +1$/m,
      /^key +8 +\d+ +room keys$/m,
      /^own-keys +1 +20/m,
    ]) {
      expect(stdout).toMatch(line);
    }
    expect(stdout).toContain(recorded.identityKeys.ed25519);
    expect(stateOf(folder)).toEqual(before);
  });

  it("reads a store that is in use", async () => {
    await (await openDevice(await openFile())).createOutboundGroupSession();
    expect((await cliJson(["inspect", file], { env })).kinds).toContainEqual(
      expect.objectContaining({ kind: "outbound", count: 3 }),
    );
  });

  it("fails on a damaged record, and escapes what the store says", async () => {
    const hostile = "\u001b[2J\u009b31m\u202e\n";
    await withStore(file, async (store) => {
      const database = (await openDevice(store))[INTERNAL]();
      await database.transact((tx) => tx.put(tx.key(selfRecord), { userId: `@a${hostile}`, deviceId: "D" }));
    });
    const database = new Database(file);
    database.prepare("INSERT INTO olm_ts_records VALUES ('', ?, 'v', x'01')").run(`key${hostile}`);
    database.close();
    const [text, json] = [await cli(["inspect", file], { env }), await cli(["inspect", file, "--json"], { env })];
    expect([text.code, json.code]).toEqual([1, 1]);
    expect(text.stdout).toContain(String.raw`@a\u001b[2J\u009b31m\u202e\u000a`);
    expect(text.stdout).toMatch(/^Damaged or missing\nkey\\u001b/m);
    expect(text.stdout + json.stdout).toMatch(/^[\n -~]+$/);
    expect(JSON.parse(json.stdout)).toMatchObject({ owner: { userId: `@a${hostile}` }, damaged: [`key${hostile}`] });
  });
});

it("the commands refuse what cannot be meant, and change nothing", async () => {
  const [notes, before] = [join(newFolder(), "notes.txt"), readFileSync(file)];
  writeFileSync(notes, "notes");
  const keys = { ...env, OLM_NEW_PICKLE_KEY: "newer" };
  for (const [args, code, cause] of [
    [["copy", file], 2, /FROM and TO/],
    [["copy", file, file], 2, /same store/],
    [["copy", file, notes], 1, /not an SQLite database/],
    [["copy", file, copyOf("mautrix.db")], 1, /another client's store/],
    [["copy", file, "postgres://user:hunter2@127.0.0.1/db"], 2, /^(?!.*hunter2).*PGPASSWORD/],
    [["inspect", "postgresql://127.0.0.1/db?password=hunter2"], 2, /^(?!.*hunter2).*PGPASSWORD/],
    [["migrate", POSTGRES, file], 2, /use olm-ts\/migrate/],
    [["change-key"], 2, /Name the STORE/],
    [["change-key", notes], 1, /holds no store/],
    [["change-key", join(folder, "absent.db")], 1, /no such file/],
    [["change-key", file, "--namespace", "other"], 1, /holds no device/],
    [["forget-room", file], 2, /ROOM_ID/],
    [["forget-room", file, "#alias:example.org"], 2, /alias/],
    [["inspect", copyOf("mautrix.db")], 1, /olm-ts migrate --help/],
    [["inspect", url("life_empty")], 1, /holds no store/],
    [["inspect", notes, "--namespace", "a"], 2, /for a store/],
  ]) {
    expectFailure(await cli(args, { env: keys }), code, cause);
  }
  expect([readFileSync(file), existsSync(join(folder, "absent.db"))]).toEqual([before, false]);
});
