// Runs the verifier with every element tagged by its worst-case magnitude, which depends on the sequence of operations
// and not on the values, to show that no caller of limbs.ts can exceed the bound of field.ts.
import { expect, it, vi } from "vitest";
import { CombCache, USES_BEFORE_HUGE } from "../../../../src/crypto/verifier/cache.js";
import { isPublicKey, verifySignatures } from "../../../../src/crypto/verifier/signatures.js";
import { craft, L, Point, seededIntegers, sha512 } from "../../../support/crypto/ed25519-reference.mjs";

const seen = vi.hoisted(() => ({ products: new Set(), stored: new Set(), inverted: new Set(), tagged: new WeakMap() }));

vi.mock("../../../../src/crypto/verifier/limbs.js", async (original) => {
  const real = await original();
  // What fromBigInt writes has magnitude 2, and what is loaded from a table at most 4.
  const of = (a) => seen.tagged.get(a) ?? 2;
  const sum = (operation) => (out, a, b) => {
    operation(out, a, b);
    seen.tagged.set(out, of(a) + of(b));
  };
  const multiply = (out, a, b) => {
    seen.products.add(of(a) * of(b));
    real.multiply(out, a, b);
    seen.tagged.set(out, 1);
  };
  const element = () => {
    const a = real.element();
    const copy = a.set.bind(a);
    return Object.assign(a, {
      set: (source) => (copy(source), seen.tagged.set(a, of(source))),
      fill: () => (copy(new Float64Array(12)), seen.tagged.set(a, 0), a),
    });
  };
  const load = (out, table, at) => (real.load(out, table, at), seen.tagged.set(out, 4));
  const store = (table, at, a) => (seen.stored.add(of(a)), real.store(table, at, a));
  const square = (out, a) => multiply(out, a, a);
  return { ...real, element, load, store, multiply, square, add: sum(real.add), subtract: sum(real.subtract) };
});

vi.mock("../../../../src/crypto/verifier/euclid.js", async (original) => {
  const real = await original();
  const euclid = (inverse, value, modulus) => {
    seen.inverted.add(seen.tagged.get(value));
    const symbol = real.euclid(inverse, value, modulus);
    seen.tagged.set(inverse, 2);
    // Giving up every other time takes the exponentiations through the count too.
    seen.givesUp = !seen.givesUp;
    return seen.givesUp ? 0 : symbol;
  };
  return { euclid };
});

vi.mock("../../../../src/crypto/verifier/field.js", async (original) => {
  const real = await original();
  return { ...real, fromBigInt: (out, value) => (seen.tagged.set(out, 2), real.fromBigInt(out, value)) };
});

it("keeps every product of magnitudes within 16, every table within 4, and what is inverted at 1", () => {
  const random = seededIntegers("magnitudes");
  const cache = new CombCache();
  for (let round = 0; round < 16; round++) {
    const [a, r] = [random() % L, random() % L];
    const [A, R] = [a, r].map((k) => Point.BASE.multiply(k).toBytes());
    const items = Array(round === 8 ? USES_BEFORE_HUGE : 1).fill(craft(a, A, r, R, Uint8Array.of(round)));
    expect([isPublicKey(A), isPublicKey(A)]).toEqual([true, true]);
    expect(verifySignatures(A, items, sha512, cache)).not.toContain(false);
  }
  // 12 is the most that today's formulas reach. Up to 16 is safe.
  expect([Math.max(...seen.products), Math.max(...seen.stored), [...seen.inverted]]).toEqual([12, 4, [1]]);
});
