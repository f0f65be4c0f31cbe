import { runConformance } from "olm-ts/conformance";
import { expect, test } from "vitest";
import { errorOf } from "../../support/errors.mjs";
import { Olm, withLibolmRandom } from "../../support/libolm.mjs";
import { fileOf, oldPickles, vectorNamed, vectors } from "../../support/core/vector-files.mjs";

const vectorOf = (steps, more) => ({
  id: "v",
  area: "olm",
  madeBy: { implementation: "test", version: "1" },
  steps,
  ...more,
});
const run = (vector, options) => runConformance([fileOf(vector)], options);
const LIBOLM = { libolm: Olm, withRandom: withLibolmRandom };
const CREATE = { op: "account.create", as: "a" };

test.each([undefined, LIBOLM])("every recorded result and error is really compared: %#", (options) => {
  for (const id of ["libolm/olm/handshake", "libolm/megolm/export-at-256", "libolm/sas/their-key-of-31-bytes"]) {
    const vector = vectorNamed(id);
    for (const [position, step] of vector.steps.entries()) {
      const changes = [{ error: step.error ? undefined : "BAD_MESSAGE_MAC" }];
      changes.push(step.error ? { error: "BAD_SESSION_KEY" } : { result: [step.result] });
      for (const change of changes) {
        const [result] = run(
          { ...vector, steps: vector.steps.with(position, { ...step, ...change }) },
          options,
        ).results;
        expect(result).toMatchObject({
          outcome: "failed",
          reason: expect.stringContaining(`step ${position + 1}, ${step.op}`),
        });
      }
    }
  }
});

test("dehydrating with vodozemac's nonce gives back what vodozemac wrote", () => {
  const rehydrate = vectors.flatMap(({ steps }) => steps).find(({ op, error }) => op === "account.rehydrate" && !error);
  const { as, key, pickle, nonce } = rehydrate;
  const dehydrate = { op: "account.dehydrate", on: as, key, random: nonce, result: { pickle, nonce } };
  expect(run(vectorOf([rehydrate, dehydrate])).results).toMatchObject([{ outcome: "passed" }]);
});

test("a wrong result is shown from where it differs", () => {
  const { steps } = vectorNamed("libolm/account/sign-empty");
  const { result } = steps[1];
  const wrong = `${result.slice(0, 50)}!${result.slice(51)}`;
  const [{ reason }] = run(vectorOf(steps.with(1, { ...steps[1], result: wrong }))).results;
  expect(reason).toBe(`step 2, account.sign: expected …${wrong.slice(30)}", got …${result.slice(30)}"`);
});

test("accepting what a strict vector refuses is lenient, which spoils ok only where strictness is asked for", () => {
  const file = fileOf(vectorOf([CREATE]), vectorOf([{ ...CREATE, error: "INVALID_KEY" }], { strict: "a peer" }));
  const counts = { passed: 1, failed: 0, lenient: 1, notApplicable: 0 };
  expect(runConformance([file])).toMatchObject({ ok: false, ...counts, areas: { olm: counts } });
  expect(runConformance([file], { libolm: Olm })).toMatchObject({ ok: true, ...counts });
  expect(runConformance([file], { libolm: Olm, strict: true }).ok).toBe(false);
});

test("a crash is no refusal, even in a strict vector", () => {
  const vector = vectorOf([{ op: "sas.create", error: "INVALID_KEY" }], { strict: "a peer" });
  expect(run(vector, { libolm: { Account: Olm.Account } }).results[0].reason).toMatch(/has no class SAS/);
});

test.each([() => {}, Symbol("result")])("a result that JSON cannot hold is no pass: %s", (result) => {
  class Account {
    create = () => result;
    free() {}
  }
  expect(run(vectorOf([{ ...CREATE, result: "text" }]), { libolm: { Account } }).results).toMatchObject([
    { outcome: "failed", reason: expect.stringContaining("got nothing") },
  ]);
});

test("a vector that does not apply is reported, and a run with no pass is not ok", () => {
  const report = run(vectorOf([{ ...CREATE, random: "AAAA" }], { needs: ["ecies"] }), { libolm: Olm });
  expect(report).toMatchObject({ ok: false, notApplicable: 1, results: [{ reason: "needs ecies, random" }] });
  expect(runConformance([]).ok).toBe(false);
});

test("every object is freed, and a failure to free is one", () => {
  let live = 0;
  class Account {
    create = () => live++;
    free = () => live--;
  }
  expect(run(vectorOf([CREATE, CREATE, { op: "session.id" }]), { libolm: { Account } }).failed).toBe(1);
  expect(live).toBe(0);
  const libolm = {
    Account: class {
      create() {}
    },
  };
  expect(run(vectorOf([CREATE]), { libolm }).results[0].reason).toMatch(/^free: /);
});

test.each([
  [{ op: "account.fly" }, /no such operation/],
  [{ op: "toString" }, /no such operation/],
  [{ op: "account.sign", on: "b", message: "" }, /No earlier step made "b"/],
  [{ op: "session.id", on: "a" }, /another kind/],
  [{ op: "account.sign", on: "a" }, /"message" must be a string/],
  [{ op: "account.sign", on: "a", message: { base64: "!" }, error: "INVALID_BASE64" }, /must be base64/],
  [{ op: "account.generateOneTimeKeys", on: "a" }, /"count" must be a number/],
  [{ op: "account.pickle", on: "a", key: "", format: "other" }, /must be one of/],
  [{ op: "account.generateFallbackKey", on: "a", random: "AAAA" }, /more random bytes/],
])("a faulty step fails its vector: %j", (step, reason) => {
  expect(run(vectorOf([CREATE, step])).results).toMatchObject([
    { outcome: "failed", reason: expect.stringMatching(reason) },
  ]);
});

test.each([
  [[JSON.stringify(fileOf())], undefined, /must be an object/],
  [[{ schema: 2, vectors: [] }], undefined, /schema 1/],
  [[fileOf(vectorOf([]))], undefined, /no steps/],
  [[fileOf(vectorOf([CREATE], { needs: ["randon"] }))], undefined, /v: needs is "randon"/],
  [[fileOf(vectorOf([CREATE], { area: "other" }))], undefined, /v: area/],
  [[fileOf(vectorOf([CREATE], { madeBy: {} }))], undefined, /madeBy/],
  [[fileOf(vectorOf([{ ...CREATE, error: "OOPS" }]))], undefined, /step 1: error/],
  [[{ fixtures: [{ ...oldPickles[0], kind: "other" }] }], undefined, /unknown kind/],
  [[{ fixtures: [{ ...oldPickles[0], kind: "constructor" }] }], undefined, /unknown kind/],
  [[fileOf(vectorOf([CREATE]))], { strict: "no" }, /options.strict/],
  [[], { libolm: { init() {} } }, /await its init/],
  [[], { libolm: Olm, withRandom: true }, /withRandom/],
])("bad files and options are refused before anything runs: %#", (files, options, message) => {
  expect(errorOf(() => runConformance(files, options))).toMatchObject({
    code: "INVALID_ARGUMENT",
    message: expect.stringMatching(message),
  });
});
