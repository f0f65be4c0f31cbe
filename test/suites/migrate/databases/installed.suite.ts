// The built package in processes of its own, laid out as npm installs it.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import Database from "better-sqlite3";
import { expect, it } from "vitest";
import { samples } from "../../../support/samples.mjs";
import { afterwardsOf, counts, NEW_KEY, openDevice, readRoom, refused } from "../../../support/migrate/clients.js";
import { addRoomKeys, copyOf, expectFileToGoOn, newFolder, withStore } from "./support.js";

const inRoot = (path) => fileURLToPath(new URL(`../../../../${path}`, import.meta.url));
const runtime = (path) => inRoot(`test/support/runtimes/node_modules/${path}`);
const [node20, node22, node24] = [20, 22, 24].map((version) => runtime(`node-${version}/bin/node`));
const env = { OLM_PICKLE_KEY: afterwardsOf("mautrix").pickleKey, OLM_NEW_PICKLE_KEY: NEW_KEY, DO_NOT_TRACK: "1" };

function install(...drivers) {
  const project = newFolder();
  const modules = join(project, "node_modules");
  for (const name of ["dist", "package.json"]) cpSync(inRoot(name), join(modules, "olm-ts", name), { recursive: true });
  for (const name of ["@msgpack", "@noble", "@scure"]) symlinkSync(inRoot(`node_modules/${name}`), join(modules, name));
  for (const name of drivers) symlinkSync(inRoot(`test/support/databases/node_modules/${name}`), join(modules, name));
  const temporary = join(project, "tmp");
  mkdirSync(temporary);
  const options = { cwd: project, env: { ...env, TMPDIR: temporary }, encoding: "utf8" };
  return { project, temporary, options, command: [join(modules, "olm-ts/dist/cli.js"), "migrate"] };
}

it.each([
  ["better-sqlite3", process.execPath, ["better-sqlite3"]],
  ["node:sqlite on Node 22", node22, []],
  ["node:sqlite on Node 24", node24, []],
])("the command runs with %s", async (_, node, drivers) => {
  const { project, temporary, options, command } = install(...drivers);
  for (const name of ["mautrix", "nio-0.26.0"]) {
    for (const flags of [[], ["--dry-run"]]) {
      const { status, stderr } = spawnSync(node, [...command, copyOf(`${name}.db`), name, ...flags], options);
      expect(status, stderr).toBe(0);
      expect(stderr).toMatch(/^(olm-ts: .*\n)+$/);
    }
    await expectFileToGoOn(join(project, name), name);
  }
  expect(readdirSync(temporary)).toEqual([]);
});

it("the command says in one line that it needs a driver", () => {
  const { project, options, command } = install();
  const { status, stderr } = spawnSync(node20, [...command, copyOf("mautrix.db"), "new.db"], options);
  expect([status, stderr]).toEqual([1, expect.stringMatching(/^olm-ts: .*npm install better-sqlite3.*\n$/)]);
  expect(readdirSync(project)).not.toContain("new.db");
});

it("a dry run on a JSON file needs no driver", () => {
  const { project, options, command } = install();
  const args = [...command, copyOf("js-sdk-indexeddb.json"), "new.db", "--dry-run", "--json"];
  const { status, stdout, stderr } = spawnSync(node20, args, options);
  expect(status, stderr).toBe(0);
  expect(JSON.parse(stdout)).toMatchObject({ dryRun: true, olmSessions: counts({ added: 3 }) });
  expect(readdirSync(project)).not.toContain("new.db");
});

it("a run that is killed leaves no copy of the source, and can be run again", async () => {
  const { project, temporary, options, command } = install("better-sqlite3");
  const [from, to] = [copyOf("mautrix.db"), join(project, "new.db")];
  const database = new Database(from);
  const keys = addRoomKeys(database, 1000);
  database.close();

  // The process kills itself at its first line of progress, so that no timing is involved.
  const hook = 'data:text/javascript,process.stderr.write = () => process.kill(process.pid, "SIGKILL")';
  const child = spawn(process.execPath, ["--import", hook, ...command, from, to], options);
  expect(await once(child, "exit")).toEqual([null, "SIGKILL"]);
  expect(readdirSync(temporary)).toEqual([]);
  await withStore(to, (store) => refused(openDevice(store), "INVALID_STATE"));

  const { stdout } = spawnSync(process.execPath, [...command, from, to, "--json"], options);
  expect(JSON.parse(stdout)).toMatchObject({ target: "interrupted", roomKeys: counts({ added: 1005 }) });
  await expectFileToGoOn(to, "mautrix");
  await withStore(to, async (store) =>
    expect((await readRoom(await openDevice(store), keys[999])).plaintext.text).toBe("hello"),
  );
});

it("the library reads from bun:sqlite", async () => {
  const { project, options } = install();
  const script = `import { Database } from "bun:sqlite";
    import { migrate } from "olm-ts/migrate";
    import { SqliteStore } from "olm-ts/stores/sqlite";
    const from = { sqlite: new Database(process.argv[2], { readonly: true }), pickleKey: process.env.OLM_PICKLE_KEY };
    await migrate(from, { store: await SqliteStore.open(new Database("new.db")), pickleKey: process.env.OLM_NEW_PICKLE_KEY });`;
  writeFileSync(join(project, "main.mjs"), script);
  const { status, stderr } = spawnSync(
    runtime(".bin/bun"),
    ["--no-install", "main.mjs", copyOf("nio-0.26.0.db")],
    options,
  );
  expect(status, stderr).toBe(0);
  await expectFileToGoOn(join(project, "new.db"), "nio-0.26.0");
});

it.each(samples("migrate"))("the sample at $page:$line runs", ({ code }) => {
  const { project, options } = install("better-sqlite3");
  cpSync(copyOf("mautrix.db"), join(project, "bridge.db"));
  writeFileSync(join(project, "store.key"), new Uint8Array(32).fill(7));
  writeFileSync(join(project, "sample.mjs"), code);
  const { status, stderr } = spawnSync(process.execPath, ["sample.mjs"], options);
  expect(status, stderr).toBe(0);
});
