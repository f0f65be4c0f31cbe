import { fileURLToPath } from "node:url";
import { configDefaults, defineConfig } from "vitest/config";

const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));

/** Points the package's own name at the source, on the given engine. */
export const sourceAliases = (engine: "portable" | "node") => [
  { find: "#engine", replacement: path(`src/crypto/engines/${engine}.ts`) },
  { find: /^olm-ts$/, replacement: path("src/entries/index.ts") },
  { find: /^olm-ts\/(?!vectors\/)(.+)$/, replacement: path("src/entries/$1.ts") },
];

// The timeout only catches hangs: no test asserts how long anything takes.
export const timeouts = { testTimeout: 180_000, hookTimeout: 180_000 };

const coverage = {
  include: ["src/**"],
  reporter: ["text", "json"],
  skipFull: true,
  reportOnFailure: true,
  thresholds: { branches: 95 },
};

/** With OLM_TS_COVERAGE set to a folder, a run leaves its coverage there, for test:coverage to merge and judge. */
export function recordingCoverage(name: string) {
  const folder = process.env.OLM_TS_COVERAGE;
  if (!folder) return { coverage };
  return {
    reporters: ["default", ["blob", { outputFile: `${folder}/${name}.json` }]],
    coverage: { enabled: true, include: coverage.include, reporter: [] },
  };
}

const core = ["test/unit/{crypto,olm,megolm,pickle,sas,pk,ecies,compat,vectors}/**/*.test.ts"];
/** Without the Node engine, the asynchronous APIs run on WebCrypto. */
const webCrypto = [
  "test/unit/device/{olm,megolm,keys,wiping,batches}.test.ts",
  "test/unit/matrix/machine/steps/{receiving,sending,listing}.test.ts",
];
const project = (engine: "portable" | "node", include: string[], except: string[] = []) => ({
  resolve: { alias: sourceAliases(engine) },
  test: {
    name: engine,
    include,
    exclude: [...configDefaults.exclude, ...except],
    env: { OLM_TS_ENGINE: engine },
    ...timeouts,
  },
});

export default defineConfig({
  test: {
    maxWorkers: "100%",
    projects: [
      project("portable", [...core, ...webCrypto]),
      project("node", ["test/unit/**/*.test.ts"], ["test/unit/crypto/async/**"]),
    ],
    ...recordingCoverage("unit"),
  },
});
