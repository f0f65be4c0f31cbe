import { mergeConfig } from "vitest/config";
import databases from "./databases/vitest.config.js";

// The suites on real databases, and those in which releases of the Rust SDK write their stores as the test runs.
export default mergeConfig(databases, { test: { include: ["test/suites/migrate/rust-sdk/*.suite.ts"] } });
