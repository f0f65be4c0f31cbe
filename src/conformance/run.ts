import { invalidArgument, optionOf, requireArray, requireRecord } from "../encoding/arguments.js";
import { OlmError } from "../errors.js";
import { judge, type Outcome } from "./judge.js";
import { libolmApi } from "./libolm-api.js";
import { mainApi } from "./main-api.js";
import { oldPickleVector } from "./old-pickles.js";
import type { Subject, WithRandom } from "./subject.js";
import { AREAS, readVector, type Vector } from "./vector.js";

export interface ConformanceOptions {
  /** A module with the API of `@matrix-org/olm`, after its `init()`. Default: this package's main API. */
  libolm?: object;
  /** Makes that module draw from the given source for one call. Without it, vectors that need `random` do not apply. */
  withRandom?: WithRandom;
  /** Whether a "lenient" outcome spoils `ok`. Default: only for the main API. */
  strict?: boolean;
}

export interface VectorResult {
  id: string;
  area: string;
  outcome: Outcome;
  /** The step that went wrong and how, or the features lacking. Absent for a pass. */
  reason?: string;
}

export interface ConformanceReport extends Record<Outcome, number> {
  /** Something passed, and nothing failed. */
  ok: boolean;
  /** The counts for each area that has vectors. */
  areas: Record<string, Record<Outcome, number>>;
  results: VectorResult[];
}

function vectorsIn(value: unknown): Vector[] {
  const file = requireRecord(value, "A vector file");
  if (file.fixtures !== undefined) return requireArray(file.fixtures, "fixtures").map(oldPickleVector).map(readVector);
  if (file.schema !== 1) throw new OlmError("INVALID_ARGUMENT", "A vector file must be parsed JSON with schema 1");
  return requireArray(file.vectors, "A file's vectors").map(readVector);
}

function subjectOf(options: ConformanceOptions | undefined): Subject {
  const libolm = optionOf(options, "libolm");
  if (libolm === undefined) return mainApi();
  const module = requireRecord(libolm, "options.libolm");
  if (typeof module.Account !== "function") {
    throw new OlmError("INVALID_ARGUMENT", "options.libolm has no Account class: await its init() first");
  }
  const withRandom = optionOf(options, "withRandom");
  if (withRandom !== undefined && typeof withRandom !== "function") {
    throw invalidArgument("options.withRandom", "a function", withRandom);
  }
  return libolmApi(module, options?.withRandom);
}

function tally(results: readonly VectorResult[]): Record<Outcome, number> {
  const counts = { passed: 0, failed: 0, lenient: 0, notApplicable: 0 };
  for (const { outcome } of results) counts[outcome]++;
  return counts;
}

/**
 * Runs every vector in `files`, which are the parsed `olm-ts/vectors/*.json`. Each vector gets a result: whatever
 * the implementation throws is reported there.
 *
 * The files are `libolm`, `old-pickles`, `vodozemac`, `vodozemac-wasm`, `goolm` and `python-olm`. The call is
 * synchronous: to keep a page responsive, run it in a worker, or pass a few vectors at a time as `{ schema: 1, vectors
 * }`.
 * @throws {OlmError} `INVALID_ARGUMENT` for a file that breaks the schema, or a module that is not ready.
 * @example
 * ```js
 * import assert from "node:assert";
 * import { runConformance } from "olm-ts/conformance";
 * import libolm from "olm-ts/vectors/libolm.json" with { type: "json" };
 * import oldPickles from "olm-ts/vectors/old-pickles.json" with { type: "json" };
 *
 * const report = runConformance([libolm, oldPickles]);
 * const failures = report.results.filter((result) => result.outcome === "failed");
 * assert.deepStrictEqual(failures, []);
 * assert.ok(report.ok);
 * ```
 */
export function runConformance(files: readonly unknown[], options?: ConformanceOptions): ConformanceReport {
  const vectors = requireArray(files, "The vector files").flatMap(vectorsIn);
  const subject = subjectOf(options);
  const strict = optionOf(options, "strict") ?? options?.libolm === undefined;
  if (typeof strict !== "boolean") throw invalidArgument("options.strict", "a boolean", strict);
  const results = vectors.map((vector) => ({ id: vector.id, area: vector.area, ...judge(subject, vector) }));

  const areas: ConformanceReport["areas"] = {};
  for (const area of AREAS) {
    const inArea = results.filter((result) => result.area === area);
    if (inArea.length > 0) areas[area] = tally(inArea);
  }
  const counts = tally(results);
  return { ok: counts.passed > 0 && counts.failed === 0 && !(strict && counts.lenient > 0), ...counts, areas, results };
}
