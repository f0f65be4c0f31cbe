import { defineConfig } from "vitest/config";
import { recordingCoverage, sourceAliases, timeouts } from "../../../vitest.config.js";

const files = (...names: string[]) => names.map((name) => `test/suites/stores/${name}.suite.mjs`);

/** On the source, so that they count towards its coverage. */
const source = {
  resolve: { alias: sourceAliases("node") },
  test: { name: "source", include: files("sqlite", "postgres"), ...timeouts },
};

/** On the built package, which Node loads as it would a user's. */
const built = (name: string, include: string[], settings = {}) => ({
  test: { name, include, server: { deps: { external: [/\/dist\//] } }, ...timeouts, ...settings },
});

// A test of PostgreSQL ends every session that waits for a lock, so the others that use the server come after it.
const last = { sequence: { groupOrder: 1 }, testTimeout: 900_000 };
const driver = process.env.OLM_TS_SQLITE;

export default defineConfig({
  test: driver
    ? built(driver, files("sqlite")).test
    : {
        maxWorkers: "100%",
        projects: [
          source,
          built("built", files("indexeddb", "react-native")),
          built("processes", files("samples", "crash/crash"), last),
        ],
        ...recordingCoverage("stores"),
      },
});
