import Olm from "olm-ts/compat";
import { runConformance } from "olm-ts/conformance";
import { expect, test } from "vitest";
import { seededRandom } from "../../support/libolm.mjs";
import { files, oldPickles, vectors } from "../../support/core/vector-files.mjs";

/** Every vector passed, but for those that need something outside `features`. */
function expectAllPassed(report, hasFeature) {
  expect(report.results.filter(({ outcome }) => outcome === "failed" || outcome === "lenient")).toEqual([]);
  const outside = vectors.filter(({ needs = [] }) => !needs.every(hasFeature)).map(({ id }) => id);
  expect(report.results.filter(({ outcome }) => outcome === "notApplicable").map(({ id }) => id)).toEqual(outside);
  expect(report.passed).toBe(vectors.length + oldPickles.length - outside.length);
  expect(report.ok).toBe(true);
}

test("the main API passes every vector, the strict ones too", () => {
  expectAllPassed(runConformance(files), (feature) => !["libolm-limits", "sas-long-kdf"].includes(feature));
});

test("olm-ts/compat passes every vector that libolm's API can run, the strict ones too", async () => {
  const otherwise = seededRandom("compat");
  let source = otherwise;
  await Olm.init({ random: (length) => source(length) });
  const withRandom = (random, work) => {
    source = random;
    try {
      return work();
    } finally {
      source = otherwise;
    }
  };
  const report = runConformance(files, { libolm: Olm, withRandom, strict: true });
  expectAllPassed(report, (feature) => ["random", "libolm-limits", "sas-long-kdf"].includes(feature));
});
