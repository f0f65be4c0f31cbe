// test:stores runs these scripts on the built package. Imported here, they run on the source.
import { expect, onTestFinished, test, vi } from "vitest";

test.each(["sqlite", "postgres"])("the checks of the %s store pass", async (name) => {
  const log = vi.spyOn(console, "log");
  onTestFinished(() => log.mockRestore());
  process.argv.splice(2, Infinity, "better-sqlite3", process.env.OLM_TS_SCRATCH);
  await import(`../stores/${name}.mjs`);
  expect(log.mock.lastCall[0]).toMatch(/: [1-9]\d* passed, 0 failed$/);
});
