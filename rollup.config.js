// The declarations. tsup builds the code, but cannot give them the maps that lead go-to-definition to the source.
import { readdirSync } from "node:fs";
import { dts } from "rollup-plugin-dts";

const entries = readdirSync("src/entries", { recursive: true, encoding: "utf8" })
  .filter((file) => file.endsWith(".ts") && file !== "cli.ts")
  .map((file) => [file === "compat.ts" ? "compat/api" : file.slice(0, -3), `src/entries/${file}`]);

/**
 * Vue types what a `ref` holds as a copy of its public members, which would not pass for a class that declares private
 * fields. The line stays, empty, so that the maps hold.
 */
const structuralClasses = {
  name: "structural-classes",
  renderChunk: (code) => ({ code: code.replace(/^ +#private;$/gm, ""), map: null }),
};

/** Entries only pass on what other files declare, and the map that the plugin writes for compat's is malformed. */
const unmappedEntries = {
  name: "unmapped-entries",
  generateBundle(_, bundle) {
    for (const chunk of Object.values(bundle).filter(({ isEntry }) => isEntry)) {
      chunk.code = chunk.code.replace(/^\/\/# sourceMappingURL=.*\n?/m, "");
      delete bundle[`${chunk.fileName}.map`];
    }
  },
};

export default {
  input: Object.fromEntries(entries),
  plugins: [dts({ sourcemap: true }), structuralClasses, unmappedEntries],
  output: ["d.ts", "d.cts"].map((extension) => ({
    dir: "dist",
    // The plugin maps a class's members only in a file that has one source.
    preserveModules: true,
    preserveModulesRoot: "src",
    entryFileNames: ({ isEntry, name }) => `${isEntry ? "" : "types/"}${name.replace(/\.d$/, "")}.${extension}`,
    sourcemap: true,
    sourcemapExcludeSources: true,
  })),
};
