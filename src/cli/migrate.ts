import { closeSync, existsSync, openSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { MemoryStore } from "../storage/adapters/memory.js";
import { checkNamespace } from "../storage/adapters/arguments.js";
import type { Store } from "../storage/store.js";
import { propertyOf } from "../encoding/arguments.js";
import { OlmError } from "../errors.js";
import { holdsClient, withSource } from "../migrate/detect.js";
import { importDevice, type MigrationReport } from "../migrate/import-device.js";
import type { Source, UnlockedSource } from "../migrate/source.js";
import { busyTimeoutOf } from "../storage/adapters/common.js";
import { SqliteConnection } from "../storage/adapters/sqlite-connection.js";
import { SqliteStore } from "../storage/adapters/sqlite.js";
import { type Call, type Command, CommandError, usageError } from "./command.js";
import { fileError } from "./files.js";
import { hasKey, NEW_PICKLE_KEY, openWith, PICKLE_KEY, readKey } from "./keys.js";
import { readJson } from "./migrate-json.js";
import { findDriver, isSqliteFile, type Sqlite, withReadOnly } from "./migrate-sqlite.js";
import { table } from "./print.js";

const HELP = `Usage: olm-ts migrate FROM TO [OPTIONS]

Copies a device from another client into an SQLite store at TO. Stop that client first, and never start it again.

FROM is only read. It is the SQLite database of matrix-nio or mautrix-go, or a JSON file: a device that
matrix-js-sdk exported, a dump of its IndexedDB or localStorage, or a dump of Hydrogen's IndexedDB.
If a run is interrupted, run it again. Another device at TO is never overwritten.

Options:
  --dry-run            Check and count everything, and write nothing
  --distrust-unknown   Do not keep the client's trust in room keys whose origin it did not note
  --account NAME       Which account in FROM, if it holds several
  --namespace NAME     Which namespace in TO, so that devices can share it
  --key-file FILE      The pickle key of FROM; else OLM_PICKLE_KEY, the client's default, or a prompt
  --new-key-file FILE  The pickle key of TO; else OLM_NEW_PICKLE_KEY, or a prompt
  --json               Print the result as JSON`;

const PROGRESS_INTERVAL_MS = 1000;

/** Asks for a key only if none is given and the client's default fails. */
async function unlock(call: Call, source: Source): Promise<UnlockedSource> {
  try {
    if (!hasKey(call, PICKLE_KEY)) return await source.unlock(undefined);
  } catch (error) {
    if (!(error instanceof OlmError) || error.code !== "BAD_PICKLE_KEY") throw error;
  }
  return openWith(await readKey(call, PICKLE_KEY), (key) => source.unlock(key));
}

/** Whether TO has our tables. Refuses another client's store, which `migrate *.db` would name as TO. */
async function holdsStore(database: Sqlite, to: string): Promise<boolean> {
  const tables = await new SqliteConnection(database, busyTimeoutOf({})).whenFree(() =>
    database.prepare("SELECT name FROM sqlite_master").all(),
  );
  if (tables.some((row) => propertyOf(row, "name") === "olm_ts_layout")) return true;
  if (tables.length === 0 || !(await holdsClient(database))) return false;
  throw new CommandError("BAD_INPUT", `${to} is another client's store, and is kept: TO names the new store`);
}

async function checkTarget(from: string, to: string): Promise<void> {
  if (!existsSync(to)) return;
  const [source, target] = [statSync(from, { bigint: true }), statSync(to, { bigint: true })];
  if (source.dev === target.dev && source.ino === target.ino) throw usageError("FROM and TO are the same file");
  if (target.isDirectory()) throw usageError(`${to} is a folder: TO names the database file`);
  if (target.size > 0 && !(await isSqliteFile(to))) {
    throw new CommandError("BAD_INPUT", `${to} is not an SQLite database, and is kept`);
  }
}

/** A dry run gets what TO holds without a chance to change it. */
async function withTarget<T>(call: Call, to: string, work: (store: Store) => Promise<T>): Promise<T> {
  const options = { namespace: call.option("namespace") };
  if (call.flag("dry-run")) {
    if (!existsSync(to)) return work(new MemoryStore());
    return withReadOnly(await findDriver(), to, async (database) =>
      work((await holdsStore(database, to)) ? await SqliteStore.open(database, options) : new MemoryStore()),
    );
  }
  const driver = await findDriver();
  try {
    // SQLite would let everyone read it.
    closeSync(openSync(to, "a", 0o600));
  } catch (error) {
    throw fileError("write", to, error);
  }
  // As a full path, a name such as ":memory:" is a file like any other.
  const database = driver(resolve(to), false);
  try {
    await holdsStore(database, to);
    return await work(await SqliteStore.open(database, options));
  } finally {
    database.close();
  }
}

function progressPrinter({ io }: Call): (progress: { done: number; total: number }) => void {
  let next = 0;
  return ({ done, total }) => {
    if (done < total && Date.now() < next) return;
    next = Date.now() + PROGRESS_INTERVAL_MS;
    io.stderr(`olm-ts: ${done} of ${total} records (${Math.floor((100 * done) / total)}%)\n`);
  };
}

async function migrateSource(call: Call, source: Source, to: string): Promise<MigrationReport> {
  const dryRun = call.flag("dry-run");
  const unlocked = await unlock(call, source);
  try {
    // With no store to open or make, any key will do.
    const unused = { bytes: Buffer.from("unused"), alternatives: [] };
    const key = dryRun && !existsSync(to) ? unused : await readKey(call, NEW_PICKLE_KEY);
    if (key.bytes.length === 0) throw usageError("A store needs a pickle key: use 32 random bytes");
    const distrustUnknown = call.flag("distrust-unknown");
    const options = { dryRun, distrustUnknown, onWarning: call.warn, onProgress: progressPrinter(call) };
    // A store that is already there may be sealed under another reading of the key.
    return await withTarget(call, to, (store) =>
      openWith(key, (pickleKey) => importDevice(unlocked, { store, pickleKey }, options)),
    );
  } finally {
    unlocked.wipe();
  }
}

function summary(report: MigrationReport, to: string, dryRun: boolean): string {
  const row = (name: string, { added, improved, kept, skipped }: MigrationReport["roomKeys"]) =>
    [name, added, improved, kept, skipped] as const;
  const again = `${to} already held this device, whose account and sessions stay as they are.`;
  const done = `Migrated to ${to}. Never start the old client on these keys again.`;
  return [
    table([
      ["Client", report.client],
      ["Ed25519 key", report.identityKeys.ed25519],
      ["Curve25519 key", report.identityKeys.curve25519],
    ]),
    table([
      ["", "added", "improved", "kept", "skipped"],
      row("Olm sessions", report.olmSessions),
      row("Outbound group sessions", report.outboundGroupSessions),
      row("Room keys", report.roomKeys),
      row("Replay records", report.replayRecords),
    ]),
    dryRun ? "This was a dry run: nothing was written." : report.target === "migrated" ? again : done,
  ].join("\n\n");
}

export const migrate: Command = {
  name: "migrate",
  summary: "Copy a device from another client's store into an SQLite store",
  help: HELP,
  options: {
    "dry-run": "boolean",
    "distrust-unknown": "boolean",
    account: "string",
    namespace: "string",
    [PICKLE_KEY.option]: "string",
    [NEW_PICKLE_KEY.option]: "string",
  },
  maxPositionals: 2,
  async run(call) {
    const [from, to] = call.positionals;
    if (!from || !to) throw usageError('Name both FROM and TO: see "olm-ts migrate --help"');
    checkNamespace(call.option("namespace") ?? "");
    const isDatabase = await isSqliteFile(from);
    const account = call.option("account");
    if (account !== undefined && !isDatabase)
      throw usageError("--account is for databases: a JSON file holds only one");
    await checkTarget(from, to);
    const json = isDatabase ? undefined : await readJson(from);
    const dryRun = call.flag("dry-run");
    // Before any key is asked for. A dry run needs a driver only for a database that it reads.
    if (!dryRun) await findDriver();

    const work = (source: Source) => migrateSource(call, source, to);
    const report = await (isDatabase
      ? withReadOnly(await findDriver(), from, (sqlite) => withSource({ sqlite, account }, work))
      : withSource({ json }, work));
    return { text: summary(report, to, dryRun), json: { ...report, dryRun } };
  },
};
