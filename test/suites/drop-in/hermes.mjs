// matrix-js-sdk on our entry, bundled by Metro as docs/guides/react-native.md says, on Hermes.
import assert from "node:assert/strict";
import { cpSync, realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { bundleForBrowser } from "../../support/runtimes/chromium.mjs";
import { runHermes } from "../../support/runtimes/hermes.mjs";
import { fromRoot, Project, recipeFor, sampleWith } from "./support/project.mjs";

const tools = realpathSync(fromRoot("test/support/runtimes/node_modules"));
const require = createRequire(`${tools}/`);

async function bundle() {
  const babel = {
    presets: [require.resolve("@react-native/babel-preset")],
    plugins: ["@babel/plugin-transform-export-namespace-from"],
  };
  const project = new Project({
    "babel.config.js": `module.exports = ${JSON.stringify(babel)};`,
    "test/suites/drop-in/hermes/polyfills.js": sampleWith("expo-crypto"),
    "node_modules/expo-crypto/index.js": "module.exports = globalThis.expoCrypto;",
  }).withPackages();
  for (const path of [
    "test/suites/drop-in/hermes",
    "test/suites/drop-in/support",
    "test/support/homeserver",
    "node_modules/@noble",
  ]) {
    cpSync(fromRoot(path), project.at(path), { recursive: true });
  }
  const { getDefaultConfig, mergeConfig } = require("@react-native/metro-config");
  const { FileStore } = require("metro-cache");
  const config = mergeConfig(getDefaultConfig(project.folder), new Function(`return { ${recipeFor("Metro")} }`)(), {
    watchFolders: [project.folder, tools],
    resolver: { nodeModulesPaths: [tools], useWatchman: false, blockList: /node_modules\/(next|@next|pnpm)\// },
    // React Native's own start-up code is left out: host.js stands in for it.
    serializer: { getModulesRunBeforeMainModule: () => [], getPolyfills: () => [] },
    transformer: { assetRegistryPath: "unused" },
    cacheStores: [new FileStore({ root: join(dirname(project.folder), "metro-cache") })],
    maxWorkers: 1,
    reporter: { update() {} },
  });
  const options = {
    entry: project.at("test/suites/drop-in/hermes/main.js"),
    platform: "android",
    dev: false,
    minify: false,
  };
  const language = await bundleForBrowser(fromRoot("test/suites/drop-in/hermes/language.js"), {
    format: "iife",
    target: "es5",
  });
  return `${language}\n${(await require("metro").runBuild(config, options)).code}`;
}

test("two clients on Hermes exchange messages and verify by emoji", async () => {
  const output = await runHermes(await bundle());
  const { error, engine, wasm, version, read, codes, outcomes } = JSON.parse(output.trim().split("\n").at(-1));
  assert.equal(error, undefined, output);
  assert.deepEqual([engine, wasm, version.includes("olm-ts")], ["object", "undefined", true]);
  assert.deepEqual(
    read.map(({ body, wireType }) => [body, wireType]),
    [
      ["Hello, Bøb 🦀", "m.room.encrypted"],
      ["Hello, Alice", "m.room.encrypted"],
    ],
  );
  assert.equal(codes[0].emoji.length, 7);
  assert.deepEqual(codes[0], codes[1]);
  assert.deepEqual(outcomes, ["verified", "verified"]);
});
