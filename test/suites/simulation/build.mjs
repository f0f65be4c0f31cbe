// Bundles the simulation with the source, so that it needs no build and a fault can be planted without touching a file.
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { join, relative } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import * as esbuild from "esbuild";

const ROOT = fileURLToPath(new URL("../../..", import.meta.url));

/** `changes` are `{ file, find, replace }`. Resolves to the exports of simulate.mjs. */
export async function load(changes = []) {
  const source = {
    name: "source",
    setup({ onResolve, onLoad }) {
      const inRoot = (file) => ({ path: join(ROOT, file) });
      onResolve({ filter: /^#engine$/ }, () => inRoot("test/suites/simulation/world/engine.mjs"));
      onResolve({ filter: /\/event-loop\.js$/ }, () => inRoot("test/suites/simulation/world/event-loop.mjs"));
      onResolve({ filter: /^olm-ts(\/|$)/ }, ({ path }) => inRoot(`src/entries/${path.slice(7) || "index"}.ts`));
      onLoad({ filter: /\.ts$/ }, ({ path }) => {
        let contents = readFileSync(path, "utf8");
        for (const { file, find, replace } of changes.filter(({ file }) => join(file) === relative(ROOT, path))) {
          if (!find.test(contents)) throw new Error(`${file} no longer has the place for a planted fault: ${find}`);
          contents = contents.replace(find, replace);
        }
        return { contents, loader: "ts" };
      });
    },
  };
  // Under node_modules, so that the bundle finds the packages that it leaves out.
  const cache = join(ROOT, "node_modules/.cache");
  mkdirSync(cache, { recursive: true });
  const folder = mkdtempSync(join(cache, "simulation-"));
  try {
    const outfile = join(folder, "simulate.mjs");
    const entryPoints = [join(ROOT, "test/suites/simulation/simulate.mjs")];
    const options = { bundle: true, format: "esm", platform: "node", packages: "external", logLevel: "error" };
    await esbuild.build({ ...options, entryPoints, outfile, plugins: [source] });
    return await import(pathToFileURL(outfile));
  } finally {
    rmSync(folder, { recursive: true });
  }
}
