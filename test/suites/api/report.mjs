import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { requireTool } from "../../support/tools/index.mjs";

const { CompilerState, Extractor, ExtractorConfig } = requireTool("@microsoft/api-extractor");

const root = fileURLToPath(new URL("../../../", import.meta.url));
const committed = join(root, "test/api/reports");
const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
const entryPoints = Object.entries(manifest.exports).filter(([, target]) => target.import);

/** The declarations of each entry point, with every type that they mention. */
function reportTypes(folder) {
  // compat's own declarations only wrap these in libolm's namespace, which API Extractor cannot read.
  const files = entryPoints.map(([path, target]) =>
    join(root, path === "./compat" ? "dist/compat/api.d.ts" : target.import.types),
  );
  const configs = entryPoints.map(([path], i) =>
    ExtractorConfig.prepare({
      configObjectFullPath: undefined,
      packageJsonFullPath: join(root, "package.json"),
      configObject: {
        projectFolder: root,
        mainEntryPointFilePath: files[i],
        newlineKind: "lf",
        compiler: {
          overrideTsconfig: {
            files,
            compilerOptions: { target: "es2022", module: "nodenext", types: [], strict: true },
          },
        },
        apiReport: {
          enabled: true,
          includeForgottenExports: true,
          reportFileName: (manifest.name + path.slice(1)).replaceAll("/", "-"),
          reportFolder: folder,
          reportTempFolder: folder,
        },
        messages: { compilerMessageReporting: { default: { logLevel: "error" } } },
      },
    }),
  );
  const compilerState = CompilerState.create(configs[0], { additionalEntryPoints: files });
  for (const config of configs) {
    const messageCallback = (message) => (message.handled = message.logLevel !== "error");
    assert.ok(Extractor.invoke(config, { compilerState, localBuild: true, messageCallback }).succeeded);
  }
}

/** What declarations do not show: the paths, the names that exist at run time, and the command's flags. */
async function reportRest(folder) {
  const lines = ["Paths", ...Object.keys(manifest.exports), "", "Names at run time"];
  for (const [path, target] of entryPoints) {
    const imported = await import(pathToFileURL(join(root, target.import.default)));
    const required = createRequire(import.meta.url)(join(root, target.require.default));
    lines.push(`import ${path}: ${Object.keys(imported).sort().join(" ")}`);
    lines.push(`require ${path}: ${Object.keys(required).sort().join(" ")}`);
  }
  lines.push("", "The command");
  const help = (...words) =>
    execFileSync("node", [join(root, manifest.bin["olm-ts"]), ...words, "--help"], { encoding: "utf8" });
  const commands = [...help().matchAll(/^ {2}([a-z][a-z-]*) /gm)].map(([, name]) => name);
  assert.notDeepEqual(commands, []);
  for (const words of [[], ...commands.map((name) => [name])]) {
    const names = new Set(help(...words).match(/--[a-z-]+|OLM_[A-Z_]+/g));
    lines.push(`${["olm-ts", ...words].join(" ")}: ${[...names].sort().join(" ")}`);
  }
  writeFileSync(join(folder, "package.txt"), `${lines.join("\n")}\n`);
}

const built = mkdtempSync(join(tmpdir(), "olm-ts-api-"));
try {
  reportTypes(built);
  await reportRest(built);
  if (process.argv.includes("--write")) {
    rmSync(committed, { recursive: true, force: true });
    cpSync(built, committed, { recursive: true });
  }
  const { status } = spawnSync("diff", ["-ru", committed, built], { stdio: "inherit" });
  assert.equal(status, 0, "The public API has changed. Only add to it, then run: npm run test:api -- --write");
  console.log(`The public API of ${entryPoints.length} entry points and the command is as reported.`);
} finally {
  rmSync(built, { recursive: true, force: true });
}
