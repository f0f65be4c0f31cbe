// Both back ends play the same random histories, and must see the same. SEEDS=100 plays more.
import "fake-indexeddb/auto";
import * as theirs from "@matrix-org/matrix-sdk-crypto-wasm";
import * as ours from "olm-ts/matrix-sdk-crypto";
import { beforeAll, expect, test, vi } from "vitest";
import { play } from "./differential/compare.mjs";
import { STEPS } from "./differential/history.mjs";

const SEEDS = Array.from({ length: Number(process.env.SEEDS ?? 6) }, (_, i) => i + 1);
const LENGTH = 45;
const played = [];

beforeAll(() => theirs.initAsync());

test.for(SEEDS)("history %i", async (seed) => {
  const [expected, found] = [await play(theirs, theirs, seed, LENGTH), await play(ours, theirs, seed, LENGTH)];
  for (const [i, step] of expected.entries()) expect(found[i], `step ${i}`).toEqual(step);
  played.push(...expected);
});

test("the histories took every kind of step, and met the cases that matter", () => {
  expect(new Set(played.map(({ step }) => step))).toEqual(new Set(STEPS));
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
