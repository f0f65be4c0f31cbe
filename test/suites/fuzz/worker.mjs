// One run of one bundled target. The first byte of an input chooses one of the target's cases.
import { createCipheriv, createHash } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { getHeapStatistics } from "node:v8";
import { counters, coverage, forgetCoverage, libFuzzer } from "./instruments.mjs";

const MAX_CPU_SECONDS = 5;
const MAX_ARRAY_BYTES = 256 * 2 ** 20;
// The timeout is by the clock on the wall, and only for hangs.
const LIMITS = ["-timeout=300", "-rss_limit_mb=1024", "-reload=0", "-report_slow_units=300"];

const {
  folder,
  findings,
  corpus,
  only,
  replay,
  maxLength = 16_384,
  runs = Infinity,
  seconds = Infinity,
} = JSON.parse(process.argv[2]);

// An input must do the same whenever it is run, so the clock stands still and each starts on the same random bytes.
let stream;
const reseed = (seed) => (stream = createCipheriv("aes-128-ctr", Buffer.alloc(16, seed), Buffer.alloc(16)));
crypto.getRandomValues = (bytes) => (bytes.set(stream.update(Buffer.alloc(bytes.length))), bytes);
Date.now = () => 1_800_000_000_000;

reseed(0);
const target = await import(pathToFileURL(join(folder, "target.mjs")));
const cases = Object.entries(target.cases).filter(([name]) => name === (only ?? name));
const seeds = cases.flatMap(([name, { seeds }], index) => {
  if (seeds.length === 0) throw new Error(`The case "${name}" has no seeds`);
  return seeds.map((seed) => Buffer.concat([Buffer.of(index), Buffer.from(seed)]));
});

const cpuSeconds = () => Object.values(process.cpuUsage()).reduce((user, system) => user + system) / 1e6;
const result = { executions: 0, slowest: 0 };
const inputs = createHash("sha256");

async function execute(input) {
  const [name, { run }] = cases[(input[0] ?? 0) % cases.length];
  const started = cpuSeconds();
  result.executions++;
  inputs.update(input);
  reseed(1);
  try {
    await run(Buffer.from(input.subarray(1)));
    result.slowest = Math.max(result.slowest, cpuSeconds() - started);
    if (result.slowest > MAX_CPU_SECONDS) throw new Error(`The input took ${result.slowest} s of CPU`);
    // A huge array that is never touched shows in neither the heap nor the resident size.
    if (getHeapStatistics().external_memory > MAX_ARRAY_BYTES) throw new Error("The input took too much memory");
  } catch (error) {
    result.finding = `${name}: ${error?.stack ?? error}`;
    result.input = join(findings, createHash("sha1").update(input).digest("hex"));
    writeFileSync(result.input, input);
  }
}

forgetCoverage();
const [startedAt, cpuAtStart] = [performance.now(), cpuSeconds()];
const elapsed = () => (performance.now() - startedAt) / 1000;
if (replay) {
  await execute(readFileSync(replay));
} else {
  const paths = seeds.map((seed, index) => join(folder, `seed-${index}`));
  paths.forEach((path, index) => writeFileSync(path, seeds[index]));
  writeFileSync(join(folder, "seeds"), paths.join(","));
  // Seed 0 stands for a random one.
  const flags = [`-seed=${runs < Infinity ? 1 : 0}`, `-seed_inputs=@${folder}/seeds`, `-artifact_prefix=${findings}/`];
  libFuzzer.start(counters, "fuzz", ...LIMITS, ...flags, `-max_len=${maxLength}`, "-handle_segv=0", corpus);
  const first = seeds.length + readdirSync(corpus).length + 1;
  while (!result.finding && result.executions < first + runs && elapsed() < seconds) {
    await execute(libFuzzer.next());
    if (result.executions === first) result.edgesAtStart = coverage().reduce((sum, file) => sum + file.reached, 0);
  }
}

const totals = {
  seconds: elapsed(),
  cpuSeconds: cpuSeconds() - cpuAtStart,
  maxRss: process.resourceUsage().maxRSS,
  digest: inputs.digest("hex").slice(0, 8),
  coverage: coverage(),
};
writeFileSync(join(folder, "result.json"), JSON.stringify({ ...result, ...totals }));
libFuzzer.quit();
