import { existsSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { isWrongPickleKey } from "../../errors.js";
import { partedFromWal, RUST_DATABASE_FILE } from "../../migrate/clients/rust-sdk/sqlite.js";
import { withSource } from "../../migrate/detect.js";
import { importDevice, type MigrationReport } from "../../migrate/import-device.js";
import type { Source, UnlockedSource } from "../../migrate/source.js";
import { type Call, type Command, CommandError, usageError } from "../command.js";
import { readFile } from "../files.js";
import { decodeText } from "../input.js";
import { hasKey, NEW_PICKLE_KEY, openWith, PICKLE_KEY, readKey } from "../keys.js";
import { table } from "../print.js";
import { readJson } from "../stores/json.js";
import { checkTarget, isSameFile, readNewStoreKey, type StoreName, storeNamed, withStore } from "../stores/open.js";
import { isPostgresUrl } from "../stores/postgres.js";
import { progressPrinter } from "../stores/progress.js";
import { findDriver, isSqliteFile, withReadOnly } from "../stores/sqlite.js";

const HELP = `Usage: olm-ts migrate FROM TO [OPTIONS]

Copies a device from another client into a store at TO. Stop that client first, and never start it again.

FROM is only read. It is the SQLite database of matrix-nio, mautrix-go or the Rust SDK (as in matrix-bot-sdk),
the folder that holds the Rust SDK's, or a JSON file: a device that matrix-js-sdk exported, a dump of its
localStorage, or a dump of the IndexedDB of matrix-js-sdk, Hydrogen or the Rust SDK.
TO is an SQLite file, or a postgres:// URL whose password is in PGPASSWORD or ~/.pgpass.
If a run is interrupted, run it again. Another device at TO is never overwritten.

Options:
  --dry-run            Check and count everything, and write nothing
  --distrust-unknown   Do not keep the client's trust in room keys whose origin it did not note
  --account NAME       Which account in FROM, if it holds several
  --namespace NAME     Which namespace in TO, so that devices can share it
  --key-file FILE      The pickle key or passphrase of FROM; else OLM_PICKLE_KEY, the client's default, or a prompt
  --new-key-file FILE  The pickle key of TO; else OLM_NEW_PICKLE_KEY, or a prompt
  --json               Print the result as JSON`;

/** Asks for a key only if none is given and the client's default fails. */
async function unlock(call: Call, source: Source): Promise<UnlockedSource> {
  try {
    if (!hasKey(call, PICKLE_KEY)) return await source.unlock(undefined);
  } catch (error) {
    if (!isWrongPickleKey(error)) throw error;
  }
  return openWith(await readKey(call, PICKLE_KEY), (key) => source.unlock(key));
}

/** A folder stands for the Rust SDK's database in it. */
function fileIn(from: string): string {
  if (isPostgresUrl(from)) throw usageError("FROM names a file: to migrate out of PostgreSQL, use olm-ts/migrate");
  if (!existsSync(from) || !statSync(from).isDirectory()) return from;
  if (existsSync(join(from, RUST_DATABASE_FILE))) return join(from, RUST_DATABASE_FILE);
  const fault = `${from} is a folder with no ${RUST_DATABASE_FILE} in it`;
  throw new CommandError("FILE_ERROR", `${fault}: name the database, or for an appservice one user's folder`);
}

/** The name comes from the database, so it may not lead out of the folder. */
async function textBeside(path: string, name: string): Promise<string | undefined> {
  const file = join(dirname(path), name);
  if (name !== basename(name) || !existsSync(file)) return undefined;
  const bytes = await readFile(file);
  return decodeText(bytes) ?? bytes.toString();
}

/** SQLite removes the -shm file before the -wal file, so only a person leaves the first without the second. */
function checkHasWal(path: string): void {
  const real = realpathSync(path);
  if (existsSync(`${real}-shm`) && !existsSync(`${real}-wal`)) throw partedFromWal("has a -shm file beside it");
}

async function migrateSource(call: Call, source: Source, from: string, to: StoreName): Promise<MigrationReport> {
  const dryRun = call.flag("dry-run");
  const unlocked = await unlock(call, source);
  try {
    if (unlocked.client === "matrix-rust-sdk") checkHasWal(from);
    // With no store to open or make, any key will do.
    const needsNoKey = dryRun && !isPostgresUrl(to.name) && !existsSync(to.name);
    const key = needsNoKey ? { bytes: Buffer.from("unused"), alternatives: [] } : await readNewStoreKey(call);
    const print = progressPrinter(call);
    const onProgress = ({ done, total }: { done: number; total: number }) => {
      print(`${done} of ${total} records (${Math.floor((100 * done) / total)}%)`, done >= total);
    };
    const options = { dryRun, distrustUnknown: call.flag("distrust-unknown"), onWarning: call.warn, onProgress };
    // A store that is already there may be sealed under another reading of the key.
    return await withStore(to, dryRun ? "preview" : "create", (store) =>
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
      row("Withheld notices", report.withheldNotices),
      row("Room settings", report.roomSettings),
      row("Identities", report.identities),
      row("Devices", report.devices),
      row("Tracked users", report.trackedUsers),
      row("Secrets", report.secrets),
    ]),
    dryRun ? "This was a dry run: nothing was written." : report.target === "migrated" ? again : done,
  ].join("\n\n");
}

export const migrate: Command = {
  name: "migrate",
  summary: "Copy a device from another client's store into one of olm-ts",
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
    const [fromName, to] = call.positionals;
    if (!fromName || !to) throw usageError('Name both FROM and TO: see "olm-ts migrate --help"');
    const [target, from] = [storeNamed(to, call.option("namespace")), fileIn(fromName)];
    const isDatabase = await isSqliteFile(from);
    const account = call.option("account");
    if (account !== undefined && !isDatabase)
      throw usageError("--account is for databases: a JSON file holds only one");
    if (isSameFile(from, to)) throw usageError("FROM and TO are the same file");
    await checkTarget(to);
    const json = isDatabase ? undefined : await readJson(from);
    const dryRun = call.flag("dry-run");
    // Before any key is asked for. A dry run needs a driver only for a database that it reads.
    if (!dryRun && !isPostgresUrl(to)) await findDriver();

    const readBeside = (name: string) => textBeside(from, name);
    const work = (source: Source) => migrateSource(call, source, from, target);
    const report = await (isDatabase
      ? withReadOnly(await findDriver(), from, (sqlite) => withSource({ sqlite, account, readBeside }, work))
      : withSource({ json }, work));
    return { text: summary(report, to, dryRun), json: { ...report, dryRun } };
  },
};
