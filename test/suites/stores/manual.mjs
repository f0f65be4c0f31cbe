// Usage: manual.mjs FOLDER. Runs each sample that needs a database twice: the second run must find the same devices.
import { execFileSync } from "node:child_process";
import { samples } from "../../support/samples.mjs";
import { report, runChecks, same } from "../../support/stores/check.mjs";
import { server } from "../../support/databases/postgres-pool.mjs";
import { saveSample } from "./save-sample.mjs";

const env = {
  DATABASE_URL: `postgres://${server.user}:${server.password}@${server.host}:${server.port}/postgres`,
  PICKLE_KEY: Buffer.alloc(32, 7).toString("base64"),
};

const checkOf = (sample) => () => {
  const run = () =>
    execFileSync(process.execPath, [saveSample(sample)], { cwd: process.argv[2], env, encoding: "utf8" });
  same(run(), run());
};
const checks = samples("stores").map((sample) => [`${sample.page}:${sample.line}`, checkOf(sample)]);
report("samples", await runChecks(Object.fromEntries(checks)));
