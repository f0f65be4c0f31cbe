import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { table } from "../../support/measure.mjs";

async function bundle(contents) {
  const stdin = { contents, resolveDir: fileURLToPath(new URL(".", import.meta.url)) };
  // tsconfigRaw keeps esbuild from following our tsconfig.json to the source.
  const settings = { bundle: true, minify: true, format: "esm", platform: "browser", write: false, tsconfigRaw: {} };
  return (await build({ stdin, ...settings, logLevel: "error" })).outputFiles.map((file) => file.contents);
}

const libolm = (...names) => names.map((name) => readFileSync(new URL(import.meta.resolve(`@matrix-org/olm/${name}`))));
const total = (files) => files.reduce((sum, file) => sum + file.length, 0);
const gzipped = (files) => total(files.map((file) => gzipSync(file, { level: 9 })));
const kB = (bytes) => `${(bytes / 1000).toFixed(1)} kB`;
const row = (label, files) => [label, kB(total(files)), kB(gzipped(files))];

export default async function () {
  const core = await bundle('export { Account, Session, InboundGroupSession, OutboundGroupSession } from "olm-ts"');
  return table(
    ["For a browser", "Minified", "Gzipped"],
    row("The four core classes", core),
    row("All of `olm-ts`", await bundle('export * from "olm-ts"')),
    row("`olm-ts/compat`", await bundle('export { default } from "olm-ts/compat"')),
    row("libolm: `olm.js` and `olm.wasm`", libolm("olm.js", "olm.wasm")),
    row("libolm: `olm_legacy.js`", libolm("olm_legacy.js")),
  );
}
