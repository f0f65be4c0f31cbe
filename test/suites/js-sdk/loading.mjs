// Follows docs/guides/replace-libolm.md in a project that has both real libolm and the built package, with the settings
// read from it.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { after, before, test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { runInNewContext } from "node:vm";
import * as esbuild from "esbuild";
import ts from "typescript";
import { importTool, requireTool, toolPath } from "../../support/tools/index.mjs";

const vite = await importTool("vite");
const webpack = requireTool("webpack");

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const project = mkdtempSync(join(tmpdir(), "olm-ts-compat-"));
const at = (path) => join(project, path);
const run = (command, ...args) => execFileSync(command, args, { cwd: project, encoding: "utf8" });
const TEXT = "Grüße\0";

function write(path, text) {
  mkdirSync(dirname(at(path)), { recursive: true });
  writeFileSync(at(path), text);
}

const manual = readFileSync(here("../../../docs/guides/replace-libolm.md"), "utf8");
const cellAfter = (name) => new RegExp(`^\\| \`?${name}\`? +\\| \`(.*)\` +\\|$`, "m").exec(manual)[1];
const settingFor = (tool) => new Function(`return { ${cellAfter(tool)} }`)();

function installPackage() {
  for (const name of ["dist", "package.json"]) {
    cpSync(here(`../../../${name}`), at(`node_modules/olm-ts/${name}`), { recursive: true });
  }
  symlinkSync(here("../../../node_modules"), at("node_modules/olm-ts/node_modules"));
}

before(() => {
  cpSync(here("app"), project, { recursive: true });
  write("package.json", "{}");
  installPackage();
  cpSync(toolPath("@matrix-org/olm"), at("node_modules/@matrix-org/olm"), { recursive: true });
  write("node_modules/dependency/index.js", 'module.exports = require("@matrix-org/olm");');
});
after(() => rmSync(project, { recursive: true, force: true }));

async function viteBuild(input) {
  const build = { write: false, assetsInlineLimit: 0, rollupOptions: { input: at(input), output: { format: "iife" } } };
  return (await vite.build({ ...settingFor("Vite"), root: project, configFile: false, logLevel: "error", build }))
    .output;
}

async function webpackBuild(row, entry) {
  const settings = { context: project, entry, output: { path: at("out") }, optimization: { minimize: false } };
  const stats = await promisify(webpack)({ ...settingFor(row), ...settings, mode: "production" });
  assert.deepEqual(stats.toJson("errors-only").errors, []);
  return readFileSync(at("out/main.js"), "utf8");
}

const bundlers = {
  webpack: () => webpackBuild("webpack", "./bundled.mjs"),
  Vite: async () => (await viteBuild("bundled.mjs"))[0].code,
  async esbuild() {
    const settings = { absWorkingDir: project, entryPoints: ["bundled.mjs"], bundle: true, write: false };
    return (await esbuild.build({ ...settingFor("esbuild"), ...settings })).outputFiles[0].text;
  },
};

for (const [name, bundle] of Object.entries(bundlers)) {
  test(`${name}: the alias reaches the app, its dependency, and libolm's three file paths`, async () => {
    const scope = { crypto, TextEncoder };
    runInNewContext(await bundle(), scope);
    assert.deepEqual([...(await scope.result)], Array(5).fill(TEXT));
  });
}

test("webpack: an import for its side effect sets the global, which Jitsi Meet looks for", async () => {
  write("jitsi.mjs", 'import "@matrix-org/olm"; globalThis.version = globalThis.Olm?.get_library_version().join(".");');
  const jitsi = {};
  runInNewContext(await webpackBuild("webpack, for Jitsi Meet", "./jitsi.mjs"), jitsi);
  assert.equal(jitsi.version, "3.2.15");
});

test("Vite: the URL of libolm's script leads to ours", async () => {
  const script = readFileSync(here("../../../dist/script/olm.js"));
  assert.ok((await viteBuild("urls.mjs")).some(({ source }) => source && script.equals(Buffer.from(source))));
});

test("Jest loads it, on Node and on jsdom", () => {
  const projects = ["jest-environment-node", "jest-environment-jsdom"].map((name) => ({
    ...settingFor("Jest"),
    displayName: name,
    rootDir: project,
    testEnvironment: toolPath(name),
    testMatch: ["<rootDir>/jest-case.cjs"],
    transform: {},
    cacheDirectory: at("cache"),
  }));
  write("jest.config.json", JSON.stringify({ projects, watchman: false }));
  const report = JSON.parse(run(toolPath(".bin/jest"), "--runInBand", "--json"));
  assert.deepEqual([report.numPassedTestSuites, report.numPassedTests], [2, 6]);
});

test("TypeScript compiles the same code against libolm's declarations and compat's, under four resolutions", () => {
  const source = readFileSync(at("typed.ts"), "utf8");
  // A copy without the global namespace, which must come from the library under test.
  const declarations = readFileSync(at("node_modules/@matrix-org/olm/index.d.ts"), "utf8");
  write("node_modules/libolm/index.d.ts", declarations.replace("export as namespace Olm;", ""));
  write("node_modules/libolm/package.json", '{ "types": "index.d.ts" }');
  for (const [name, module, moduleResolution] of [
    ["typed.mts", "Node16", "Node16"],
    ["typed.cts", "Node16", "Node16"],
    ["typed.ts", "ESNext", "Bundler"],
    ["typed.ts", "CommonJS", "Node10"],
  ]) {
    for (const library of ["@matrix-org/olm", "olm-ts/compat"]) {
      write(name, source.replaceAll("@matrix-org/olm", library));
      const json = { strict: true, esModuleInterop: true, lib: ["ES2020"], types: [], module, moduleResolution };
      const { options } = ts.convertCompilerOptionsFromJson(
        { ...json, target: "ES2020", skipDefaultLibCheck: true },
        project,
      );
      const errors = ts.getPreEmitDiagnostics(ts.createProgram([at(name)], options));
      const messages = errors.map((error) => ts.flattenDiagnosticMessageText(error.messageText, "\n"));
      assert.deepEqual(messages, [], `${library}, ${name}, ${moduleResolution}:\n${messages.join("\n")}`);
    }
  }
});

// Last, because it empties the project.
test("npm: the stand-in package reaches a dependency", () => {
  rmSync(at("node_modules"), { recursive: true });
  for (const file of ["olm-shim/package.json", "olm-shim/index.js", "olm-shim/index.d.ts"])
    write(file, cellAfter(file));
  write(
    "dependency/package.json",
    '{"name":"dependency","version":"1.0.0","dependencies":{"@matrix-org/olm":"3.2.14"}}',
  );
  write("dependency/index.js", 'module.exports = require("@matrix-org/olm");');
  write("package.json", cellAfter("package.json"));
  run("npm", "pack", "--silent", "./dependency");
  run("npm", "install", "--offline", "--no-audit", "./dependency-1.0.0.tgz");
  installPackage();
  assert.equal(run("node", "--print", 'require("./exercise.cjs")(require("dependency"))'), `${TEXT}\n`);

  write("typed.mts", 'import Olm from "@matrix-org/olm";\nexport const account: Olm.Account = new Olm.Account();');
  const program = ts.createProgram([at("typed.mts")], { strict: true, module: ts.ModuleKind.Node16, types: [] });
  assert.deepEqual(
    ts.getPreEmitDiagnostics(program).map(({ messageText }) => messageText),
    [],
  );
});
