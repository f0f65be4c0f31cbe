import { createHash } from "node:crypto";

/** Returns a function that gives whole numbers below its argument (SplitMix32). */
export function numbersFrom(seed) {
  let state = Math.imul(seed, 0x9e3779b1) ^ 0x5eed;
  return (bound) => {
    let z = (state = (state + 0x9e3779b9) | 0);
    z = Math.imul(z ^ (z >>> 16), 0x21f0aaad);
    z = Math.imul(z ^ (z >>> 15), 0x735a2d97);
    return ((z ^ (z >>> 15)) >>> 0) % bound;
  };
}

/**
 * A party's random source. It depends on the name and not on the seed, and counts each length apart, so that the same
 * keys turn up in seed after seed and the engine need derive and sign each only once.
 */
export function bytesFor(name) {
  const draws = new Map();
  return (length) => {
    draws.set(length, (draws.get(length) ?? 0) + 1);
    const hash = createHash("shake128", { outputLength: length });
    return new Uint8Array(hash.update(`${name} ${length} ${draws.get(length)}`).digest());
  };
}
