// Both back ends play the same random histories, and must see the same.
// SEEDS=100 plays more, FROM=5 names the first seed, and STEPS=200 makes them longer.
import "fake-indexeddb/auto";
import * as theirs from "@matrix-org/matrix-sdk-crypto-wasm";
import * as ours from "olm-ts/matrix-sdk-crypto";
import { beforeAll, expect, test, vi } from "vitest";
import { play } from "./differential/compare.mjs";
import { STEPS } from "./differential/history.mjs";
import { watchUse } from "./differential/reach.mjs";

const { SEEDS: count = 4, FROM: first = 1, STEPS: length = 3 + STEPS.length } = process.env;
const SEEDS = Array.from({ length: Number(count) }, (_, i) => Number(first) + i);
const LENGTH = Number(length);
const played = [];
const unused = watchUse(theirs);

beforeAll(() => theirs.initAsync());

test.for(SEEDS)("history %i", async (seed) => {
  const [expected, found] = [await play(theirs, theirs, seed, LENGTH), await play(ours, theirs, seed, LENGTH)];
  for (const [i, step] of expected.entries()) expect(found[i], `step ${i}`).toEqual(step);
  played.push(...expected);
});

test("the histories took every kind of step, used every member, and met the cases that matter", () => {
  expect(new Set(played.map(({ step }) => step))).toEqual(new Set(STEPS));
  expect([...unused]).toEqual([]);
  const text = JSON.stringify(played);
  const cases = [
    '"isDone":true',
    '"class":"Qr"',
    '"class":"Sas"',
    "m.unverified",
    '"identityNeedsUserApproval":true',
    '"said","fails"',
  ];
  expect(cases.filter((each) => !text.includes(each))).toEqual([]);
});

test("a fault of ours is found", async () => {
  const spy = vi.spyOn(ours.EncryptionInfo.prototype, "shieldState").mockReturnValue(undefined);
  const found = await play(ours, theirs, 1000, 10).finally(() => spy.mockRestore());
  expect(found).not.toEqual(await play(theirs, theirs, 1000, 10));
});
