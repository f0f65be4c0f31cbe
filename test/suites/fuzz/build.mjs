// Bundles a target with the source, adding Jazzer.js's edge counters and comparison hooks to the files that guide it.
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import * as esbuild from "esbuild";
import { requireTool } from "../../support/tools/index.mjs";

const sha256 = (text) => createHash("sha256").update(text).digest("hex");

/** The code with counters numbered from 0, and how many it has. Babel is slow, so the result is cached. */
function instrument(code, cache) {
  const path = join(cache, `${sha256(JSON.stringify(requireTool("./package.json")) + code)}.json`);
  if (!existsSync(path)) {
    // The package's main entry would load its native addon.
    const plugin = (name) => requireTool(`@jazzer.js/instrumentor/dist/plugins/${name}.js`)[name];
    let edges = 0;
    const plugins = [plugin("codeCoverage")({ nextEdgeId: () => edges++ }), plugin("compareHooks")];
    const result = requireTool("@babel/core").transformSync(code, { plugins, configFile: false, babelrc: false });
    mkdirSync(cache, { recursive: true });
    writeFileSync(`${path}.${process.pid}`, JSON.stringify({ code: result.code, edges }));
    renameSync(`${path}.${process.pid}`, path);
  }
  return JSON.parse(readFileSync(path, "utf8"));
}

function sourceOf(file, fault) {
  const source = readFileSync(file, "utf8");
  if (fault?.file !== file) return source;
  if (!fault.find.test(source)) throw new Error(`${file} no longer has the place for a planted fault: ${fault.find}`);
  return source.replace(fault.find, fault.replace);
}

/** Writes `target.mjs` into `folder`. `guides` matches the files to instrument; `fault` is a change to plant. */
export async function build({ name, guides, engine, fault, folder, cache }) {
  const source = {
    name: "source",
    setup({ onResolve, onLoad }) {
      const inRoot = (file) => ({ path: join(process.cwd(), file) });
      onResolve({ filter: /^#engine$/ }, () => inRoot(`src/crypto/engines/${engine}.ts`));
      onResolve({ filter: /^olm-ts(\/|$)/ }, ({ path }) => inRoot(`src/entries/${path.slice(7) || "index"}.ts`));
      onLoad({ filter: /\.ts$/ }, async ({ path }) => {
        const file = relative(".", path);
        if (!file.startsWith("src/")) return undefined;
        const { code } = await esbuild.transform(sourceOf(file, fault), { loader: "ts", target: "es2022" });
        if (!guides.test(file)) return { contents: code };
        const counted = instrument(code, join(cache, "instrumented"));
        const declaration = `const edge = edgeCounter(${JSON.stringify(file)}, ${counted.edges});\n`;
        return { contents: declaration + counted.code.replaceAll("Fuzzer.coverageTracker.incrementCounter(", "edge(") };
      });
    },
  };
  await esbuild.build({
    entryPoints: [`test/suites/fuzz/targets/${name}.mjs`],
    outfile: join(folder, "target.mjs"),
    bundle: true,
    format: "esm",
    platform: "node",
    packages: "external",
    plugins: [source],
    logLevel: "error",
  });
}
