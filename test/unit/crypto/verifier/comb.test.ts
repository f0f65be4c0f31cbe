import { bytesToNumberLE } from "@noble/curves/utils.js";
import { expect, it } from "vitest";
import { HUGE, LARGE, SMALL } from "../../../../src/crypto/verifier/cache.js";
import { buildComb, multiplyAndSubtract } from "../../../../src/crypto/verifier/comb.js";
import { toBigInt } from "../../../../src/crypto/verifier/field.js";
import { decode, point } from "../../../../src/crypto/verifier/point.js";
import { L, Point, seededIntegers, SMALL_ORDER, toBytes } from "../../../support/crypto/ed25519-reference.mjs";

const random = seededIntegers("comb");
const order8 = SMALL_ORDER.find((T) => !T.double().double().is0());
const A = Point.BASE.multiply(random() % L).add(order8);

function combOf(reference, shape) {
  const decoded = point();
  expect(decode(decoded, bytesToNumberLE(reference.toBytes()))).toBe(true);
  return buildComb(decoded, shape);
}

function affine({ x, y, z }) {
  return { x: Point.Fp.div(toBigInt(x), toBigInt(z)), y: Point.Fp.div(toBigInt(y), toBigInt(z)) };
}

// No hash will ever give these scalars, so they are tried here rather than through signatures.
const top = 1n << 252n;
const edges = [0n, 1n, 2n, 3n, top - 2n, top - 1n, top, top + 1n, L - 2n, L - 1n, top / 3n, (top / 3n) * 2n];
const scalars = [...edges, ...edges.map(() => random() % L)];
const products = scalars.map((k) => ({ k, kB: Point.BASE.multiplyUnsafe(k), kA: A.multiplyUnsafe(k) }));

it.each([
  ["small", "small", SMALL, SMALL],
  ["small", "large", SMALL, LARGE],
  ["huge", "small", HUGE, SMALL],
  ["huge", "large", HUGE, LARGE],
])("a %s and a %s comb give noble's s B - h A, for a point A of mixed order", (_b, _a, baseShape, keyShape) => {
  const [baseComb, keyComb] = [combOf(Point.BASE, baseShape), combOf(A, keyShape)];
  const out = point();
  for (const { k: s, kB } of products) {
    for (const { k: h, kA } of products) {
      multiplyAndSubtract(out, toBytes(s), baseComb, toBytes(h), keyComb);
      expect(affine(out)).toEqual(kB.subtract(kA).toAffine());
    }
  }
});

it.each([SMALL, LARGE, HUGE])("a comb of $teeth teeth reads every bit of a scalar", (shape) => {
  const comb = combOf(A, shape);
  const out = point();
  for (let bit = 0n, expected = A; bit < 253n; bit++, expected = expected.double()) {
    multiplyAndSubtract(out, toBytes(1n << bit), comb, toBytes(0n), comb);
    expect(affine(out)).toEqual(expected.toAffine());
  }
});
