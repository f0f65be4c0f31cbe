import { createRequire } from "node:module";
import { defineConfig } from "vitest/config";
import { recordingCoverage, sourceAliases, timeouts } from "../../../vitest.config.js";

const drivers = createRequire(new URL("../../support/databases/package.json", import.meta.url));

export default defineConfig({
  resolve: {
    alias: [
      ...sourceAliases("node"),
      ...["better-sqlite3", "pg"].map((name) => ({ find: name, replacement: drivers.resolve(name) })),
    ],
  },
  test: {
    include: ["test/suites/migrate/**/*.suite.ts"],
    maxWorkers: "100%",
    ...timeouts,
    ...recordingCoverage("migrate"),
  },
});
