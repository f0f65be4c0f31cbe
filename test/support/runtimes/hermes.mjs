import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { realpathSync } from "node:fs";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";

const require = createRequire(import.meta.url);
const root = realpathSync(new URL("../../..", import.meta.url));
const tools = realpathSync(new URL("node_modules", import.meta.url));

/**
 * One script made of the file `entry` and its imports by Metro, with React Native's resolver and Babel preset.
 * "olm-ts" is the built package, and the modules named in `empty` are left blank.
 * Hermes 0.12 has no classes, so this uses the preset's default profile.
 */
export async function bundleWithMetro(entry, { empty = [] } = {}) {
  const { getDefaultConfig, mergeConfig } = require("@react-native/metro-config");
  const { FileStore } = require("metro-cache");
  const config = mergeConfig(getDefaultConfig(root), {
    watchFolders: [root, realpathSync(join(root, "node_modules")), tools],
    resolver: {
      extraNodeModules: { "olm-ts": root },
      nodeModulesPaths: [tools],
      useWatchman: false,
      resolveRequest: (context, name, platform) =>
        empty.includes(name) ? { type: "empty" } : context.resolveRequest(context, name, platform),
    },
    // React Native's own start-up code is left out: it would supply globals.
    serializer: { getModulesRunBeforeMainModule: () => [], getPolyfills: () => [] },
    transformer: { assetRegistryPath: "unused" },
    cacheStores: [new FileStore({ root: join(tools, "../metro-cache") })],
    maxWorkers: 1,
    reporter: { update() {} },
  });
  const { code } = await require("metro").runBuild(config, { entry, platform: "android", dev: false, minify: false });
  return code;
}

/** Hermes has no source of randomness. This stand-in (xorshift128, seeded anew for each run) is for tests only. */
function supplyGetRandomValues(x, y, z, w) {
  globalThis.crypto = {
    getRandomValues(array) {
      const bytes = new Uint8Array(array.buffer, array.byteOffset, array.byteLength);
      for (let i = 0; i < bytes.length; i++) {
        const t = x ^ (x << 11);
        x = y;
        y = z;
        z = w;
        bytes[i] = w = w ^ (w >>> 19) ^ t ^ (t >>> 8);
      }
      return array;
    },
  };
}

/** Runs a script on Hermes with only `crypto.getRandomValues` supplied, and gives what it passed to `print`. */
export async function runHermes(script) {
  const folder = await mkdtemp(join(tmpdir(), "olm-ts-hermes-"));
  try {
    const seed = new Int32Array(randomBytes(16).buffer);
    const file = join(folder, "bundle.js");
    await writeFile(file, `(${supplyGetRandomValues})(${seed.join()});\n${script}`);
    const hermes = join(tools, "hermes-engine-cli/linux64-bin/hermes");
    return (await promisify(execFile)(hermes, ["-O", "-w", file], { maxBuffer: 2 ** 26, timeout: 900_000 })).stdout;
  } finally {
    await rm(folder, { recursive: true });
  }
}
