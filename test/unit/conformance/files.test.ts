import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { ERROR_CLASSES } from "../../../src/conformance/error-classes.js";
import { mainApi } from "../../../src/conformance/main-api.js";
import { AREAS, FEATURES } from "../../../src/conformance/vector.js";
import { oldPickles, texts, vectors } from "../../support/core/vector-files.mjs";

const steps = vectors.flatMap((vector) => vector.steps);
const operations = Object.keys(mainApi().operations);

test("the recorder writes the committed libolm vectors", () => {
  const recorded = execFileSync(process.execPath, ["vectors/recorders/libolm/record.mjs"], { maxBuffer: 2e6 });
  expect(recorded.toString().split("\n")).toEqual(texts["libolm.json"].split(/\r?\n/));
});

test("there are at least 300 vectors, with distinct ids, in under 2 MB", () => {
  expect(vectors.length).toBeGreaterThanOrEqual(300);
  expect(new Set(vectors.map(({ id }) => id)).size).toBe(vectors.length);
  expect(Buffer.byteLength(Object.values(texts).join(""))).toBeLessThan(2_000_000);
});

test("most need no seeded randomness, and those that do say so", () => {
  const seeded = vectors.filter((vector) => vector.steps.some((step) => step.random));
  expect(seeded.filter(({ needs }) => !needs?.includes("random"))).toEqual([]);
  expect(seeded.length).toBeLessThan(vectors.length / 4);
});

test("every error class is expected somewhere", () => {
  const outcomes = [...steps, ...oldPickles.map((entry) => entry.expected)];
  expect(new Set(outcomes.flatMap(({ error = [] }) => error))).toEqual(new Set(Object.keys(ERROR_CLASSES)));
});

test("the schema's page names every operation, area, feature and error class", () => {
  const page = readFileSync("vectors/README.md", "utf8");
  for (const name of [...AREAS, ...FEATURES, ...Object.keys(ERROR_CLASSES)]) expect(page).toContain(`\`${name}\``);
  for (const op of operations) {
    const [kind, name] = op.split(".");
    expect(page).toMatch(new RegExp(`\`(${kind}|KIND|${kind}\\..*\`)\\.${name}\``));
  }
});
