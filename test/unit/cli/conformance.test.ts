import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { vectors } from "../../support/core/vector-files.mjs";
import { cli, expectFailure, fileWith } from "../../support/cli.mjs";

test.each([
  [[], "docs/reference/cli.md"],
  [["--impl", "@matrix-org/olm"], "vectors/README.md"],
])("the docs show what conformance %j really prints", async (args, page) => {
  const { code, stdout, stderr } = await cli(["conformance", ...args]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  const command = ["$ olm-ts conformance", ...args].join(" ");
  const [, shown] = readFileSync(page, "utf8").split(`${command}\n`);
  expect(shown.slice(0, shown.indexOf("```"))).toBe(stdout);
});

test("real libolm passes all but the marked vectors, and none of those", async () => {
  const { code, stdout } = await cli(["conformance", "--impl", "@matrix-org/olm", "--strict", "--json"]);
  const report = JSON.parse(stdout);
  expect({ code, ...report }).toMatchObject({ code: 1, ok: false, failed: 0, implementation: "@matrix-org/olm" });
  const lenient = report.results.filter(({ outcome }) => outcome === "lenient").map(({ id }) => id);
  const applies = ({ needs = [] }) => needs.every((need) => ["random", "libolm-limits", "sas-long-kdf"].includes(need));
  expect(lenient).toEqual(vectors.filter((vector) => vector.strict && applies(vector)).map(({ id }) => id));
});

test("a faulty module fails, with the vectors named; one that cannot be seeded is told so", async () => {
  const path = fileWith("export class Account { create() {} free() {} }", "mjs");
  const { code, stdout, stderr } = await cli(["conformance", "--impl", path]);
  expect(code).toBe(1);
  expect(stderr).toMatch(/^olm-ts: warning: .* took no random bytes .*\n$/);
  expect(stdout).toMatch(/^failed: \S+: step 1, account.unpickle: .*has no method unpickle$/m);
  expect(stdout).toMatch(/and \d+ more: see --verbose\n\n.* does not conform\.\n$/);
  const verbose = await cli(["conformance", "--impl", path, "--verbose"]);
  expect(verbose.stdout).toMatch(/^not applicable: libolm\/olm\/handshake: needs random$/m);
});

test.each([
  ["no-such-package", /Cannot use no-such-package: .*find/],
  ["./no-such-file.js", /there is no such file/],
  [fileWith("exports.other = 1", "cjs"), /no Account class/],
  [fileWith("throw 'no good'", "cjs"), /no good/],
  [fileWith(`exports.init = async () => { throw new Error("no wasm\\n  at x") }`, "cjs"), /no wasm\n/],
])("a module that cannot be used gets one line: %#", async (name, cause) => {
  expectFailure(await cli(["conformance", "--impl", name]), 1, cause);
});
