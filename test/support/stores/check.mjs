// A harness small enough to run alike on Node, Bun and in a browser.

const plain = (_, value) =>
  value instanceof Uint8Array ? `bytes ${value.join()}` : value === undefined ? "undefined" : value;

/** Deep equality, in which the order of an object's properties counts. */
export function same(actual, expected) {
  const [got, wanted] = [actual, expected].map((value) => JSON.stringify(value, plain));
  if (got !== wanted) throw new Error(`Expected ${wanted.slice(0, 400)}, got ${got.slice(0, 400)}`);
}

/** Checks that `promise` rejects with an `OlmError` of this code, and gives the error. */
export async function fails(promise, code) {
  const error = await promise.then(
    () => new Error("it succeeded"),
    (reason) => reason,
  );
  if (error.name !== "OlmError" || error.code !== code) {
    throw new Error(`Expected ${code}, got ${error.code}: ${error.message}`, { cause: error });
  }
  return error;
}

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** A seeded source of whole numbers below `bound`. */
export function seeded(seed) {
  return (bound) => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    return Math.floor((seed / 2 ** 32) * bound);
  };
}

/** Runs `{ name: check }` in turn, each with the result of `setUp(name)`, and gives `[{ name, error? }]`. */
export async function runChecks(checks, setUp = () => undefined) {
  const results = [];
  for (const [name, check] of Object.entries(checks)) {
    try {
      await check(await setUp(name));
      results.push({ name });
    } catch (error) {
      results.push({ name, error: `${error}\n${error.stack}` });
    }
  }
  return results;
}

/** Prints results, and makes the process fail unless there are some and all passed. */
export function report(label, results) {
  const failures = results.filter(({ error }) => error !== undefined);
  for (const { name, error } of failures) console.error(`FAILED ${label}: ${name}\n${error}\n`);
  console.log(`${label}: ${results.length - failures.length} passed, ${failures.length} failed`);
  if (failures.length > 0 || results.length === 0) process.exitCode = 1;
}
