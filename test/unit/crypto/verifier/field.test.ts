import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { divideRows, fromBigInt, powerP58, toBigInt } from "../../../../src/crypto/verifier/field.js";
import { add, element, load, multiply, square, store, subtract } from "../../../../src/crypto/verifier/limbs.js";
import { carryOrders, column, generate, target } from "./generate.mjs";
import { hasMagnitude, limbs, limit, unit } from "./magnitude.mjs";
import { P, Point, seededIntegers } from "../../../support/crypto/ed25519-reference.mjs";

const { Fp } = Point;
const valueOf = (a) => Fp.create([...a].reduce((sum, limb) => sum + BigInt(limb), 0n));
const from = (values) => Object.assign(element(), values.map(Number));

const random = seededIntegers("field");
/** Each limb within a few units of its limit, so that the low bits, which rounding would lose, vary too. */
function extreme(magnitude, signs) {
  const noise = random();
  const inward = (i) => ((noise >> BigInt(3 * i)) & 7n) * unit(i);
  return from(limbs.map((i) => (limit(i, magnitude) - inward(i)) * ((signs >> i) & 1 ? -1n : 1n)));
}

it("limbs.ts is what the generator writes", async () => {
  expect(readFileSync(target, "utf8")).toBe(await generate());
});

describe("the bounds argued in field.ts", () => {
  /** Follows the greatest possible absolute value of each limb through a multiplication. */
  function worstCase(m, n, carryOrder) {
    const term = ([i, j]) => (i + j < 12 ? limit(i, m) * limit(j, n) : (19n * limit(i, m) * limit(j, n)) >> 255n);
    const t = limbs.map((k) => column(k).reduce((sum, pair) => sum + term(pair), 0n));
    let exact = true;
    for (const k of carryOrder) {
      exact &&= t[k] <= unit(k) << 53n && t[k] <= unit(k + 1) << 51n;
      const carry = (t[k] / unit(k + 1) + 1n) * unit(k + 1);
      t[k] = unit(k + 1) / 2n;
      t[(k + 1) % 12] += k === 11 ? (19n * carry) >> 255n : carry;
    }
    return { exact, reduced: limbs.every((k) => t[k] <= limit(k, 1)) };
  }

  it.each(Object.entries(carryOrders))("hold in %s up to a product of magnitudes of 16, and no further", (_, order) => {
    for (let m = 1; m <= 16; m++) {
      expect(worstCase(m, Math.floor(16 / m), order)).toEqual({ exact: true, reduced: true });
    }
    expect(worstCase(17, 1, order).exact).toBe(false);
  });

  it("are tight enough for the tests below to notice rounding", () => {
    const out = element();
    const wrong = Array.from({ length: 50 }).filter(() => {
      const [a, b] = [extreme(5, 0), extreme(5, 0)];
      multiply(out, a, b);
      return valueOf(out) !== Fp.mul(valueOf(a), valueOf(b));
    });
    expect(wrong.length).toBeGreaterThan(0);
  });
});

describe("against BigInt, with every limb at its extreme", () => {
  const out = element();
  const randomSigns = () => Number(random() & 0xfffn);
  /** Signs for b that, with the signs of a, make all the terms of limb k pull the same way. */
  const aligned = (signs, k) => column(k).reduce((all, [i, j]) => all | (((signs >> i) & 1) << j), 0);

  it.each([
    [4, 4],
    [2, 8],
    [16, 1],
    [1, 16],
    [3, 4],
    [1, 1],
  ])("multiplies magnitudes %i and %i", (m, n) => {
    for (let round = 0; round < 240; round++) {
      const signs = round < 24 ? 0 : randomSigns();
      const a = extreme(m, signs);
      const b = extreme(n, aligned(signs, round % 12) ^ (round % 24 < 12 ? 0 : 0xfff));
      multiply(out, a, b);
      expect([valueOf(out), hasMagnitude(out, 1)]).toEqual([Fp.mul(valueOf(a), valueOf(b)), true]);
    }
  });

  it("squares magnitude 4 with every pattern of signs", () => {
    for (let signs = 0; signs < 4096; signs++) {
      const a = extreme(4, signs);
      square(out, a);
      expect(valueOf(out) === Fp.sqr(valueOf(a)) && hasMagnitude(out, 1), `signs ${signs}`).toBe(true);
    }
  });

  it("adds, subtracts and converts, also in place", () => {
    for (let round = 0; round < 100; round++) {
      const [a, b] = [extreme(2, randomSigns()), extreme(2, randomSigns())];
      const [x, y] = [valueOf(a), valueOf(b)];
      add(out, a, b);
      subtract(a, a, b);
      expect([toBigInt(out), toBigInt(a)]).toEqual([Fp.add(x, y), Fp.sub(x, y)]);
      multiply(a, a, out);
      square(a, a);
      expect(toBigInt(a)).toBe(Fp.sqr(Fp.sub(Fp.sqr(x), Fp.sqr(y))));
    }
  });

  it("converts magnitude 16, and takes magnitude 4 through a table unchanged", () => {
    const table = new Int32Array(24);
    for (let round = 0; round < 100; round++) {
      const [a, b] = [extreme(16, round && randomSigns()), extreme(4, round && randomSigns())];
      store(table, 12, b);
      load(out, table, 12);
      expect([toBigInt(a), [...out]]).toEqual([valueOf(a), [...b]]);
    }
  });

  it("raises to (p - 5) / 8", () => {
    for (let round = 0; round < 20; round++) {
      const a = extreme(4, randomSigns());
      powerP58(out, a);
      expect(toBigInt(out)).toBe(Fp.pow(valueOf(a), (P - 5n) / 8n));
    }
  });

  it.each([0, 1, 2, 9])("divides %i rows", (count) => {
    const before = Array.from({ length: count }, () => [0, 1, 2].map(() => extreme(4, randomSigns())));
    const rows = new Int32Array(36 * count);
    before.flat().forEach((a, i) => store(rows, 12 * i, a));
    divideRows(rows, 3);
    const after = before.flat().map((_, i) => (load(out, rows, 12 * i), valueOf(out)));
    const values = before.map((row) => row.map(valueOf));
    expect(after).toEqual(values.flatMap(([x, y, z]) => [Fp.div(x, z), Fp.div(y, z), z]));
  });
});

it("converts the values around 0, p and each limb's edge", () => {
  const edges = limbs.flatMap((i) => [unit(i) - 1n, unit(i), unit(i + 1) - unit(i)]);
  for (const value of [...edges, P - 1n, P, P + 1n, (1n << 255n) - 1n]) {
    const a = fromBigInt(element(), value);
    expect([toBigInt(a), hasMagnitude(a, 2)]).toEqual([value % P, true]);
  }
});

it("makes a read past the end of a table fail, not pass for zero", () => {
  const a = element();
  load(a, new Int32Array(12), 12);
  expect([...a]).toEqual(limbs.map(() => NaN));
  expect(() => toBigInt(a)).toThrow(RangeError);
});
