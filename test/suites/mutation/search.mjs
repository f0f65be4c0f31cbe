// Looks for a test that kills each mutant: first among its likeliest few, then among all.
import { basename, dirname } from "node:path";
import { isAffected } from "./coverage.mjs";

const FIRST_TRIES = 3;
/** A slow test meets only the files in which it reaches what few others do. */
const FEW = 4;
/** These may be slow, and see what no other test does in the code that all of them run. */
const SHARP_EYED = /wiping|guards|leaves no (copy|secret)/;

const reaches = (test, mutant) => isAffected(test.reached, mutant);
const loads = (test, mutant) => !reaches(test, mutant) && isAffected(test.loading.reached, mutant);
const isAlive = (mutant) => !mutant.killer;

export class Search {
  #runner;
  #tests;
  #slowAfterMs;

  constructor(runner, tests, { slowAfterMs }) {
    this.#slowAfterMs = slowAfterMs;
    this.#runner = runner;
    this.#tests = tests;
  }

  async #run(test, mutants) {
    const { file, name, steps } = test;
    const loading = test.needsFresh ? "fresh" : mutants.some((mutant) => loads(test, mutant)) ? "mutated" : "clean";
    const allowedSteps = 10 * Math.max(steps, loading === "clean" ? 0 : test.loading.steps) + 300_000;
    const job = { file, name, mutants: mutants.map(({ id }) => id), loading, allowedSteps };
    const outcome = await this.#runner.run(job, 10 * (test.cost + test.loading.cost) + 2000);
    if (!outcome.failure) test.cost = Math.min(test.cost, outcome.cost);
    return outcome;
  }

  /** Whether the test still passes without a mutant. If not, it gets source of its own, and after that is dropped. */
  async #isSound(test) {
    const { failure } = await this.#run(test, []);
    if (!failure) return true;
    await this.#runner.stop();
    if (test.needsFresh) {
      console.log(`Left out, since it fails without a mutant: ${test.id}: ${failure}`);
      this.#tests = this.#tests.filter((other) => other !== test);
    }
    test.needsFresh = true;
    return false;
  }

  /** Keeps the kills of tests that, after them and in the same worker, pass without a mutant. */
  async #confirm(kills) {
    for (const test of new Set(kills.map(({ test }) => test))) {
      if (!(await this.#isSound(test))) return false;
      for (const { mutant, isEndless } of kills.filter((kill) => kill.test === test)) {
        Object.assign(mutant, { killer: test.id, isEndless });
      }
    }
    return true;
  }

  /** For each test, the mutants of the file that it reaches and not many others do, with how many do. */
  #specialities({ mutants }) {
    const found = new Map(this.#tests.map((test) => [test, []]));
    for (const mutant of mutants) {
      const tests = this.#tests.filter((test) => reaches(test, mutant));
      mutant.isReached = tests.length > 0 || this.#tests.some((test) => loads(test, mutant));
      if (tests.length <= 40)
        for (const test of tests) found.get(test).push({ line: mutant.line, count: tests.length });
    }
    return found;
  }

  /** Tries each mutant alone, on the cheap tests that are about the lines near it or have killed its neighbours. */
  async tryLikeliest(source, mutants) {
    const specialities = this.#specialities(source);
    const words = [basename(source.file, ".ts"), basename(dirname(source.file))];
    const inFile = new Set(this.#tests.filter((test) => source.mutants.some((mutant) => reaches(test, mutant))));
    let kills;
    do {
      kills = [];
      for (const mutant of mutants.filter(isAlive)) {
        const nearness = ({ line }) => 1 / (1 + Math.abs(line - mutant.line) / 3);
        const promiseOf = (test) => {
          if (test.id === mutant.formerKiller) return Infinity;
          let promise = inFile.has(test) ? 0.02 : 0.001;
          for (const speciality of specialities.get(test)) promise += nearness(speciality) / speciality.count;
          for (const kill of kills) if (kill.test === test) promise += 0.3 * nearness(kill.mutant);
          if (words.some((word) => test.file.includes(word))) promise *= 2;
          return Math.sqrt(promise) / (10 + test.cost + (loads(test, mutant) ? test.loading.cost : 0));
        };
        const likeliest = this.#tests
          .filter((test) => reaches(test, mutant) || loads(test, mutant))
          .map((test) => ({ test, promise: promiseOf(test) }))
          .sort((a, b) => b.promise - a.promise)
          .filter(({ test }, place) => place === 0 || test.cost < this.#slowAfterMs);
        for (const { test } of likeliest.slice(0, FIRST_TRIES)) {
          const { failure, isEndless, hits } = await this.#run(test, [mutant]);
          if (!failure || hits.length === 0) continue;
          kills.push({ test, mutant, isEndless });
          break;
        }
      }
    } while (!(await this.#confirm(kills)));
  }

  /**
   * Runs a test with all these mutants at once, and halves them for as long as it fails. A mutant is killed only by a
   * run in which no other ran. Two that hide each other would both survive, which can only lower the score.
   * @returns Whether the test failed.
   */
  async #sift(test, mutants, kills) {
    if (mutants.length === 0) return false;
    const { failure, isEndless, hits } = await this.#run(test, mutants);
    const ran = mutants.filter(({ id }) => hits.includes(id));
    if (ran.length === 0) return false;
    if (failure && ran.length === 1) {
      kills.push({ test, mutant: ran[0], isEndless });
    } else if (failure) {
      const [first, second] = [ran.slice(0, ran.length >> 1), ran.slice(ran.length >> 1)];
      const failures = [await this.#sift(test, first, kills), await this.#sift(test, second, kills)];
      // They fail only together, and would do so in test after test.
      if (!failures.includes(true)) for (const mutant of second) mutant.lane = (mutant.lane ?? 0) + 1;
    }
    const hidden = mutants.filter((mutant) => !ran.includes(mutant));
    return (await this.#sift(test, hidden, kills)) || failure !== undefined;
  }

  /** Tries the survivors on every test that they have not met, in the files that match, the cheapest first. */
  async tryAll(sources, files, onProgress) {
    const specialities = new Map(sources.map((source) => [source, this.#specialities(source)]));
    const isWorthIt = (test, source) =>
      test.cost < this.#slowAfterMs ||
      SHARP_EYED.test(test.id) ||
      specialities
        .get(source)
        .get(test)
        .some(({ count }) => count <= FEW);
    const tests = this.#tests.filter(({ file }) => files.test(file)).sort((a, b) => a.cost - b.cost);
    for (const [done, test] of tests.entries()) {
      const chosen = sources.filter((source) => !source.tried.has(test.hash) && isWorthIt(test, source));
      let kills;
      do {
        kills = [];
        const lanes = new Map();
        for (const source of chosen) {
          for (const mutant of source.mutants.filter(isAlive)) {
            if (!reaches(test, mutant) && !loads(test, mutant)) continue;
            const lane = `${loads(test, mutant)} ${mutant.lane}`;
            lanes.set(lane, [...(lanes.get(lane) ?? []), mutant]);
          }
        }
        for (const mutants of lanes.values()) await this.#sift(test, mutants, kills);
      } while (!(await this.#confirm(kills)) && this.#tests.includes(test));
      for (const source of chosen) source.tried.add(test.hash);
      onProgress(done + 1, tests.length);
    }
  }
}
