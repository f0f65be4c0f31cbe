import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const path = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));

/** Points the package's own name at the source, on the given engine. */
export const sourceAliases = (engine: "portable" | "node") => [
  { find: "#engine", replacement: path(`src/crypto/engines/${engine}.ts`) },
  { find: /^olm-ts$/, replacement: path("src/entries/index.ts") },
  { find: /^olm-ts\/(?!vectors\/)(.+)$/, replacement: path("src/entries/$1.ts") },
];

const core = ["test/unit/{crypto,olm,megolm,pickle,sas,pk,ecies,compat,vectors}/**/*.test.ts"];
export const project = (engine: "portable" | "node", include: string[]) => ({
  resolve: { alias: sourceAliases(engine) },
  // The timeout only catches hangs: no test asserts how long anything takes.
  test: { name: engine, include, env: { OLM_TS_ENGINE: engine }, testTimeout: 180_000, hookTimeout: 180_000 },
});

export default defineConfig({
  test: {
    maxWorkers: "100%",
    projects: [project("portable", core), project("node", ["test/unit/**/*.test.ts"])],
    coverage: {
      include: ["src/**"],
      reporter: ["text", "json"],
      skipFull: true,
      reportOnFailure: true,
      thresholds: { branches: 95 },
    },
  },
});
