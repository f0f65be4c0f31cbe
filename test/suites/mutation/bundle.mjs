// Bundles a group's tests and all the source into one script, which loads a test file only when asked.
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { build } from "esbuild";

/** Test modules that import none of our source and are slow to load. They are loaded once, as packages are. */
const SHARED = /\/(libolm|vector-files|signature-cases|ed25519-reference|vodozemac-wasm)\.mjs$/;

/** Stand-ins for the slow functions that are not mutated and depend on their arguments alone. */
const REMEMBERING = {
  "#engine": `
    import { engine as real } from "./engines/node.ts";
    export const engine = { ...real };
    for (const name of ["x25519PublicKey", "x25519", "ed25519PublicKey", "ed25519Sign", "ed25519Verify", "hkdfSha256"]) {
      engine[name] = $remembering(name, real[name]);
    }`,
  "./verifier/signatures.js": `
    import * as real from "./verifier/signatures.ts";
    const verify = real.verifySignatures;
    export const verifySignatures = $remembering("verify", verify, 2);
    export const isPublicKey = $remembering("isPublicKey", real.isPublicKey);
    export const passesStrictChecks = $remembering("strict", real.passesStrictChecks);`,
};

export async function bundle(sources, testFiles, { remembersCrypto, keepsNames }) {
  const instrumented = new Map(sources.map(({ file, code }) => [resolve(file), code]));
  const shared = new Set();

  const share = (name) => ({ path: `${name}.cjs`, namespace: "shared", pluginData: name });

  function locate({ path, resolveDir }) {
    if (remembersCrypto && path in REMEMBERING) return { path, namespace: "remembering" };
    if (path === "#engine") return { path: resolve("src/crypto/engines/node.ts") };
    if (/^olm-ts(\/|$)/.test(path)) return { path: resolve(`src/entries/${path.slice(7) || "index"}.ts`) };
    if (SHARED.test(path)) return share(resolve(resolveDir, path));
    return path.startsWith(".") ? undefined : share(path);
  }

  function read({ path, namespace, pluginData }) {
    if (namespace === "remembering") return { contents: REMEMBERING[path], resolveDir: resolve("src/crypto") };
    if (namespace === "shared") {
      shared.add(pluginData);
      return { contents: `module.exports = $require(${JSON.stringify(pluginData)});` };
    }
    if (!/\.(ts|mjs)$/.test(path)) return undefined;
    const text = instrumented.get(path) ?? readFileSync(path, "utf8");
    const contents = text.replaceAll("import.meta.url", JSON.stringify(pathToFileURL(path)));
    return { contents, loader: path.endsWith(".ts") ? "ts" : "js" };
  }

  const loaders = testFiles.map((file) => `"${file}": () => import("./${file}")`);
  const { outputFiles } = await build({
    stdin: { contents: `$export({ ${loaders.join()} });`, resolveDir: process.cwd() },
    bundle: true,
    format: "esm",
    platform: "node",
    keepNames: keepsNames,
    ignoreAnnotations: true,
    write: false,
    logLevel: "error",
    plugins: [
      {
        name: "mutation",
        setup(bundler) {
          bundler.onResolve({ filter: /./ }, locate);
          bundler.onLoad({ filter: /./ }, read);
        },
      },
    ],
  });
  return { script: outputFiles[0].text, shared: [...shared] };
}
