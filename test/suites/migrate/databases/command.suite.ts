import { copyFileSync, existsSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import Database from "better-sqlite3";
import { migrate } from "olm-ts/migrate";
import { SqliteStore } from "olm-ts/stores/sqlite";
import { beforeEach, describe, expect, it } from "vitest";
import { main } from "../../../../src/cli/main.js";
import { finderFor } from "../../../support/migrate/secrets.mjs";
import { afterwardsOf, counts, expectToGoOn, fixturePath, NEW_KEY } from "../../../support/migrate/clients.js";
import { addRoomKeys, copyOf, expectFileToGoOn, newFolder, stateOf, withStore } from "./support.js";

const { pickleKey } = afterwardsOf("mautrix");
const keys = { OLM_PICKLE_KEY: pickleKey, OLM_NEW_PICKLE_KEY: NEW_KEY };

let folder, to;
beforeEach(() => {
  folder = newFolder();
  to = join(folder, "new.db");
});

async function run(args, env: object = keys, ask?) {
  const output = { stdout: "", stderr: "" };
  const print = (stream) => (text) => (output[stream] += text);
  const code = await main(["migrate", ...args], { env, ask, stdout: print("stdout"), stderr: print("stderr") });
  return { code, ...output };
}

async function report(args, env?) {
  const { code, stdout, stderr } = await run([...args, "--json"], env);
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

async function expectFailure(args, code, message, env?) {
  const before = stateOf(folder);
  expect(await run(args, env)).toEqual({ code, stdout: "", stderr: expect.stringMatching(message) });
  expect(stateOf(folder)).toEqual(before);
}

function fileWith(content) {
  const path = join(newFolder(), "source");
  writeFileSync(path, content);
  return path;
}

it.each([
  "js-sdk-indexeddb.json",
  "js-sdk-localstorage.json",
  "hydrogen.json",
  "nio-0.25.2.db",
  "nio-0.26.0.db",
  "mautrix.db",
])("detects and migrates %s, and leaves its folder as it was", async (file) => {
  const [from, name] = [copyOf(file), file.replace(/\.\w+$/, "")];
  const { identityKeys, pickleKey } = afterwardsOf(name);
  const before = stateOf(dirname(from));
  const { code, stdout, stderr } = await run([from, to], { ...keys, OLM_PICKLE_KEY: pickleKey });
  expect(code, stderr).toBe(0);
  expect(stdout).toContain(identityKeys.ed25519);
  expect(stdout).toMatch(/^Olm sessions +3 +0 +0 +0$/m);
  expect(stderr).toMatch(/^(olm-ts: \d+ of \d+ records \(\d+%\)\n)*olm-ts: (\d+) of \2 records \(100%\)\n$/);
  expect(stateOf(dirname(from))).toEqual(before);
  expect([readdirSync(folder), statSync(to).mode & 0o777]).toEqual([["new.db"], 0o600]);
  await expectFileToGoOn(to, name);
});

it("opens a store that the first release sealed under the bytes of a key file in UTF-16", async () => {
  const [from, bytes] = [copyOf("mautrix.db"), Buffer.from("\ufeffclé secrète", "utf16le")];
  const [source, target] = [new Database(from), new Database(to)];
  await migrate({ sqlite: source, pickleKey }, { store: await SqliteStore.open(target), pickleKey: bytes });
  for (const database of [source, target]) database.close();
  expect(await report([from, to, "--new-key-file", fileWith(bytes)])).toMatchObject({ target: "migrated" });
});

describe("a database whose client did not shut down", () => {
  /** The files as a crash at this moment would leave them. */
  function crash(database) {
    const [from, copy] = [dirname(database.name), newFolder()];
    for (const name of readdirSync(from)) copyFileSync(join(from, name), join(copy, name));
    database.close();
    return copy;
  }

  it("is read with its write-ahead log, even through a link", async () => {
    const database = new Database(copyOf("mautrix.db"));
    addRoomKeys(database, 2);
    const crashed = crash(database);
    const before = stateOf(crashed);
    expect(before.map(([name]) => name)).toContain("mautrix.db-wal");
    symlinkSync(join(crashed, "mautrix.db"), join(folder, "link"));
    expect((await report([join(folder, "link"), to])).roomKeys).toEqual(counts({ added: 7 }));
    expect(stateOf(crashed)).toEqual(before);
  });

  it("is read as its journal would restore it", async () => {
    const database = new Database(copyOf("nio-0.25.2.db"));
    // With so small a cache, the transaction spills into the database file.
    database.exec(`PRAGMA cache_size = 1; BEGIN; DELETE FROM olmsessions;
      CREATE TABLE filler AS SELECT zeroblob(1000000) AS bytes`);
    const crashed = crash(database);
    const before = stateOf(crashed);
    expect(statSync(join(crashed, "nio-0.25.2.db")).size).toBeGreaterThan(500_000);
    await report([join(crashed, "nio-0.25.2.db"), to]);
    expect(stateOf(crashed)).toEqual(before);
    await expectFileToGoOn(to, "nio-0.25.2");
  });
});

describe("keys", () => {
  it("tries the client's default before it asks", async () => {
    await report([copyOf("hydrogen.json"), to], { OLM_NEW_PICKLE_KEY: NEW_KEY });
    await expectFileToGoOn(to, "hydrogen");
  });

  it("takes them from files", async () => {
    const files = ["--key-file", fileWith(`${pickleKey}\r\n`), "--new-key-file", fileWith(NEW_KEY)];
    await report([copyOf("mautrix.db"), to, ...files], {});
    await expectFileToGoOn(to, "mautrix");
  });

  it("asks for them", async () => {
    const answers = [pickleKey, NEW_KEY, NEW_KEY];
    expect((await run([copyOf("nio-0.26.0.db"), to], {}, async () => answers.shift())).code).toBe(0);
    await expectFileToGoOn(to, "nio-0.26.0");
  });

  it.each([
    [{ ...keys, OLM_PICKLE_KEY: "wrong" }, 1, /another pickle key/],
    [{ OLM_NEW_PICKLE_KEY: NEW_KEY }, 2, /OLM_PICKLE_KEY/],
    [{ OLM_PICKLE_KEY: pickleKey }, 2, /OLM_NEW_PICKLE_KEY/],
    [{ ...keys, OLM_NEW_PICKLE_KEY: "" }, 2, /needs a pickle key/],
  ])("makes no file with %o", (env, code, message) => expectFailure([copyOf("mautrix.db"), to], code, message, env));
});

describe("when TO exists", () => {
  beforeEach(() => report([copyOf("mautrix.db"), to]));

  it("changes nothing by running again, after the device has been used", async () => {
    await expectFileToGoOn(to, "mautrix");
    const before = stateOf(folder);
    expect((await run([copyOf("mautrix.db"), to])).stdout).toMatch(/already held this device/);
    expect(stateOf(folder)).toEqual(before);
  });

  it("keeps another device, also in a dry run", async () => {
    for (const flags of [[], ["--dry-run"]]) {
      await expectFailure([copyOf("nio-0.26.0.db"), to, ...flags], 1, /holds another device/);
    }
  });

  it("keeps a device under another key", () =>
    expectFailure([copyOf("mautrix.db"), to], 1, /another key/, { ...keys, OLM_NEW_PICKLE_KEY: "other" }));

  it("puts a second device in a namespace", async () => {
    await report([copyOf("nio-0.26.0.db"), to, "--namespace", "second", "--account", "OLDDEVICE"]);
    await expectFileToGoOn(to, "nio-0.26.0", { namespace: "second" });
    await expectFileToGoOn(to, "mautrix");
  });

  it("says that the arguments may be the wrong way round", () =>
    expectFailure([to, copyOf("mautrix.db")], 1, /neither the tables/));
});

it("writes nothing in a dry run, whatever TO is", async () => {
  const from = copyOf("mautrix.db");
  const dry = await report([from, to, "--dry-run"], { OLM_PICKLE_KEY: pickleKey });
  expect(existsSync(to)).toBe(false);

  new Database(to).exec("CREATE TABLE notes (note)").close();
  let before = stateOf(folder);
  expect((await run([from, to, "--dry-run"])).stdout).toMatch(/nothing was written/);
  expect(stateOf(folder)).toEqual(before);

  expect(await report([from, to])).toEqual({ ...dry, dryRun: false });
  before = stateOf(folder);
  expect(await report([from, to, "--dry-run"])).toMatchObject({ target: "migrated", roomKeys: counts({ kept: 5 }) });
  expect(stateOf(folder)).toEqual(before);
});

it("withholds trust from keys of unknown origin with --distrust-unknown", async () => {
  const from = copyOf("nio-0.26.0.db");
  await report([from, to, "--distrust-unknown"]);
  expect((await report([from, to])).roomKeys).toEqual(counts({ improved: 2, kept: 2 }));
  await withStore(to, (store) => expectToGoOn(store, afterwardsOf("nio-0.26.0")));
});

it("reports an odd record and succeeds", async () => {
  const from = copyOf(
    "mautrix.db",
    "UPDATE crypto_megolm_inbound_session SET session = x'ff' WHERE key_source = 'backup'",
  );
  const { roomKeys, warnings } = await report([from, to]);
  expect(roomKeys).toEqual(counts({ added: 4, skipped: 1 }));
  const { sessionId } = afterwardsOf("mautrix").megolm.find(({ origin }) => origin === "backup");
  expect(warnings).toEqual([{ code: "INVALID_BASE64", message: expect.stringContaining(sessionId) }]);
});

it("prints no secret, and leaves none in clear at TO", async () => {
  const text = readFileSync(fixturePath("js-sdk-indexeddb.export.json"), "utf8");
  const newKey = "Zq7#pV2!xK9&mW4%";
  const finder = finderFor(text, pickleKey);
  finder.add(newKey);
  const broken = [0.1, 0.5, 0.9].flatMap((part) => {
    const at = Math.floor(part * text.length);
    return [text.slice(0, at), ...['"', "\n", "!"].map((stray) => text.slice(0, at) + stray + text.slice(at))];
  });
  const codes = new Set();
  for (const content of [text, ...broken]) {
    const { code, stdout, stderr } = await run([fileWith(content), to, "--json"], { OLM_NEW_PICKLE_KEY: newKey });
    codes.add(code);
    expect(finder.find(stdout + stderr), stderr).toBeUndefined();
    expect(stdout + stderr).not.toContain(pickleKey);
  }
  expect(codes).toEqual(new Set([0, 1]));
  expect(finder.find(readFileSync(to, "latin1"))).toBeUndefined();
});

describe("JSON", () => {
  const text = readFileSync(fixturePath("js-sdk-localstorage.json"), "utf8");

  it.each([
    ["with a byte-order mark and CRLF", `\ufeff${text.replaceAll("\n", "\r\n")}`],
    ["in UTF-16", Buffer.from(`\ufeff${text}`, "utf16le")],
    ["as a string", JSON.stringify(JSON.stringify(JSON.parse(text)))],
  ])("is read %s", async (_, content) => {
    await report([fileWith(content), to]);
    await expectFileToGoOn(to, "js-sdk-localstorage");
  });

  it.each([
    ["", /is empty\n$/],
    [text.slice(0, 100), /not valid JSON near line 2\n$/],
    ['{\n"pickleKey": "secret",\n"sessions": NaN, "and": "more"\n}', /not valid JSON near line 3\n$/],
    ['{\n"pickleKey":', /not valid JSON near line 2\n$/],
    [`// secret\n${text}`, /starts with "\{"\n$/],
    [Buffer.from('{\n"name": "é"}', "latin1"), /not UTF-8 on line 2/],
    [Buffer.from([0x80, 0x81]), /neither an SQLite database nor JSON/],
    ["{}", /neither a device/],
  ])("that cannot be read is refused (%#)", (content, message) => expectFailure([fileWith(content), to], 1, message));
});

it.each(["mautrix.db", "nio-0.26.0.db"])("refuses to write into another client's store: %s", async (name) => {
  copyFileSync(fixturePath(name), to);
  for (const flags of [[], ["--dry-run"]])
    await expectFailure([copyOf("mautrix.db"), to, ...flags], 1, /another client/);
});

it("refuses paths that cannot be meant", async () => {
  const from = copyOf("mautrix.db");
  await expectFailure([from], 2, /FROM and TO/);
  await expectFailure([join(folder, "absent"), to], 1, /no such file/);
  await expectFailure([folder, to], 1, /is a folder/);
  await expectFailure([from, folder], 2, /is a folder/);
  await expectFailure([from, join(folder, "absent", "new.db")], 1, /Cannot write/);
  await expectFailure([from, to, "--namespace", "é"], 1, /namespace/);
  await expectFailure([copyOf("hydrogen.json"), to, "--account", "a"], 2, /--account/);
  await expectFailure([fileWith(readFileSync(from).subarray(0, 5000)), to], 1, /malformed/);
  await expectFailure([fileWith(readFileSync(fixturePath("nio-0.26.0.db")).subarray(0, 5000)), to], 1, /malformed/);
  symlinkSync(from, to);
  await expectFailure([from, to], 2, /same file/);
  writeFileSync(join(folder, "notes.txt"), "notes");
  await expectFailure([from, join(folder, "notes.txt")], 1, /not an SQLite database/);
});
