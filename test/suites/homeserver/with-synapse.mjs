// Runs Node with these arguments while a Synapse is up at SYNAPSE_URL. If that is set, it names one that is running.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { startSynapse } from "../../support/synapse/synapse.mjs";

const folder = mkdtempSync(join(tmpdir(), "olm-ts-synapse-"));
const synapse = process.env.SYNAPSE_URL ? undefined : await startSynapse(process.env.PYTHON, folder);
try {
  const env = { SYNAPSE_URL: synapse?.url, ...process.env };
  const [code] = await once(spawn(process.execPath, process.argv.slice(2), { env, stdio: "inherit" }), "exit");
  process.exitCode = code ?? 1;
} finally {
  synapse?.stop();
  rmSync(folder, { recursive: true, force: true });
}
