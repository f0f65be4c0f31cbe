// Copies an unlocked source into a store, a batch at a time.
import { BATCH_LENGTH } from "../device/megolm/key-importer.js";
import { yieldToEventLoop } from "../crypto/async/event-loop.js";
import { abortCheckOf, callbackOf, invalidArgument, optionOf } from "../encoding/arguments.js";
import { isRefusal, OlmError } from "../errors.js";
import { identityKeysOf } from "../olm/account-keys.js";
import type { Warned, Warning } from "../pickle/format.js";
import { type Item, itemOf, wipeItem } from "./items.js";
import { type Client, type Table, type UnlockedSource, unreadable } from "./source.js";
import { type MigrationTarget, Target, type TargetState } from "./target.js";

export interface MigrationOptions extends Warned {
  /**
   * Reads and checks everything, and reports as a real run would, but writes nothing. It cannot see two records of
   * different batches contradict each other, so it may count as added what a real run skips.
   */
  dryRun?: boolean;
  /**
   * Room keys whose origin the old client did not note become `file`, although it trusted them. Set it if that client
   * imported a key file that you doubt: such keys otherwise pass for `direct`, and no later run can take that back.
   */
  distrustUnknown?: boolean;
  /** Called after each batch, with counts of the source's records. */
  onProgress?: (progress: { done: number; total: number }) => void;
  /** An `AbortSignal`. Once it is aborted, the call stops with `ABORTED`. */
  signal?: { readonly aborted: boolean };
}

export interface MigrationCounts {
  added: number;
  /** Room keys that reach further back than the stored copy, or are more trusted. */
  improved: number;
  /** Those that were there already, and stay as they are. */
  kept: number;
  /** Those left behind, each with a warning. */
  skipped: number;
}

/** docs/reference/imported-data.md describes the kinds of record that it counts. */
export interface MigrationReport {
  client: Client;
  identityKeys: { curve25519: string; ed25519: string };
  /** What the store held before: nothing, an interrupted migration of this device, or the device itself. */
  target: TargetState;
  olmSessions: MigrationCounts;
  outboundGroupSessions: MigrationCounts;
  roomKeys: MigrationCounts;
  replayRecords: MigrationCounts;
  withheldNotices: MigrationCounts;
  roomSettings: MigrationCounts;
  identities: MigrationCounts;
  devices: MigrationCounts;
  trackedUsers: MigrationCounts;
  secrets: MigrationCounts;
}

const noCounts = (): MigrationCounts => ({ added: 0, improved: 0, kept: 0, skipped: 0 });

/** A session id is public. Anything else that stands in its place might not be. */
function placeOf(table: Table, row: unknown, position: number): string {
  const id = table.sessionId?.(row);
  const session = typeof id === "string" && /^[A-Za-z0-9+/]{43}=?$/.test(id) ? ` (session ${id})` : "";
  return `Record ${position} of ${table.name}${session}`;
}

/** The rows of a table with their positions, which count from 1. */
async function* batchesOf(table: Table): AsyncGenerator<{ row: unknown; position: number }[], void> {
  let batch = [];
  let position = 0;
  try {
    for await (const row of table.rows()) {
      if (batch.push({ row, position: ++position }) < BATCH_LENGTH) continue;
      yield batch;
      batch = [];
    }
  } catch (error) {
    throw unreadable(error);
  }
  if (batch.length > 0) yield batch;
}

/** Told of each row that is left behind. */
type SkipObserver = (table: Table, row: unknown) => void;

interface Run {
  readonly source: UnlockedSource;
  readonly target: Target;
  readonly report: MigrationReport;
  readonly distrustUnknown: boolean;
  readonly onWarning: (warning: Warning) => void;
  readonly onSkipped: SkipObserver | undefined;
}

function flagOf(options: unknown, name: string): boolean {
  const flag = optionOf(options, name) ?? false;
  if (typeof flag !== "boolean") throw invalidArgument(`options.${name}`, "a boolean", flag);
  return flag;
}

/** Whatever is wrong with a row is the source's fault, since reading one does not touch the target. */
function asSkipped(error: unknown): OlmError {
  if (isRefusal(error)) return error;
  throw error;
}

async function importBatch(run: Run, table: Table, rows: readonly { row: unknown; position: number }[]): Promise<void> {
  const counts = run.report[table.kind];
  // Held back until the batch is stored, so that what the caller's handler throws is never taken for an odd record.
  const warnings: Warning[] = [];
  const accepted: { item: Item; skip: (error: OlmError) => void }[] = [];
  try {
    for (const { row, position } of rows) {
      const warn = (verb: string, { code, message }: Warning) =>
        warnings.push({ code, message: `${placeOf(table, row, position)} ${verb}: ${message}` });
      const skip = (error: OlmError) => {
        counts.skipped++;
        run.onSkipped?.(table, row);
        warn("is skipped", error);
      };
      const read = async () => {
        const found = table.read(row);
        const onWarning = (warning: Warning) => warn("is repaired", warning);
        return found && itemOf(found, run.source, { distrustUnknown: run.distrustUnknown, onWarning });
      };
      const item = await read().catch(asSkipped);
      if (item instanceof OlmError) skip(item);
      else if (item) accepted.push({ item, skip });
    }
    const outcomes = await run.target.write(accepted.map(({ item }) => item));
    for (const [i, outcome] of outcomes.entries()) {
      if (outcome instanceof OlmError) accepted[i]?.skip(outcome);
      else counts[outcome]++;
    }
  } finally {
    for (const { item } of accepted) wipeItem(item);
  }
  for (const warning of warnings) run.onWarning(warning);
}

/** The second half of `migrate`, for a caller that opens the target only once the source has proved readable. */
export async function importDevice(
  source: UnlockedSource,
  to: MigrationTarget,
  options: MigrationOptions | undefined,
  onSkipped?: SkipObserver,
): Promise<MigrationReport> {
  const [dryRun, distrustUnknown] = [flagOf(options, "dryRun"), flagOf(options, "distrustUnknown")];
  const [checkAbort, onProgress] = [abortCheckOf(options), callbackOf(options, "onProgress")];
  const onWarning = callbackOf(options, "onWarning") ?? (() => undefined);
  const { account } = source;
  const total = source.tables.reduce((sum, table) => sum + table.count, 0);

  checkAbort();
  const target = await Target.open(to, source, dryRun);
  try {
    const report: MigrationReport = {
      client: source.client,
      identityKeys: identityKeysOf(account),
      target: await target.begin(),
      olmSessions: noCounts(),
      outboundGroupSessions: noCounts(),
      roomKeys: noCounts(),
      replayRecords: noCounts(),
      withheldNotices: noCounts(),
      roomSettings: noCounts(),
      identities: noCounts(),
      devices: noCounts(),
      trackedUsers: noCounts(),
      secrets: noCounts(),
    };
    for (const { code, message } of source.warnings)
      onWarning({ code, message: `The account is repaired: ${message}` });
    let done = 0;
    for (const table of source.tables) {
      for await (const rows of batchesOf(table)) {
        checkAbort();
        await importBatch({ source, target, report, distrustUnknown, onWarning, onSkipped }, table, rows);
        onProgress?.({ done: (done += rows.length), total });
        await yieldToEventLoop();
      }
    }
    checkAbort();
    await target.finish();
    return report;
  } finally {
    await target.close();
  }
}
