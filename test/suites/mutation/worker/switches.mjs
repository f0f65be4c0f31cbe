// What the instrumented source calls: which mutants are on, and what it has reached.
import { workerData } from "node:worker_threads";

export const $on = new Uint8Array(workerData.mutantCount);
/** By site: 1 if its value has been truthy, plus 2 if it has been falsy. */
export const reached = new Uint8Array(workerData.mutantCount);
/** The mutants that have run, in order. */
export const hits = new Set();
/** Counting steps finds endless loops without a clock. */
export const steps = { taken: 0, allowed: 0 };

function step() {
  if (++steps.taken > steps.allowed) throw new Error("The mutant does not end");
}

export function $hit(id) {
  hits.add(id);
  step();
  return true;
}

export function $reach(site, value) {
  reached[site] |= value ? 1 : 2;
  step();
  return value;
}
