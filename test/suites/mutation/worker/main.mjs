// Runs one test at a time, with any set of mutants turned on.
import { createRequire, isBuiltin } from "node:module";
import { compileFunction } from "node:vm";
import { parentPort, workerData } from "node:worker_threads";
import { $hit, $on, $reach, hits, reached, steps } from "./switches.mjs";
import { collect, restore, vitest } from "./vitest.mjs";
import { $remembering, inWorld, Stuck } from "./world.mjs";

const { cache } = createRequire(import.meta.url);
const modules = { vitest };
for (const path of workerData.shared) {
  if (path in modules) continue;
  // The suite's own packages hide none of the project's, so both are found from here.
  const namespace = await import(path);
  const isCommonJs = isBuiltin(path) || Object.values(cache).some(({ exports }) => exports === namespace.default);
  modules[path] = isCommonJs ? namespace.default : { ...namespace };
}

// What a test leaves behind must not fail the next, so these kill nothing. libolm's own listeners would throw them again.
for (const event of ["unhandledRejection", "uncaughtException"]) process.removeAllListeners(event).on(event, () => {});

// The test homeserver checks signatures with it.
const curves = modules["@noble/curves/ed25519.js"];
curves.ed25519 = { ...curves.ed25519, verify: $remembering("noble", curves.ed25519.verify) };

const scope = {
  $on,
  $hit,
  $reach,
  $remembering,
  $require: (path) => modules[path],
  withoutWiping: (secret, use) => use(secret),
  withoutChecking: (value) => value,
};
const evaluate = compileFunction(`"use strict";${workerData.script}`, ["$export", ...Object.keys(scope)], {
  filename: "bundle.js",
});

/** One copy of the source and the tests. No two share any state. */
class Instance {
  #loaders;
  #files = new Map();
  hitsInLoading = new Set();

  constructor() {
    evaluate((loaders) => (this.#loaders = loaders), ...Object.values(scope));
  }

  async testsOf(file) {
    if (!this.#files.has(file)) {
      this.#files.set(file, await inWorld("loading", () => collect(this.#loaders[file])));
      for (const id of hits) this.hitsInLoading.add(id);
    }
    return this.#files.get(file);
  }
}

const clean = new Instance();
/** The last few that were loaded with mutants on. */
const mutated = new Map();

function instanceFor(mutants) {
  const key = mutants.join();
  if (!mutated.has(key)) mutated.set(key, new Instance());
  if (mutated.size > 6) mutated.delete(mutated.keys().next().value);
  return mutated.get(key);
}

/** With no `name` it only loads the file. `loading` is "clean", "mutated" or "fresh". */
async function run({ file, name, mutants, loading, allowedSteps, isMeasured }) {
  const turnOn = () => mutants.forEach((id) => ($on[id] = 1));
  const instance = loading === "clean" ? clean : loading === "fresh" ? new Instance() : instanceFor(mutants);
  const outcome = {};
  let start = process.cpuUsage();
  hits.clear();
  reached.fill(0);
  Object.assign(steps, { taken: 0, allowed: instance === clean ? Infinity : allowedSteps });
  try {
    if (instance !== clean) turnOn();
    const tests = await instance.testsOf(file);
    if (name === undefined) {
      outcome.names = [...tests.keys()];
    } else {
      start = process.cpuUsage();
      reached.fill(0);
      Object.assign(steps, { taken: 0, allowed: allowedSteps });
      turnOn();
      // A mutant may change a test's name, which is no failure.
      if (tests.has(name)) await inWorld("testing", tests.get(name));
    }
  } catch (error) {
    outcome.failure = String(error?.message).slice(0, 300) || "failed";
    outcome.isEndless = error instanceof Stuck || steps.taken > steps.allowed;
    if (loading === "mutated") mutated.delete(mutants.join());
  }
  $on.fill(0);
  restore();
  const { user, system } = process.cpuUsage(start);
  Object.assign(outcome, { cost: (user + system) / 1000, steps: steps.taken });
  outcome.hits = [...new Set([...instance.hitsInLoading, ...hits])];
  if (isMeasured) outcome.reached = Buffer.from(reached).toString("base64");
  return outcome;
}

// Stack traces are much of what a failure costs.
Error.stackTraceLimit = 0;
parentPort.on("message", async (job) => {
  // Otherwise the event loop would never be seen to be idle.
  parentPort.unref();
  const outcome = await run(job);
  parentPort.ref();
  parentPort.postMessage(outcome);
});
parentPort.postMessage("ready");
