import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { defineConfig, type Options } from "tsup";

const read = (path: string) => readFileSync(path, "utf8");

const entryFiles = readdirSync("src/entries", { recursive: true, encoding: "utf8" }).filter((f) => f.endsWith(".ts"));
const { cli, compat, ...entries } = Object.fromEntries(
  entryFiles.map((file) => [file.slice(0, -3), `src/entries/${file}`]),
);

type Plugin = NonNullable<Options["plugins"]>[number];

/**
 * esbuild turns a class that mentions itself into `var Account = class _Account`, and stack traces show the second name.
 * Its `keepNames` would stop tree-shaking. A space in place of the underscore keeps the maps' columns.
 */
const classNames: Plugin = {
  name: "class-names",
  renderChunk(code) {
    const names = [...code.matchAll(/\bvar (\w+) = class _\1\b/g)].map(([, name]) => name);
    return { code: names.reduce((text, name) => text.replace(new RegExp(`\\b_${name}\\b`, "g"), ` ${name}`), code) };
  },
};

/** Where a file has two classes of one name, as `Ecies` is in matrix-sdk-crypto, esbuild numbers the second. */
const numberedClasses: Plugin = {
  name: "numbered-classes",
  renderChunk: (code) => ({
    code: code.replace(/^var (\w*[a-z])\d = class\b.*\{$/gm, (head, name) =>
      new RegExp(`\\b${name}\\b`).test(code) ? `${head} static name = "${name}";` : head,
    ),
  }),
};

/**
 * Bundlers keep an unused class that has a computed key, with all that it imports, unless it is marked as pure.
 * The function needs a block: without one, React Native's Babel puts private methods where they cannot see private fields.
 */
const pureClasses: Plugin = {
  name: "pure-classes",
  renderChunk: (code) => ({
    code: code.replace(/^var (\w+) = class(?: +\1\b)?((?: extends .*)? \{\n[^]*?^\});$/gm, (whole, name, body) =>
      /^ {2}(static )?\[INTERNAL\]/m.test(body)
        ? `var ${name} = /* @__PURE__ */ (() => { class ${name}${body} return ${name}; })();`
        : whole,
    ),
  }),
};

/**
 * A bundler lays modules out in the order of their imports. With noble's together and then ours, and not interleaved,
 * an application's bundle compresses better. The imports move to the first line, so the maps' lines stay.
 */
const dependenciesFirst: Plugin = {
  name: "dependencies-first",
  renderChunk(code) {
    if (this.format !== "esm" || code.startsWith("#!")) return undefined;
    const pattern = /^import \{[^}\n]*\} from "(?:@noble\/[^"]+|#engine)";$/gm;
    return { code: (code.match(pattern) ?? []).join("") + code.replace(pattern, "") };
  },
};

/** Jest cannot run `import()` in CommonJS without an experimental flag. */
const requireLazily: Plugin = {
  name: "require-lazily",
  renderChunk(code) {
    if (this.format !== "cjs") return undefined;
    return { code: code.replace(/\bimport\(("\.\/[^"]+\.cjs")\)/g, "Promise.resolve().then(() => require($1))") };
  },
};

/** `src` is in the package, so a map holds the text only of bundled dependencies. */
const leanMaps: Plugin = {
  name: "lean-maps",
  renderChunk(_, chunk) {
    const map = JSON.parse(String(chunk.map));
    const isBundled = (i: number) => map.sources[i].includes("node_modules/");
    map.sourcesContent = map.sourcesContent.map((text: string, i: number) => (isBundled(i) ? text : null));
    chunk.map = JSON.stringify(map);
  },
};

const shared: Options = {
  entry: {
    ...entries,
    "compat/api": compat,
    "engines/portable": "src/crypto/engines/portable.ts",
    "engines/node": "src/crypto/engines/node.ts",
  },
  target: "es2022",
  platform: "neutral",
  // Without splitting, each entry point would get its own copy of a shared class.
  splitting: true,
  // The "imports" map of package.json picks the engine where the package is used.
  external: ["#engine", /^node:/],
  removeNodeProtocol: false,
  sourcemap: true,
  plugins: [classNames, numberedClasses, pureClasses, dependenciesFirst, requireLazily, leanMaps],
};

const bundled = Object.keys(JSON.parse(read("package.json")).dependencies);
const noticesOf = (packages: string[]) =>
  packages.map((name) => `${name}\n\n${read(`node_modules/${name}/LICENSE`).trim()}\n`).join("\n\n");

const shim = {
  name: "@matrix-org/matrix-sdk-crypto-wasm",
  version: "18.9.0",
  description: "Stands in for the package of this name, and leads to olm-ts/matrix-sdk-crypto",
  license: "MIT",
  private: true,
  // No `exports`, which publint refuses in a nested file. Any Node that runs matrix-js-sdk can `require` an ES module.
  main: "./index.mjs",
  types: "./index.d.mts",
};

/** What no compiler emits: the shape of libolm's module and of its declarations, around dist/compat/api. */
const generated = {
  "compat.js": `export * from "./compat/api.js";\nexport { default } from "./compat/api.js";\n`,
  // The default import has to be a namespace too, as in `let account: Olm.Account`, and to pass for the whole module.
  "compat/namespace.d.ts": `export * from "./api.js";
declare const self: typeof import("./namespace.js");
export default self;
export as namespace Olm;
`,
  "compat.d.ts": `import * as Olm from "./compat/namespace.js";\nexport * from "./compat/api.js";\nexport default Olm;\n`,
  "compat.cjs": `module.exports = require("./compat/api.cjs").default;\n`,
  "compat.d.cts": `export * from "./compat/api.cjs";\nexport as namespace Olm;\n`,
  // A script must be named .js to be served as one. This keeps it CommonJS, and keeps bundlers from dropping it.
  "script/package.json": `{ "type": "commonjs", "sideEffects": true }\n`,
  "script/olm.d.ts": `export * from "../compat.cjs";\n`,
  // Stands in for olm.wasm, which apps import only to pass its URL to init.
  "script/no-wasm.js": `module.exports = "";\n`,
  "script/no-wasm.d.ts": `declare const url: string;\nexport = url;\n`,
  // A package under the name of the WebAssembly one, for an override of npm, pnpm or Yarn to point at.
  "shim/package.json": `${JSON.stringify(shim, null, 2)}\n`,
  "shim/index.mjs": `export * from "olm-ts/matrix-sdk-crypto";\n`,
  "shim/index.d.mts": `export * from "olm-ts/matrix-sdk-crypto";\n`,
  "THIRD-PARTY-NOTICES.txt": `The CommonJS files and script/olm.js hold code from these packages.\n\n\n${noticesOf(bundled)}`,
};

function writeGenerated() {
  for (const [name, text] of Object.entries(generated)) {
    mkdirSync(dirname(`dist/${name}`), { recursive: true });
    writeFileSync(`dist/${name}`, text);
  }
}

/** compat in one file, for a script tag, importScripts or require. It always sets the global. */
async function buildScript() {
  const { build } = await import("esbuild");
  const names = [...read("src/compat/api.ts").matchAll(/export \{(.*)\}/g)].map((match) => match[1].trim());
  await build({
    stdin: { contents: `import Olm from "./${compat}"; globalThis.Olm = Olm;`, resolveDir: "." },
    outfile: "dist/script/olm.js",
    bundle: true,
    minify: true,
    keepNames: true,
    // It would otherwise name classes in static blocks, which React Native's Babel preset refuses.
    supported: { "class-static-blocks": false },
    format: "iife",
    target: "es2022",
    alias: { "#engine": "./src/crypto/engines/portable.ts" },
    legalComments: "none",
    // The file is copied out of the package, so it carries the notices itself.
    banner: {
      js: `/*!\nolm-ts\n\n${read("LICENSE")}\n\n${noticesOf(bundled.filter((name) => name.startsWith("@noble/")))}*/`,
    },
    // Node finds the named exports of a CommonJS file by reading it, so the last line only has to be there.
    footer: {
      js: `if (typeof module === "object" && module) module.exports = globalThis.Olm;
0 && (module.exports = { ${names.join(", ")} });`,
    },
  });
}

export default defineConfig([
  {
    ...shared,
    entry: { ...shared.entry, cli },
    format: "esm",
    async onSuccess() {
      writeGenerated();
      await buildScript();
    },
  },
  {
    ...shared,
    format: "cjs",
    // noble is ESM only, which Jest 29 cannot load and Metro cannot tree-shake.
    noExternal: bundled,
    // Makes Rollup convert the modules. Otherwise Sucrase does, and rewrites class fields and `?.` into helper calls.
    treeshake: true,
  },
]);
