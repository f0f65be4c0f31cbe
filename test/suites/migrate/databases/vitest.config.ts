import { createRequire } from "node:module";
import { defineConfig } from "vitest/config";
import { sourceAliases } from "../../../../vitest.config.js";

const drivers = createRequire(new URL("../../../support/databases/package.json", import.meta.url));

export default defineConfig({
  resolve: {
    alias: [
      ...sourceAliases("node"),
      ...["better-sqlite3", "pg"].map((name) => ({ find: name, replacement: drivers.resolve(name) })),
    ],
  },
  test: {
    include: ["test/suites/migrate/databases/*.suite.ts"],
    maxWorkers: "100%",
    testTimeout: 180_000,
    hookTimeout: 180_000,
  },
});
