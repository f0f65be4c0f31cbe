// As much of vitest as the tests use, with its own `expect` and `vi`.
import { format } from "node:util";
import * as real from "vitest";

// `vi` looks here for the settings of its fake timers.
globalThis.__vitest_worker__ = {
  config: { fakeTimers: { loopLimit: 10_000, shouldClearNativeTimers: true } },
  ctx: {},
};

const newSuite = (titles, parents) => ({ titles, parents, beforeAll: [], beforeEach: [], afterEach: [] });
let suite, tests, bodies, cleanUps;

/** `declare` with vitest's `.each` and `.for`. */
function withRows(declare) {
  const forRows = (call) => (rows) => (title, body) => {
    for (const row of rows) {
      const values = rows.every(Array.isArray) ? row : [row];
      const shown = values.slice(0, title.match(/%[sidj]/g)?.length ?? 0);
      declare(format(title, ...shown), () => call(body, values, row));
    }
  };
  const plain = (title, ...rest) =>
    declare(
      title,
      rest.find((value) => typeof value === "function"),
    );
  return Object.assign(plain, {
    each: forRows((body, values) => body(...values)),
    for: forRows((body, _, row) => body(row)),
  });
}

async function runTest(suites, body) {
  cleanUps = [];
  try {
    for (const hook of suites.flatMap(({ beforeEach }) => beforeEach)) {
      const cleanUp = await hook();
      if (typeof cleanUp === "function") cleanUps.push(cleanUp);
    }
    await body();
  } finally {
    for (const hook of [...cleanUps, ...suites.flatMap(({ afterEach }) => afterEach)].reverse()) await hook();
  }
}

const test = withRows((title, body) => {
  const suites = [...suite.parents, suite];
  let name = [...suite.titles, title].join(" ").slice(0, 200);
  while (tests.has(name)) name += "'";
  tests.set(name, () => runTest(suites, body));
});

export const vitest = {
  expect: real.expect,
  vi: real.vi,
  test,
  it: test,
  describe: withRows((title, body) =>
    bodies.push([newSuite([...suite.titles, title], [...suite.parents, suite]), body]),
  ),
  beforeAll: (hook) => suite.beforeAll.push(hook),
  beforeEach: (hook) => suite.beforeEach.push(hook),
  afterEach: (hook) => suite.afterEach.push(hook),
  // A file's tests are run again and again.
  afterAll() {},
  onTestFinished: (hook) => cleanUps.push(hook),
};

/** Loads a test file, runs its `beforeAll` hooks, and gives its tests by name. */
export async function collect(load) {
  [tests, bodies] = [new Map(), [[newSuite([], []), load]]];
  for (const [next, body] of bodies) {
    suite = next;
    await body();
    for (const hook of suite.beforeAll) await hook();
  }
  return tests;
}

/** Undoes what a test that failed half way may have left. */
export function restore() {
  real.vi.useRealTimers().restoreAllMocks().unstubAllGlobals();
}
