// Inverses and Legendre symbols against noble's field, by Euclid's algorithm and by the exponentiation behind it.
import { ed25519 } from "@noble/curves/ed25519.js";
import { expect, test } from "vitest";
import { euclid, MAX_FACTORS, MAX_LEADING } from "../../../../src/crypto/verifier/euclid.js";
import { fromBigInt, invert, isSquare, ONE, toBigInt } from "../../../../src/crypto/verifier/field.js";
import { element, multiply } from "../../../../src/crypto/verifier/limbs.js";
import { isPublicKey } from "../../../../src/crypto/verifier/signatures.js";
import { seededRandom } from "../../../support/libolm.mjs";
import { hasMagnitude, limbs, limit, unit } from "./magnitude.mjs";
import { P, Point, seededIntegers } from "../../../support/crypto/ed25519-reference.mjs";

const { Fp } = Point;
const MODULUS = fromBigInt(element(), P);
const random = seededIntegers("euclid");

/** Checks both results for one value, and says whether Euclid's algorithm found them. */
function check(value) {
  const [a, out] = [fromBigInt(element(), value), element()];
  multiply(a, a, ONE);
  invert(out, a);
  const expected = [value === 0n ? 0n : Fp.inv(value), Fp.pow(value, (P - 1n) / 2n) !== P - 1n, true];
  expect([toBigInt(out), isSquare(a), hasMagnitude(out, 2)], `${value}`).toEqual(expected);
  return euclid(out, a, MODULUS) !== 0;
}

/** A value for which p / value has these quotients first, and any after them. */
function withQuotients(quotients) {
  const [top, bottom] = quotients.reduceRight(([x, y], q) => [q * x + y, x], [(1n << 256n) + random(), random() >> 1n]);
  return (P * bottom) / top;
}

const ones = (count) => Array(count).fill(1n);

test("the limits keep a round's leading bits within 1, and its sums small enough to carry exactly", () => {
  expect(MAX_LEADING / 2 ** 50 + 1 / 2).toBeLessThanOrEqual(1);
  for (const i of limbs) expect(2n * BigInt(MAX_FACTORS) * limit(i, 2)).toBeLessThan(unit(i) << 51n);
});

test("random values need no exponentiation", () => {
  expect(Array.from({ length: 500 }, () => check(random() % P))).not.toContain(false);
});

test("values with whole limbs of zeros or ones, zero among them, fall back to it", () => {
  const powers = Array.from({ length: 255 }, (_, i) => 1n << BigInt(i));
  expect(powers.flatMap((power) => [power, power - 1n, P - power]).map(check)).not.toContain(true);
});

test("quotients of 1 throughout, which take the most steps", () => {
  expect([2n, 3n, 4n, 5n].map((first) => check(withQuotients([first, ...ones(180)])))).not.toContain(false);
});

test("a quotient as long as a round can take, or longer, at any depth", () => {
  const found = new Set();
  for (let depth = 0; depth < 120; depth += 7) {
    for (let bits = 20n; bits < 30n; bits++) {
      for (const offset of [-1n, 0n]) found.add(check(withQuotients([3n, ...ones(depth), (1n << bits) + offset])));
    }
  }
  expect(found.size).toBe(2);
});

test("a last quotient of any length, where the leading bits are all the bits", () => {
  // The quotients of p over the inverse of a value are those of p over the value, backwards.
  for (let bits = 1n; bits < 60n; bits++) {
    for (let round = 0; round < 4; round++) check(Fp.inv(withQuotients([(1n << bits) + BigInt(round)])));
  }
});

test("a key is on the curve exactly when noble decodes it", () => {
  const bytes = seededRandom("on the curve");
  const encodings = Array.from({ length: 1000 }, () => bytes(32));
  const verdicts = encodings.map(isPublicKey);
  expect(verdicts).toEqual(encodings.map((encoding) => ed25519.utils.isValidPublicKey(encoding, false)));
  expect(new Set(verdicts).size).toBe(2);
});
