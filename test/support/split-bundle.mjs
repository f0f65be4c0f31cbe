// An entry as a browser's bundler gives it: minified, and split where the code says `import()`.
import { basename } from "node:path";
import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";

export const gzipped = (bytes) => gzipSync(bytes, { level: 9 }).length;

/** The entry becomes `main.js`. `options` go to esbuild. */
export function splitBundle(entry, options) {
  // Without its own settings, esbuild would follow our tsconfig.json from the built package back to the source.
  const settings = { bundle: true, minify: true, splitting: true, format: "esm", platform: "browser", tsconfigRaw: {} };
  const output = { outdir: "out", write: false, metafile: true, logLevel: "error" };
  return buildSync({ entryPoints: { main: entry }, ...settings, ...output, ...options });
}

/** In bytes, gzipped file by file: what is `loaded` at once, and the `whole`. */
export function splitSizes(entry, options) {
  const { outputFiles, metafile } = splitBundle(entry, options);
  const eager = new Set(["out/main.js"]);
  for (const file of eager)
    for (const { path, kind } of metafile.outputs[file].imports) if (kind === "import-statement") eager.add(path);
  const sum = (files) => files.reduce((total, file) => total + gzipped(file.contents), 0);
  return {
    loaded: sum(outputFiles.filter((file) => eager.has(`out/${basename(file.path)}`))),
    whole: sum(outputFiles),
  };
}
