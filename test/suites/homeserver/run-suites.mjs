// Starts one Synapse, and runs each suite against it in a process of its own. SYNAPSE_URL names one that is running.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startSynapse } from "../../support/synapse/synapse.mjs";

const HERE = "test/suites/homeserver";
const named = process.argv.slice(2);
const all = readdirSync(HERE).flatMap((name) => (name.endsWith(".suite.mjs") ? join(HERE, name) : []));
const folder = mkdtempSync(join(tmpdir(), "olm-ts-synapse-"));
const synapse = process.env.SYNAPSE_URL ? undefined : await startSynapse(process.env.PYTHON, folder);
try {
  const env = { SYNAPSE_URL: synapse?.url, ...process.env };
  for (const suite of named.length > 0 ? named : all) {
    console.log(`\n${suite}`);
    const [code] = await once(
      spawn(process.execPath, ["--test-reporter=spec", suite], { env, stdio: "inherit" }),
      "exit",
    );
    if (code !== 0) process.exitCode = 1;
  }
} finally {
  synapse?.stop();
  rmSync(folder, { recursive: true, force: true });
}
