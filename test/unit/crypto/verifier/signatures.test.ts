import Olm from "@matrix-org/olm";
import { bytesToNumberLE } from "@noble/curves/utils.js";
import { describe, expect, it } from "vitest";
import * as cacheModule from "../../../../src/crypto/verifier/cache.js";
import { verifySignatures } from "../../../../src/crypto/verifier/signatures.js";
import {
  isEd25519PublicKey,
  verifyEd25519,
  verifyEd25519Many,
  verifyEd25519Once,
} from "../../../../src/crypto/verify.js";
import { badEncodings, families } from "../../../support/crypto/signature-cases.mjs";
import {
  Point,
  referenceVerify,
  seededIntegers,
  sha512,
  strictPoint,
  toBytes,
} from "../../../support/crypto/ed25519-reference.mjs";

const { CACHE_BYTES, CombCache, HUGE, LARGE, SMALL, USES_BEFORE_HUGE, USES_BEFORE_LARGE } = cacheModule;
const verdictsOf = (items) => items.map(({ valid }) => valid);
const keyNumber = (i) => bytesToNumberLE(Point.BASE.multiply(BigInt(i)).toBytes());

/** A cache that hands out the given shapes however often a key is used. */
function fixedCache(baseShape, keyShape) {
  const cache = new CombCache();
  const { B } = new CombCache().combsFor(keyNumber(2), baseShape === HUGE ? USES_BEFORE_HUGE + 1 : 1);
  expect(B.shape).toBe(baseShape);
  return {
    combsFor(key) {
      const combs = cache.combsFor(key, keyShape === LARGE ? USES_BEFORE_LARGE + 1 : 0);
      if (combs) expect(combs.A.shape).toBe(keyShape);
      return combs && { B, A: combs.A };
    },
  };
}

describe.each(Object.entries(families))("%s", (_name, groups) => {
  const expected = groups.map(({ items }) => verdictsOf(items));
  const each = (verify) => groups.map(({ publicKey, items }) => items.map((item) => verify(publicKey, item)));

  it("the reference gives the verdicts that the construction implies", () => {
    expect(each((key, { message, signature }) => referenceVerify(key, message, signature))).toEqual(expected);
  });

  it("one at a time, while the cache warms", () => {
    expect(each((key, { message, signature }) => verifyEd25519(key, message, signature))).toEqual(expected);
  });

  it("by the platform, on an engine that has one", () => {
    expect(each((key, { message, signature }) => verifyEd25519Once(key, message, signature))).toEqual(expected);
  });

  it("in batches, in either order", () => {
    expect(groups.map(({ publicKey, items }) => verifyEd25519Many(publicKey, items))).toEqual(expected);
    const backwards = groups.map(({ publicKey, items }) => verifyEd25519Many(publicKey, items.toReversed()).reverse());
    expect(backwards).toEqual(expected);
  });

  it("each from an empty cache", () => {
    expect(each((key, item) => verifySignatures(key, [item], sha512, new CombCache())[0])).toEqual(expected);
  });

  it.each([
    ["small", "small", SMALL, SMALL],
    ["small", "large", SMALL, LARGE],
    ["huge", "small", HUGE, SMALL],
    ["huge", "large", HUGE, LARGE],
  ])("with a %s comb for the base point and a %s one for the key", (_b, _a, baseShape, keyShape) => {
    const cache = fixedCache(baseShape, keyShape);
    expect(each((key, item) => verifySignatures(key, [item], sha512, cache)[0])).toEqual(expected);
    expect(groups.map(({ publicKey, items }) => verifySignatures(publicKey, items, sha512, cache))).toEqual(expected);
  });
});

describe("libolm, which has no cofactor and no strict checks", async () => {
  await Olm.init();
  const base64 = (bytes) => Buffer.from(bytes).toString("base64").replace(/=/g, "");
  function libolmVerdicts({ publicKey, items }) {
    const utility = new Olm.Utility();
    const verdicts = items.map(({ message, signature }) => {
      try {
        utility.ed25519_verify(base64(publicKey), message.slice(), base64(signature));
        return true;
      } catch {
        return false;
      }
    });
    utility.free();
    return verdicts;
  }

  it("agrees on points of mixed order, where some signatures hold and some do not", () => {
    const groups = families["mixed-order A and R"];
    for (const group of groups) expect(verifyEd25519Many(group.publicKey, group.items)).toEqual(libolmVerdicts(group));
    expect(new Set(groups.slice(1).flatMap(({ items }) => verdictsOf(items)))).toEqual(new Set([true, false]));
  });

  it("accepts the small-order forgeries, so it is the strict checks that refuse them here", () => {
    expect(libolmVerdicts(families["small-order or non-canonical R"][0]).slice(0, 8)).toEqual(Array(8).fill(true));
    const keys = families["small-order or non-canonical A"].slice(0, 10);
    expect(keys.flatMap(libolmVerdicts)).toEqual(Array(10).fill(true));
  });
});

it("isEd25519PublicKey agrees with noble", () => {
  const random = seededIntegers("keys");
  const keys = [
    ...badEncodings,
    ...Object.values(families).flatMap((groups) => groups.map(({ publicKey }) => publicKey)),
    ...Array.from({ length: 40 }, (_, y) => toBytes(BigInt(y))),
    ...Array.from({ length: 400 }, () => toBytes(BigInt.asUintN(256, random()))),
  ];
  expect(keys.map(isEd25519PublicKey)).toEqual(keys.map((key) => strictPoint(key) !== undefined));
});

it("gives no verdicts for no items, and leaves its arguments as they were", () => {
  const [group] = families["signed by OpenSSL"];
  const before = structuredClone(group);
  expect(verifyEd25519Many(group.publicKey, [])).toEqual([]);
  verifyEd25519Many(group.publicKey, group.items);
  expect(group).toEqual(before);
});

it("the cache stays within its bound, and drops the key that was used longest ago", () => {
  const cache = new CombCache();
  const hot = (i) => cache.combsFor(keyNumber(i), USES_BEFORE_LARGE + 1).A;
  const [first, second] = [hot(1), hot(2)];
  for (let i = 3; i < 10 + CACHE_BYTES / first.table.byteLength; i++) {
    hot(i);
    expect(hot(1) === first).toBe(true);
    expect(cache.bytes).toBeLessThanOrEqual(CACHE_BYTES);
  }
  expect(cache.bytes).toBeGreaterThan(CACHE_BYTES - first.table.byteLength);
  expect(cache.combsFor(keyNumber(2), 1).A.shape).toBe(SMALL);
  const rebuilt = hot(2);
  expect([rebuilt === second, rebuilt.table]).toEqual([false, second.table]);
});
