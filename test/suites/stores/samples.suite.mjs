// Runs each sample that needs a database twice: the second run must find the same devices.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { test } from "vitest";
import { samples } from "../../support/samples.mjs";
import { server } from "../../support/databases/postgres-pool.mjs";
import { saveSample } from "./save-sample.mjs";

const env = {
  DATABASE_URL: `postgres://${server.user}:${server.password}@${server.host}:${server.port}/postgres`,
};
writeFileSync(`${process.env.OLM_TS_SCRATCH}/store.key`, Buffer.alloc(32, 7));

test.each(samples("stores"))("the sample at $page:$line runs", (sample) => {
  const options = { cwd: process.env.OLM_TS_SCRATCH, env, encoding: "utf8" };
  const run = () => execFileSync(process.execPath, [saveSample(sample)], options);
  assert.equal(run(), run());
});
