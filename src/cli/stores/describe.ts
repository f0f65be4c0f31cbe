import { inspectStore, type StoreReport } from "../../migrate/maintenance/inspect.js";
import type { Call, Output } from "../command.js";
import { escaped, listFacts, table } from "../print.js";
import { storeNamed, unlockStore, withStore } from "./open.js";

const STATES: Readonly<Record<StoreReport["state"], string>> = {
  ready: "ready",
  migrating: "a migration into it has not finished",
  arriving: "a copy into it has not finished",
  leaving: "a copy out of it has not finished",
  left: "the device has been copied to another store",
};

const MEANINGS = new Map([
  ["account", "the identity, and one-time keys"],
  ["event", "replay records"],
  ["handshake", "handshakes on fallback keys"],
  ["key", "room keys"],
  ["olm", "Olm sessions"],
  ["outbound", "outbound group sessions"],
  ["peer", "devices with an Olm session"],
]);

/** A damaged store may have any number of each. `--json` lists them all. */
const MAX_ROWS = 60;

function section(heading: readonly string[], rows: readonly (readonly (string | number)[])[]): string {
  const shown = rows
    .slice(0, MAX_ROWS)
    .map((row) => row.map((cell) => (typeof cell === "string" ? escaped(cell) : cell)));
  return table([heading, ...shown]) + (rows.length > MAX_ROWS ? `\nand ${rows.length - MAX_ROWS} more` : "");
}

/** A time that no `Date` can hold is shown as it is. */
const dateOf = (time: number): string => (Math.abs(time) <= 8.64e15 ? new Date(time).toISOString() : String(time));

function textOf({ owner, identityKeys, format, state, kinds, owed, damaged }: StoreReport): string {
  const facts = { kind: "store", format, state: STATES[state], ...owner };
  const keys = { ed25519Key: identityKeys?.ed25519, curve25519Key: identityKeys?.curve25519 };
  const total = (name: "count" | "bytes") => kinds.reduce((sum, kind) => sum + kind[name], 0);
  const sizes = kinds.map(({ kind, count, bytes }) => [kind, count, bytes, MEANINGS.get(kind) ?? ""]);
  const work = owed.map(({ kind, count, since, attempts }) => [kind, count, dateOf(since), attempts]);
  const names = damaged.map((name) => [name]);
  return [
    listFacts({ ...facts, ...keys }),
    section(["Records", "count", "bytes", ""], [["all", total("count"), total("bytes")], ...sizes]),
    work.length === 0 ? "Nothing is owed." : section(["Owed", "count", "since", "failures"], work),
    names.length === 0 ? "No record is damaged." : section(["Damaged or missing"], names),
  ].join("\n\n");
}

/** Fails if a record is damaged. */
export async function describeStore(call: Call, name: string): Promise<Output> {
  const report = await withStore(storeNamed(name, call.option("namespace")), "read", async (store) =>
    inspectStore(await unlockStore(call, store)),
  );
  return { text: textOf(report), json: { kind: "store", ...report }, failed: report.damaged.length > 0 };
}
