import assert from "node:assert/strict";

/** Checks that `promise` rejects with an `OlmError` of this code. */
export const fails = (promise, code) => assert.rejects(promise, { name: "OlmError", code });

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** A seeded source of whole numbers below `bound`. */
export function seeded(seed) {
  return (bound) => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    return Math.floor((seed / 2 ** 32) * bound);
  };
}
