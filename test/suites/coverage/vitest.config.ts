import { defineConfig } from "vitest/config";
import { project } from "../../../vitest.config.js";
import databases from "../migrate/databases/vitest.config.js";

export default defineConfig({
  test: {
    maxWorkers: "100%",
    projects: [
      // The Node engine falls back on the portable one, and test/unit/crypto compares the two.
      project("node", ["test/unit/**/*.test.ts"]),
      {
        resolve: databases.resolve,
        test: {
          ...databases.test,
          name: "databases",
          include: [...databases.test.include, "test/suites/coverage/*.suite.ts"],
        },
      },
    ],
    coverage: {
      include: ["src/**"],
      reporter: ["text"],
      skipFull: true,
      reportOnFailure: true,
      thresholds: { branches: 95 },
    },
  },
});
