// Runs the workloads beside a libolm, inside whichever runtime loads this file.
import compat from "olm-ts/compat";
import { interleave, now } from "../../support/measure.mjs";
import { workloads } from "./workloads.mjs";

/** Each contender gets the same time for the compiler to settle on it, however slow the others are. */
async function warmUp(contender) {
  const end = now() + 600;
  while (now() < end) await interleave({ contender }, { rounds: 0, warmUp: 3 });
}

/**
 * For each workload, the median milliseconds that one unit of it takes each contender.
 * `interpreted` is for Hermes, where there is no compiler to warm up and libolm takes seconds a round.
 */
export async function compare(libolm, { interpreted = false, only = Object.keys(workloads) } = {}) {
  await Promise.all([libolm.init(), compat.init()]);
  const results = {};
  for (const name of only) {
    const work = workloads[name];
    const count = work.counts[interpreted ? 1 : 0];
    const contenders = { libolm: () => (work.libolm ?? work.olm)(count, libolm), main: () => work.main(count) };
    if (work.olm) contenders.compat = () => work.olm(count, compat);

    if (interpreted) contenders.main()();
    else for (const contender of Object.values(contenders)) await warmUp(contender);
    const medians = await interleave(contenders, { rounds: interpreted ? 3 : 25, warmUp: 0 });
    results[name] = Object.fromEntries(Object.entries(medians).map(([who, ms]) => [who, ms / count]));
  }
  return results;
}
