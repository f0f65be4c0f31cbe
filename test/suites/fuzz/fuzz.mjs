import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { build } from "./build.mjs";

export const cache = process.env.OLM_TS_FUZZ_CACHE;

/**
 * For each target: the files whose edges guide it, and its executions in the seeded run. Loops over bytes and limbs
 * guide only the target that is about them, since elsewhere they cost time and tell nothing.
 */
export const TARGETS = {
  wire: { guides: /^src\/(encoding|codec|parts|cli\/(input|wire))/, runs: 20_000 },
  sessions: { guides: /^src\/(codec|olm|megolm|ecies|pk|sas|crypto\/(envelope|public-key|curve25519))/, runs: 1000 },
  pickles: { guides: /^src\/(pickle|olm|megolm|state|cli\/pickles)/, runs: 1000 },
  verifier: { guides: /^src\/crypto\/verifier\/(?!limbs)/, runs: 250 },
  libolm: { guides: /^src\/(codec|olm|megolm|pickle\/(libolm|binary|repair))/, runs: 1000 },
  files: { guides: /^src\/matrix/, runs: 2000 },
  records: { guides: /^src\/(device|matrix)/, runs: 200 },
  events: { guides: /^src\/(device|matrix)/, runs: 200 },
  verification: { guides: /^src\/matrix\/\w+\/verification/, runs: 1000 },
  history: { guides: /^src\/matrix\/.*(history|bundle|dehydrat|payload|fields)/, runs: 400 },
  backup: { guides: /^src\/matrix\/\w+\/(backup|streaming)/, runs: 1000 },
  sharing: {
    guides: /^src\/matrix\/.*(sharing-events|secrets|key-requests|own-devices|private-keys|fields)/,
    runs: 400,
  },
  importers: { guides: /^src\/(migrate|cli\/stores\/json)/, runs: 150 },
  migrations: { guides: /^src\/migrate/, runs: 400 },
};

/**
 * Builds one target and fuzzes it: for `runs` executions from a fixed seed, or for `seconds`, or on the one input in the
 * file `replay`. The result has a `finding` if an input failed.
 */
export async function fuzz(name, { engine = "node", guides = TARGETS[name].guides, fault, ...bounds }) {
  // Inside the repository, so that the bundle finds node_modules.
  mkdirSync("test/suites/fuzz/dist", { recursive: true });
  const folder = resolve(mkdtempSync("test/suites/fuzz/dist/run-"));
  const findings = join(fault ? folder : cache, "findings", name);
  const corpus = join(bounds.seconds ? cache : folder, "corpus", name);
  for (const path of [findings, corpus]) mkdirSync(path, { recursive: true });
  try {
    await build({ name, guides, engine, fault, folder, cache });
    const job = JSON.stringify({ folder, findings, corpus, ...bounds });
    const { stderr: log } = spawnSync(
      process.execPath,
      ["--max-old-space-size=256", "test/suites/fuzz/worker.mjs", job],
      {
        encoding: "utf8",
        maxBuffer: Infinity,
      },
    );
    const path = join(folder, "result.json");
    if (existsSync(path)) return JSON.parse(readFileSync(path, "utf8"));
    return { finding: log.slice(-4000), input: /Test unit written to (.+)/.exec(log)?.[1] };
  } finally {
    rmSync(folder, { recursive: true });
  }
}
