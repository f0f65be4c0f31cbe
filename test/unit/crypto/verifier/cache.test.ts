// A table is built only for a valid key and when it is due, and is then used again.
import { bytesToNumberLE } from "@noble/curves/utils.js";
import { expect, it } from "vitest";
import * as cacheModule from "../../../../src/crypto/verifier/cache.js";
import { passesStrictChecks, verifySignatures } from "../../../../src/crypto/verifier/signatures.js";
import { craft, L, P, Point, sha512, toBytes } from "../../../support/crypto/ed25519-reference.mjs";

const { CombCache, HUGE, LARGE, SMALL, USES_BEFORE_HUGE, USES_BEFORE_LARGE } = cacheModule;
const key = bytesToNumberLE(Point.BASE.multiply(2n).toBytes());

it("uses add up, and the bigger combs come with the first use past their thresholds", () => {
  const cache = new CombCache();
  const uses = [1, USES_BEFORE_LARGE - 1, 1, USES_BEFORE_HUGE - USES_BEFORE_LARGE - 1, 1];
  const combs = uses.map((count) => cache.combsFor(key, count));
  expect(combs.map(({ A }) => A.shape)).toEqual([SMALL, SMALL, LARGE, LARGE, LARGE]);
  expect(combs.map(({ B }) => B.shape)).toEqual([SMALL, SMALL, SMALL, SMALL, HUGE]);
  expect([new Set(combs.map(({ A }) => A)).size, new Set(combs.map(({ B }) => B)).size]).toEqual([2, 2]);
  expect(cache.bytes).toBe(combs[4].A.table.byteLength);
});

it.each([
  ["of small order", 1n],
  ["not canonical", P + 3n],
  ["no point", 2n],
])("a key that is %s gets no table, least of all that of the key before it", (_, encoding) => {
  const cache = new CombCache();
  expect(cache.combsFor(key, 1)).toBeDefined();
  expect(cache.combsFor(encoding, 1)).toBeUndefined();
});

it("no table is built for no signatures, or for a key with zeros after it, though the equation holds", () => {
  const R = Point.BASE.multiply(3n).toBytes();
  const verdicts = (publicKey) => {
    const cache = new CombCache();
    const item = craft(2n, publicKey, 3n, R, Uint8Array.of(1));
    verifySignatures(publicKey, [], sha512, cache);
    expect(cache.bytes).toBe(0);
    return [passesStrictChecks(publicKey, item.signature), ...verifySignatures(publicKey, [item], sha512, cache)];
  };
  expect(verdicts(toBytes(key))).toEqual([true, true]);
  expect(verdicts(Uint8Array.of(...toBytes(key), ...toBytes(0n)))).toEqual([false, false]);
});

it("S may be L - 1, and not L", () => {
  const passes = (S) => passesStrictChecks(toBytes(key), Uint8Array.of(...toBytes(key), ...toBytes(S)));
  expect([passes(L - 1n), passes(L)]).toEqual([true, false]);
});
