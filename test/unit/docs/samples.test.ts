// Runs the manual's code against the built package, which it reaches by name as a user's would.
import { execFile } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import ts from "typescript";
import { expect, test } from "vitest";
import { codeBlocks, samples } from "../../support/samples.mjs";

const root = new URL("../../../", import.meta.url);
const path = (relative) => fileURLToPath(new URL(relative, root));
const node = (...args) => promisify(execFile)(process.execPath, args, { cwd: root });

test.each(samples())("the sample at $page:$line runs", async ({ code }) => {
  const { stderr } = await node("--input-type=module", "--eval", code);
  expect(stderr).toBe("");
});

const examples = readdirSync(path("docs/examples")).filter((name) => name.endsWith(".mjs") && name !== "demo.mjs");
test.each(examples)("the example %s runs", async (name) => {
  const { stderr } = await node(`docs/examples/${name}`);
  expect(stderr).toBe("");
});

test("the demo runs to its end", async () => {
  const { stdout } = await node("docs/examples/demo.mjs");
  expect(stdout).toContain("Every message arrived as it was sent.");
});

test("the TypeScript samples compile against the source", () => {
  const fragments = new Map(
    codeBlocks()
      .filter(({ info }) => info === "ts")
      .map(({ page, line, code }) => [path(`${page}-${line}.ts`), `${code}\nexport {};`]),
  );
  expect(fragments.size).toBeGreaterThan(0);

  const { config } = ts.readConfigFile(path("tsconfig.json"), ts.sys.readFile);
  config.compilerOptions.skipLibCheck = false;
  Object.assign(config.compilerOptions.paths, {
    "olm-ts": ["./src/entries/index.ts"],
    "olm-ts/*": ["./src/entries/*.ts"],
  });
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, path("."));
  const host = { ...ts.createCompilerHost(options) };
  const { getSourceFile } = host;
  host.getSourceFile = (name, version) =>
    fragments.has(name) ? ts.createSourceFile(name, fragments.get(name), version) : getSourceFile(name, version);

  const files = [...fragments.keys(), path("test/unit/docs/example-variables.d.ts")];
  const program = ts.createProgram(files, options, host);
  const faults = files
    .map((name) => program.getSourceFile(name))
    .flatMap((file) => [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)]);
  expect(ts.formatDiagnostics(faults, host)).toBe("");
});

test("no code is fenced in a way that nothing checks", () => {
  const isChecked = ({ info, page }) => {
    const suite = /^js suite=([\w-]+?)(-browser)?$/.exec(info)?.[1];
    if (suite) return existsSync(new URL(`test/suites/${suite}/`, root));
    return (
      ["js", "ts", "sh", "json", "text"].includes(info) || (info === "ts signature" && page.startsWith("docs/api/"))
    );
  };
  expect(codeBlocks().filter((block) => !isChecked(block))).toEqual([]);
});
