// Installs the package into empty projects, as the README says to, and runs the README's example there.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";
import { checkLinks } from "../../support/links.mjs";
import { samples } from "../../support/samples.mjs";
import { checkBundleSize, checkGoToDefinition, checkStackTraces, checkTypes, COMPILERS } from "./tools.mjs";

const root = fileURLToPath(new URL("../../../", import.meta.url));
const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
const scratch = mkdtempSync(join(tmpdir(), "olm-ts-install-"));
const run = (cwd, command, ...args) =>
  execFileSync(command, args, { cwd, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] });

const example = samples().find(({ page }) => page === "README.md").code;
const asCommonJs = example.replace(/^import (.+) from (".+");$/gm, "const $1 = require($2);");
const promised = [...example.matchAll(/console\.log\(.*\/\/ (.*)$/gm)].map(([, line]) => `${line}\n`).join("");
const entryPoints = Object.keys(manifest.exports)
  .filter((path) => !/\.\w+$/.test(path))
  .map((path) => manifest.name + path.slice(1));

function tryInstall(name, source) {
  const project = join(scratch, name);
  mkdirSync(project);
  writeFileSync(join(project, "package.json"), "{}");
  run(project, "npm", "install", "--prefer-offline", source);

  assert.ok(promised !== "" && asCommonJs.includes("require("));
  for (const [file, code] of [
    ["example.mjs", example],
    ["example.cjs", asCommonJs],
  ]) {
    writeFileSync(join(project, file), code);
    assert.equal(run(project, "node", file), promised);
  }
  const loadAll = `for (const name of ${JSON.stringify(entryPoints)}) { require(name); import(name); }`;
  run(project, "node", "--no-experimental-require-module", "--eval", loadAll);
  assert.equal(
    run(project, join(project, "node_modules/.bin/olm-ts"), "--version").trim().split(" ").pop(),
    manifest.version,
  );
  const installed = join(project, "node_modules", manifest.name);
  const pages = readdirSync(installed, { recursive: true }).filter((path) => /^(?!node_modules).*\.md$/.test(path));
  const { count, dead } = checkLinks(installed, pages);
  assert.ok(count > 0);
  assert.deepEqual(dead, []);
}

const tarball = join(scratch, `${manifest.name}-${manifest.version}.tgz`);
// This packs the build that is there. The install from git below builds from nothing.
before(() => run(root, "npm", "pack", "--silent", "--ignore-scripts", "--pack-destination", scratch));
after(() => rmSync(scratch, { recursive: true, force: true }));

const show = (...command) => void execFileSync("npx", command, { cwd: root, stdio: "inherit" });
test("publint finds nothing", () => show("publint", "run", "--strict", tarball));
test("the types are right under every resolution", () => show("attw", "--format", "ascii", tarball));

test("from a tarball, the README's example, the entry points, the command and the links work", () =>
  tryInstall("tarball", tarball));

describe("beside other people's packages", () => {
  const project = join(scratch, "tools");

  // npm refuses the install if a peer's range leaves one of them out.
  before(() => {
    mkdirSync(project);
    writeFileSync(join(project, "package.json"), "{}");
    const others = [
      "better-sqlite3@13.2.0",
      `@vue/reactivity@${manifest.devDependencies["@vue/reactivity"]}`,
      ...COMPILERS.map((version) => `typescript-${version}@npm:typescript@${version}`),
    ];
    run(project, "npm", "install", "--prefer-offline", "--ignore-scripts", "--loglevel=error", ...others, tarball);
  });

  test(`byte results fit the platform, and released code compiles, on TypeScript ${COMPILERS.join(", ")}`, () =>
    checkTypes(project, entryPoints));
  test("stack traces keep class names, and lead to the source", () => checkStackTraces(project));
  test("go-to-definition ends in the source", () => checkGoToDefinition(project));
  test("the four core classes bundle small", () => checkBundleSize(project));
});

// npm clones the repository, so this tests what is committed.
test("from git, the README's example, the entry points, the command and the links work", () =>
  tryInstall("git", `git+${pathToFileURL(root).href}#${run(root, "git", "rev-parse", "HEAD").trim()}`));
