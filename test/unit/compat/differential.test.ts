import fc from "fast-check";
import { expect, test } from "vitest";
import { Olm } from "../../support/libolm.mjs";
import { chooser } from "./inputs.mjs";
import { createWorld, free, steps } from "./steps.mjs";
import { documentedDifferences } from "./table.mjs";
import { restartRandom, seen } from "./twins.mjs";

// For a longer search: OLM_TS_SEED=2 OLM_TS_RUNS=300 npx vitest run test/unit/compat/differential
const seed = Number(process.env.OLM_TS_SEED ?? 1);
const numRuns = Number(process.env.OLM_TS_RUNS ?? 12);

const step = fc.tuple(fc.constantFrom(...Object.keys(steps)), fc.noShrink(fc.noBias(fc.nat())));
const sequence = fc.noBias(fc.array(step, { maxLength: 120, size: "max" }));

const ERRORS = `INVALID_BASE64 BAD_MESSAGE_VERSION BAD_MESSAGE_FORMAT BAD_MESSAGE_MAC BAD_MESSAGE_KEY_ID BAD_SIGNATURE
  BAD_SESSION_KEY UNKNOWN_MESSAGE_INDEX UNKNOWN_ERROR BAD_ACCOUNT_KEY BAD_LEGACY_ACCOUNT_PICKLE CORRUPTED_PICKLE
  UNKNOWN_PICKLE_VERSION OLM_PICKLE_EXTRA_DATA OLM_INPUT_BUFFER_TOO_SMALL OLM_SAS_THEIR_KEY_NOT_SET`.split(/\s+/);

test("random calls give libolm's results, errors, draws and pickles, but for the documented differences", () => {
  const property = fc.property(sequence, (chosen) => {
    restartRandom();
    const world = createWorld(chooser(chosen[0]?.[1]));
    for (const [name, choices] of chosen) steps[name](world, chooser(choices));
    Object.values(world).flat().forEach(free);
  });
  fc.assert(property, { seed, numRuns });

  // The search counts only if it reached every method and every error.
  const methods = Object.keys(Olm).flatMap((kind) =>
    Object.keys(Olm[kind].prototype ?? {}).map((method) => `${kind}.${method}`),
  );
  expect(methods).toContain("SAS.is_their_key_set");
  expect([...methods, ...ERRORS.map((name) => `OLM.${name}`)].filter((wanted) => !seen.has(wanted))).toEqual([]);

  const excused = [...seen].flatMap((entry) => entry.match(/^difference: (.*)/)?.[1] ?? []);
  expect(documentedDifferences()).toEqual(expect.arrayContaining(excused));
});
