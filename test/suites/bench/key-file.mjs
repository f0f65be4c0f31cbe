// The peak memory of streaming a large key file in each direction.
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { table } from "../../support/measure.mjs";

const COUNT = 400_000;
const TASKS = { write: "Write", read: "Read", import: "Read, and import into SQLite" };
const script = fileURLToPath(new URL("key-file-run.mjs", import.meta.url));
const megabytes = (bytes) => `${Math.round(bytes / 1e6)} MB`;

export default function measure() {
  const folder = mkdtempSync(join(tmpdir(), "olm-ts-bench-"));
  const path = join(folder, "keys.txt");
  try {
    const rows = Object.entries(TASKS).map(([task, label]) => {
      const { milliseconds, peakBytes } = JSON.parse(execFileSync(process.execPath, [script, task, path, COUNT]));
      return [label, `${(milliseconds / 1000).toFixed(1)} s`, megabytes(peakBytes)];
    });
    const heading = `${COUNT.toLocaleString("en")} keys, a file of ${megabytes(statSync(path).size)}`;
    const method = "Each row is one run in a process of its own, whose peak resident size is given.";
    return `${table([heading, "Time", "Peak memory"], ...rows)}\n\n${method}`;
  } finally {
    rmSync(folder, { recursive: true });
  }
}
