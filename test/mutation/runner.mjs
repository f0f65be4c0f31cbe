// Runs the tests for Stryker inside one process. Stryker's own vitest runner starts a worker for each mutant and file,
// which takes many times longer than the test that kills it.
import { readdirSync } from "node:fs";
import { resolve } from "node:path";
import { declareClassPlugin, PluginKind } from "@stryker-mutator/api/plugin";
import { TestStatus } from "@stryker-mutator/api/test-runner";
import { compileTestFile } from "./test-file.mjs";

const FILES =
  /^test\/((codec|olm|megolm|pickle|pk)\/.*|security\/wiping|crypto\/verifier\/(signatures|euclid|cache))\.test\.ts$/;
// These are left out for their time, which can only lower the score.
const SLOW_FILES = /conversation|json-fields/;
const SLOW_TESTS = /any chain of|up to 5,000|any point of any|the reference gives|empty cache|comb for the base/;
/** Nearly every test runs the verifier, so its mutants meet only its own. */
const mayKill = (id, mutant) => !mutant.fileName.includes("crypto/verifier/") || id.startsWith("test/crypto/");

/** Stands for the code that runs while a file loads. Any test of the file may depend on it. */
const LOADING = "(loading)";
const fileOf = (id) => id.split("#")[0];

// The instrumented source asks for the active mutant at every step. Counting that finds endless loops without a clock.
let [activeMutant, steps, maxSteps] = [undefined, 0, Infinity];
const stryker = Object.defineProperty((globalThis.__stryker__ ??= {}), "activeMutant", {
  get() {
    if (++steps > maxSteps) throw new Error("The mutant does not end");
    return activeMutant;
  },
});

class InProcessRunner {
  #loaders = new Map();
  /** By test: its time and steps without a mutant. */
  #costs = new Map();
  /** By test: when it last killed a mutant. Neighbouring mutants tend to fall to the same test. */
  #lastKills = new Map();
  #controls = new Set();

  capabilities() {
    return { reloadEnvironment: true };
  }

  async init() {
    const files = readdirSync("test", { recursive: true }).map((name) => `test/${name}`);
    for (const file of files.filter((name) => FILES.test(name) && !SLOW_FILES.test(name)).sort()) {
      this.#loaders.set(file, await compileTestFile(file));
    }
  }

  /** The file's tests, by id. */
  async #load(file) {
    const tests = new Map();
    for (const { name, run } of await this.#loaders.get(file)()) {
      let id = `${file}#${name}`;
      while (tests.has(id)) id += "'";
      if (!SLOW_TESTS.test(name)) tests.set(id, run);
    }
    return tests;
  }

  async dryRun() {
    const tests = [];
    const measure = async (id, work) => {
      stryker.currentTestId = id;
      steps = 0;
      const start = performance.now();
      const result = await work();
      const timeSpentMs = performance.now() - start;
      tests.push({ id, name: id, fileName: resolve(fileOf(id)), status: TestStatus.Success, timeSpentMs });
      this.#costs.set(id, { timeSpentMs, steps });
      return result;
    };
    for (const file of this.#loaders.keys()) {
      for (const [id, run] of await measure(`${file}#${LOADING}`, () => this.#load(file))) await measure(id, run);
    }
    stryker.currentTestId = undefined;
    return { status: "complete", tests, mutantCoverage: stryker.mutantCoverage };
  }

  /** Runs tests up to the first that fails, loading each file once. */
  async #run(ids, mutant) {
    const loaded = new Map();
    const ran = [];
    const allow = (id) => ([steps, maxSteps] = [0, 10 * this.#costs.get(id).steps + 5_000_000]);
    activeMutant = mutant;
    try {
      for (const id of ids) {
        const file = fileOf(id);
        ran.push(id);
        allow(`${file}#${LOADING}`);
        if (!loaded.has(file)) loaded.set(file, await this.#load(file));
        allow(id);
        if (!id.endsWith(LOADING)) await loaded.get(file).get(id)();
      }
      return { ran };
    } catch (error) {
      return { ran, failure: String(error).slice(0, 300), isEndless: steps > maxSteps };
    } finally {
      [activeMutant, maxSteps] = [undefined, Infinity];
    }
  }

  /** The tests that reach the mutant, the likeliest killers first. */
  #choose(covering, mutant) {
    const direct = new Set(covering);
    const reaches = (id) => direct.has(id) || direct.has(`${fileOf(id)}#${LOADING}`);
    const lastKill = (id) => this.#lastKills.get(id) ?? 0;
    const time = (id) => this.#costs.get(id).timeSpentMs;
    return [...this.#costs.keys()]
      .filter((id) => reaches(id) && mayKill(id, mutant))
      .sort((a, b) => lastKill(b) - lastKill(a) || time(a) - time(b));
  }

  async mutantRun({ activeMutant: mutant, testFilter }) {
    // Stryker makes the first run in one process only, and starts a new one after a crash.
    if (this.#costs.size === 0) await this.dryRun();
    const { ran, failure, isEndless } = await this.#run(this.#choose(testFilter, mutant), mutant.id);
    if (isEndless) return { status: "timeout", reason: failure };
    if (!failure) return { status: "survived", nrOfTests: ran.length };

    // A kill counts only if the file's tests pass, in the same order, without the mutant.
    const killer = ran.at(-1);
    const control = ran.filter((id) => fileOf(id) === fileOf(killer));
    if (!this.#controls.has(control.join())) {
      const result = await this.#run(control);
      if (result.failure) throw new Error(`${killer} fails without a mutant: ${result.failure}`);
      this.#controls.add(control.join());
    }
    this.#lastKills.set(killer, performance.now());
    return { status: "killed", killedBy: [killer], failureMessage: failure, nrOfTests: ran.length };
  }
}

export const strykerPlugins = [declareClassPlugin(PluginKind.TestRunner, "in-process", InProcessRunner)];
