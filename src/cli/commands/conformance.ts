import { readdir, readFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { Outcome } from "../../conformance/judge.js";
import { runConformance, type ConformanceOptions, type ConformanceReport } from "../../conformance/run.js";
import type { Call, Command } from "../command.js";
import { loadImplementation } from "../implementation.js";
import { manifestPath, packageVersion } from "../package.js";
import { oneLine, table } from "../print.js";

async function readVectorFiles(): Promise<unknown[]> {
  const folder = join(dirname(manifestPath()), "vectors");
  const names = (await readdir(folder)).filter((name) => name.endsWith(".json")).sort();
  return Promise.all(
    names.map(async (name): Promise<unknown> => JSON.parse(await readFile(join(folder, name), "utf8"))),
  );
}

/** Whether making an account draws from the source that we offer. */
function takesOurRandom({ libolm, withRandom }: ConformanceOptions): boolean {
  let drew = false;
  const steps = [{ op: "account.create", random: "A".repeat(86) }];
  const probe = {
    id: "probe",
    area: "account",
    madeBy: { implementation: "olm-ts", version: packageVersion() },
    steps,
  };
  runConformance([{ schema: 1, vectors: [probe] }], {
    libolm,
    withRandom: (random, work) => withRandom?.((length) => ((drew = true), random(length)), work),
  });
  return drew;
}

async function optionsFor(call: Call, name: string): Promise<ConformanceOptions> {
  const { libolm, withRandom } = await loadImplementation(name);
  const strict = call.flag("strict");
  if (takesOurRandom({ libolm, withRandom })) return { libolm, withRandom, strict };
  const message = `${name} took no random bytes from init({ random }) or crypto.randomBytes, so fewer vectors apply`;
  call.warn({ code: "RANDOM_NOT_CONTROLLED", message });
  return { libolm, strict };
}

const MAX_LISTED = 20;

const labelOf = (outcome: Outcome): string => (outcome === "notApplicable" ? "not applicable" : outcome);

function render(name: string, report: ConformanceReport, listed: readonly Outcome[], all: boolean): string {
  const row = (label: string, { passed, failed, lenient, notApplicable }: Record<Outcome, number>) => [
    label,
    passed,
    failed,
    lenient,
    notApplicable,
  ];
  const counts = table([
    ["area", "passed", "failed", "lenient", "not applicable"],
    ...Object.entries(report.areas).map(([area, inArea]) => row(area, inArea)),
    row("total", report),
  ]);
  const lines = report.results
    .filter(({ outcome }) => listed.includes(outcome))
    .map(({ outcome, id, reason = "" }) => oneLine(`${labelOf(outcome)}: ${id}: ${reason}`));
  const shown = all ? lines : lines.slice(0, MAX_LISTED);
  if (shown.length < lines.length) shown.push(`and ${lines.length - shown.length} more: see --verbose`);

  const verdict = [
    `${name} ${report.ok ? "conforms" : "does not conform"}.`,
    ...(report.lenient > 0 ? [`It accepts ${report.lenient} inputs that a strict implementation refuses.`] : []),
  ];
  return [counts, shown.join("\n"), verdict.join(" ")].filter((part) => part !== "").join("\n\n");
}

export const conformance: Command = {
  name: "conformance",
  summary: "Run the test vectors on olm-ts, or on any module with libolm's API",
  help: `Usage: olm-ts conformance [--impl MODULE] [--strict] [--verbose] [--json]

Runs the test vectors and prints a table by area.

  --impl MODULE  Test this package or file, which has the API of @matrix-org/olm, instead of olm-ts
  --strict       Also fail if it is lenient: if it accepts bad input that libolm accepts too
  --verbose      List every vector that did not pass, with the reason
  --json         Print the result of every vector as JSON

A vector is not applicable if it needs something that the API tested does not have.`,
  options: { impl: "string", strict: "boolean", verbose: "boolean" },
  maxPositionals: 0,

  async run(call) {
    const name = call.option("impl");
    const options = name === undefined ? { strict: true } : await optionsFor(call, name);
    const report = runConformance(await readVectorFiles(), options);
    const implementation = name ?? `olm-ts ${packageVersion()}`;
    const verbose = call.flag("verbose");
    const listed: Outcome[] = ["failed"];
    if (verbose || options.strict) listed.push("lenient");
    if (verbose) listed.push("notApplicable");
    return {
      text: render(implementation, report, listed, verbose),
      json: { implementation, ...report },
      failed: !report.ok,
    };
  },
};
