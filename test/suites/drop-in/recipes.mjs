// Follows each recipe of docs/guides/matrix-js-sdk.md, with the settings read from it.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { describe, test } from "node:test";
import { promisify } from "node:util";
import { startChromium } from "../../support/runtimes/chromium.mjs";
import { fromRoot, Project, recipeFor, sampleWith } from "./support/project.mjs";

const bundlers = createRequire(fromRoot("test/support/tools/"));
const settingFor = (tool) => new Function(`return { ${recipeFor(tool)} }`)();
const filesIn = (folder) =>
  readdirSync(folder, { recursive: true }).filter((name) =>
    statSync(`${folder}/${name}`, { throwIfNoEntry: false })?.isFile(),
  );
const assertNoWasm = (folder) =>
  assert.deepEqual(
    filesIn(folder).filter((name) => name.endsWith(".wasm")),
    [],
  );

/** Starts js-sdk's crypto on a store that only `configure` can have given it, with a server that has nothing. */
const START = `async function start(createClient, configure, MemoryStore) {
  let name;
  configure({ openStore: (given) => ((name = given), new MemoryStore()) });
  const fetchFn = async () => new Response('{"errcode":"M_NOT_FOUND"}', { status: 404, headers: { "content-type": "application/json" } });
  const client = createClient({ baseUrl: "http://127.0.0.1", userId: "@a:b", deviceId: "A", fetchFn });
  await client.initRustCrypto();
  return name + " on " + client.getCrypto().getVersion();
}`;
const IMPORTS = `import { createClient } from "matrix-js-sdk";
import { MemoryStore } from "olm-ts/device";
import { configure } from "olm-ts/matrix-sdk-crypto";`;
const REQUIRES = IMPORTS.replace(/import (.+) from (.+);/g, "const $1 = require($2);");
const CALL = "start(createClient, configure, MemoryStore)";
const APP = {
  "app.mjs": `${IMPORTS}\n${START}\n${CALL}.then(console.log);`,
  "app.cjs": `${REQUIRES}\n${START}\n${CALL}.then(console.log);`,
  "page.mjs": `${IMPORTS}\n${START}\nglobalThis.started = ${CALL};`,
  "direct.cjs": `const { getVersions } = require("@matrix-org/matrix-sdk-crypto-wasm");\nconsole.log(getVersions().git_sha);`,
};
const STARTED = /matrix-js-sdk on .*olm-ts/;

async function checkOnNode(project, ...flags) {
  for (const file of ["app.mjs", "app.cjs"]) assert.match(await project.run("node", [...flags, file]), STARTED);
}

/** `folder` is served as it is. */
async function checkInChromium(folder, options) {
  assertNoWasm(folder);
  const files = Object.fromEntries(
    filesIn(folder).map((name) => [name === "index.html" ? "/" : `/${name}`, readFileSync(`${folder}/${name}`)]),
  );
  const browser = await startChromium(files, options);
  try {
    const page = await browser.newTab();
    await page.waitForFunction(() => "started" in globalThis);
    assert.match(await page.evaluate(() => globalThis.started), STARTED);
  } finally {
    await browser.close();
  }
}

describe("an override", { concurrency: 2 }, () => {
  const packed = new Project();
  const tarball = packed.at(
    execFileSync("npm", ["pack", "--silent", "--ignore-scripts", "--pack-destination", packed.folder], {
      cwd: fromRoot(""),
      encoding: "utf8",
    }).trim(),
  );
  const registry = execFileSync("npm", ["config", "get", "registry"], { encoding: "utf8" }).trim();
  const tool = (path) => fromRoot(`test/suites/drop-in/node_modules/${path}`);
  const installs = {
    npm: ["npm", ["install", "--prefer-offline", "--no-audit"]],
    pnpm: ["node", [tool("pnpm/bin/pnpm.cjs"), "install", "--prefer-offline", "--no-frozen-lockfile"]],
    "Yarn 1": ["node", [tool("yarn-1/bin/yarn.js"), "install", "--prefer-offline", "--registry", registry]],
    "Yarn 4": [
      "node",
      [tool("@yarnpkg/cli-dist/bin/yarn.js"), "install", "--no-immutable"],
      {
        YARN_NODE_LINKER: "node-modules",
        YARN_NPM_REGISTRY_SERVER: registry,
        YARN_UNSAFE_HTTP_WHITELIST: new URL(registry).hostname,
        YARN_ENABLE_TELEMETRY: "0",
      },
    ],
  };
  for (const [name, install] of Object.entries(installs)) {
    test(`of ${name} installs no WebAssembly, and serves import and require`, async () => {
      const recipe = JSON.parse(`{ ${recipeFor(name.split(" ")[0])} }`);
      const dependencies = { "matrix-js-sdk": "43.0.0", "olm-ts": `file:${tarball}`, ...recipe.dependencies };
      const project = new Project({
        ...APP,
        "package.json": JSON.stringify({ private: true, ...recipe, dependencies }),
      });
      if (name === "Yarn 4") project.write({ "yarn.lock": "" });
      await project.run(...install);
      if (name === "npm") {
        await project.run("npm", ["ci", "--prefer-offline", "--no-audit"]);
        assert.equal(await project.run("node", ["direct.cjs"]), "olm-ts\n");
      }
      assertNoWasm(project.at("node_modules"));
      await checkOnNode(project);
    });
  }
});

describe("an alias", () => {
  const project = new Project(APP).withPackages();

  test("of Node", async () => {
    project.write({ "hook.mjs": sampleWith("registerHooks") });
    await assert.rejects(checkOnNode(project), /matrix_sdk_crypto_wasm/);
    await checkOnNode(project, "--import", "./hook.mjs");
    assert.equal(await project.run("node", ["--import", "./hook.mjs", "direct.cjs"]), "olm-ts\n");
  });

  test("of Vite", async () => {
    const vite = await import(bundlers.resolve("vite"));
    const build = {
      outDir: "vite",
      rollupOptions: { input: project.at("page.mjs"), output: { entryFileNames: "main.js" } },
    };
    await vite.build({ ...settingFor("Vite"), root: project.folder, configFile: false, logLevel: "error", build });
    await checkInChromium(project.at("vite"));
  });

  test("of webpack", async () => {
    const settings = {
      context: project.folder,
      entry: "./page.mjs",
      output: { path: project.at("webpack"), publicPath: "/" },
    };
    const stats = await promisify(bundlers("webpack"))({
      ...settingFor("webpack"),
      ...settings,
      mode: "production",
      optimization: { minimize: false },
    });
    assert.deepEqual(stats.toJson("errors-only").errors, []);
    await checkInChromium(project.at("webpack"));
  });

  test("of Next.js", async () => {
    project.write({
      "next.config.mjs": `const config = { ${recipeFor("Next.js")}, output: "export" };\nconfig.turbopack.root = import.meta.dirname;\nexport default config;`,
      "pages/index.js": `import { useEffect } from "react";\nexport default function Page() { useEffect(() => void import("../page.mjs"), []); return null; }`,
    });
    await project.run("node", ["node_modules/next/dist/bin/next", "build"], { NEXT_TELEMETRY_DISABLED: "1" });
    // Next.js starts from an inline script. This policy still forbids WebAssembly.
    await checkInChromium(project.at("out"), { csp: "script-src 'self' 'unsafe-inline'" });
  });

  test("leaves js-sdk's own source with no type error that it does not have with the original", async () => {
    const errorsWith = async (paths) => {
      const compilerOptions = {
        noEmit: true,
        strict: true,
        skipLibCheck: true,
        allowImportingTsExtensions: true,
        module: "preserve",
        target: "esnext",
        types: [],
        paths,
      };
      project.write({
        "js-sdk.json": JSON.stringify({
          compilerOptions,
          files: ["node_modules/matrix-js-sdk/src/rust-crypto/index.ts"],
        }),
      });
      const output = await project
        .run("node", [fromRoot("node_modules/typescript/bin/tsc"), "-p", "js-sdk.json", "--listFiles"])
        .catch(({ message }) => message);
      assert.equal(output.includes("olm-ts/dist/shim"), paths !== undefined);
      return output.match(/^\S+: error TS.*/gm) ?? [];
    };
    const before = new Set((await errorsWith()).map((line) => line.split(":")[0]));
    const after = await errorsWith({
      "@matrix-org/matrix-sdk-crypto-wasm": ["./node_modules/olm-ts/dist/shim/index.d.mts"],
    });
    assert.deepEqual(
      after.filter((line) => !before.has(line.split(":")[0])),
      [],
    );
  });
});
