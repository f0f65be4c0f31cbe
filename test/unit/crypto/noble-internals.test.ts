// pooled-sha2.ts and keyed-hmac.ts reuse noble's hash objects through `_cloneInto`, which noble does not promise to keep.
// These are the things that they take for granted, to be seen again at each upgrade. engine-checks.mjs has the outputs.
import { createHash, createHmac, hkdfSync } from "node:crypto";
import { sha256, sha512 } from "@noble/hashes/sha2.js";
import { afterEach, expect, test, vi } from "vitest";
import { keyedHmacSha256 } from "../../../src/crypto/hashes/keyed-hmac.js";
import { hkdfSha256, hmacSha256, sha512Of } from "../../../src/crypto/engines/pooled-sha2.js";

afterEach(() => vi.restoreAllMocks());

const [short, long] = [37, 200].map((length) => new Uint8Array(length).fill(0xa5));
const hkdf = (salt) => new Uint8Array(hkdfSync("sha256", long, salt, short, 80));
const keyed = keyedHmacSha256(long);
const calls = [
  ["keyed HMAC", () => keyed.of(short), createHmac("sha256", long).update(short).digest()],
  ["HMAC", () => hmacSha256(short, short), createHmac("sha256", short).update(short).digest()],
  ["HMAC with a long key", () => hmacSha256(long, long), createHmac("sha256", long).update(long).digest()],
  ["HKDF", () => hkdfSha256(long, undefined, short, 80), hkdf("")],
  ["HKDF with a long salt", () => hkdfSha256(long, long, short, 80), hkdf(long)],
  ["SHA-512", () => sha512Of([long, short]), createHash("sha512").update(long).update(short).digest()],
];

/** The hash objects that `work` feeds. */
function objectsUsedBy(work) {
  const spies = [sha256, sha512].map((hash) => vi.spyOn(Object.getPrototypeOf(hash.create()), "update"));
  work();
  const objects = new Set(spies.flatMap((spy) => spy.mock.contexts));
  vi.restoreAllMocks();
  return objects;
}

test.each(calls)("%s leaves the objects that it reuses erased, and makes no more of them", (_, work) => {
  const objects = objectsUsedBy(work);
  const arrays = [...objects].flatMap((object) =>
    Object.values(object).filter(
      (value) => value instanceof Int32Array || value instanceof Uint32Array || value instanceof Uint8Array,
    ),
  );
  // Each has its block buffer and its state.
  expect(objects.size).toBeGreaterThan(0);
  expect(arrays.length).toBeGreaterThanOrEqual(2 * objects.size);
  expect(arrays.flatMap((array) => [...array]).filter(Boolean)).toEqual([]);
  expect([...objectsUsedBy(work)].filter((object) => !objects.has(object))).toEqual([]);
});

test.each(calls)(
  "%s is right after any other call, even one that threw halfway, and its result stays so",
  (_, work, expected) => {
    const faults = [
      () => hmacSha256(long, null),
      () => hkdfSha256(null, long, short, 80),
      () => sha512Of([short, null]),
    ];
    const results = [work()];
    for (const fault of faults) {
      expect(fault).toThrow();
      results.push(work());
    }
    for (const [, other] of calls) results.push((other(), work()));
    for (const result of results) expect(result).toEqual(new Uint8Array(expected));
  },
);
