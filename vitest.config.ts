import { fileURLToPath } from "node:url";
import { configDefaults, defineConfig } from "vitest/config";

const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));

/** Points the package's own name at the source, on the given engine. */
export const sourceAliases = (engine: "portable" | "node") => [
  { find: "#engine", replacement: path(`src/crypto/engines/${engine}.ts`) },
  { find: /^olm-ts$/, replacement: path("src/entries/index.ts") },
  { find: /^olm-ts\/(?!vectors\/)(.+)$/, replacement: path("src/entries/$1.ts") },
];

const core = ["test/unit/{crypto,olm,megolm,pickle,sas,pk,ecies,compat,vectors}/**/*.test.ts"];
/** Without the Node engine, the asynchronous APIs run on WebCrypto. */
const webCrypto = [
  "test/unit/device/{olm,megolm,keys,wiping,batches}.test.ts",
  "test/unit/matrix/machine/steps/{receiving,sending}.test.ts",
];
export const project = (engine: "portable" | "node", include: string[], except: string[] = []) => ({
  resolve: { alias: sourceAliases(engine) },
  // The timeout only catches hangs: no test asserts how long anything takes.
  test: {
    name: engine,
    include,
    exclude: [...configDefaults.exclude, ...except],
    env: { OLM_TS_ENGINE: engine },
    testTimeout: 180_000,
    hookTimeout: 180_000,
  },
});

export default defineConfig({
  test: {
    maxWorkers: "100%",
    projects: [
      project("portable", [...core, ...webCrypto]),
      project("node", ["test/unit/**/*.test.ts"], ["test/unit/crypto/async/**"]),
    ],
    coverage: {
      include: ["src/**"],
      reporter: ["text", "json"],
      skipFull: true,
      reportOnFailure: true,
      thresholds: { branches: 95 },
    },
  },
});
