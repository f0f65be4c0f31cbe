// Installs the package into empty projects, as the README says to, and runs the README's example there.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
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
  console.log(
    `From ${name}: the README's example, ${entryPoints.length} entry points, the command and ${count} links work.`,
  );
}

/** Beside other people's packages. npm refuses the install if a peer's range leaves one of them out. */
function tryTools(tarball) {
  const project = join(scratch, "tools");
  mkdirSync(project);
  writeFileSync(join(project, "package.json"), "{}");
  const others = [
    "better-sqlite3@13.2.0",
    `@vue/reactivity@${manifest.devDependencies["@vue/reactivity"]}`,
    ...COMPILERS.map((version) => `typescript-${version}@npm:typescript@${version}`),
  ];
  run(project, "npm", "install", "--prefer-offline", "--ignore-scripts", "--loglevel=error", ...others, tarball);
  checkTypes(project, entryPoints);
  checkStackTraces(project);
  checkGoToDefinition(project);
  checkBundleSize(project);
}

try {
  run(root, "npm", "pack", "--silent", "--pack-destination", scratch);
  const tarball = join(scratch, `${manifest.name}-${manifest.version}.tgz`);
  execFileSync("npx", ["publint", "run", "--strict", tarball], { cwd: root, stdio: "inherit" });
  execFileSync("npx", ["attw", "--format", "ascii", tarball], { cwd: root, stdio: "inherit" });
  tryInstall("tarball", tarball);
  tryTools(tarball);
  // npm clones the repository, so this tests what is committed.
  tryInstall("git", `git+${pathToFileURL(root).href}#${run(root, "git", "rev-parse", "HEAD").trim()}`);
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
