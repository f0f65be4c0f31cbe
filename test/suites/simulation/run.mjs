// npm run simulate -- [--seeds N] [--from S] [--keep-going] [--tally] | --seed S | --replay FILE | --planted [--only TEXT]
import { readFileSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { load } from "./build.mjs";
import { planFor } from "./plan.mjs";
import { shrink } from "./shrink.mjs";

const [string, boolean] = [{ type: "string" }, { type: "boolean" }];
const { values: options } = parseArgs({
  options: {
    seeds: string,
    from: string,
    seed: string,
    replay: string,
    planted: boolean,
    only: string,
    tally: boolean,
    "keep-going": boolean,
  },
});

function numberOption(name, usual) {
  const value = Number(options[name] ?? usual);
  if (!Number.isSafeInteger(value) || value < 0) throw new Error(`--${name} must be a whole number`);
  return value;
}

async function replay(simulate, plan) {
  const trace = (...parts) =>
    console.log(parts.map((part) => (typeof part === "string" ? part : JSON.stringify(part))).join(" "));
  const violation = await simulate(plan, { trace });
  console.log(violation ? `FAILED ${violation.message}` : "Every check held.");
  if (violation) process.exitCode = 1;
}

async function shrinkAndReplay(simulate, plan, violation) {
  const smallest = await shrink(simulate, plan, violation);
  const file = join(tmpdir(), `olm-ts-simulation-${plan.seed}.json`);
  writeFileSync(file, JSON.stringify(smallest));
  await replay(simulate, smallest);
  console.log(`That is seed ${plan.seed}, cut from ${plan.steps.length} steps to ${smallest.steps.length}.`);
  console.log(`To see it again: npm run simulate -- --replay ${file}`);
}

async function runSeeds(simulate, from, count) {
  const counts = new Map();
  const tally = (what) => counts.set(what, (counts.get(what) ?? 0) + 1);
  let failures = 0;
  for (let seed = from; seed < from + count; seed++) {
    const plan = planFor(seed);
    const violation = await simulate(plan, { tally });
    if (!violation) continue;
    failures++;
    process.exitCode = 1;
    console.log(`Seed ${seed}: ${violation.message.split("\n")[0]}`);
    if (!options["keep-going"]) return shrinkAndReplay(simulate, plan, violation);
  }
  if (options.tally)
    for (const [what, times] of [...counts].sort()) console.log(`${String(times).padStart(8)}  ${what}`);
  const seconds = Math.round(process.cpuUsage().user / 1e6);
  console.log(`${count} seeds from ${from}: ${failures} failed, in ${seconds} s of CPU time.`);
}

if (options.planted) await (await import("./planted.mjs")).checkPlanted(options.only);
else {
  const { simulate } = await load();
  if (options.replay) await replay(simulate, JSON.parse(readFileSync(options.replay, "utf8")));
  else if (options.seed) await replay(simulate, planFor(numberOption("seed")));
  else await runSeeds(simulate, numberOption("from", 1), numberOption("seeds", 300));
}
