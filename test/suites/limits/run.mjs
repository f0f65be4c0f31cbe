// Runs each case in a process of its own under a capped heap, and prints the tables of README.md and
// docs/reference/limits.md.
// With --full, the sizes are tried on the portable engine too, and forged messages at the largest size.
import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { parseArgs, promisify } from "node:util";
import { duration, table } from "../../support/measure.mjs";
import { forgeries } from "./forgeries.mjs";
import { MAX_MESSAGE } from "./inputs.mjs";
import { sizes } from "./sizes.mjs";

const HEAP_MIB = 256;
const ENGINES = ["node", "portable"];
const { full } = parseArgs({ options: { full: { type: "boolean" } } }).values;

async function inChild(engine, ...parameters) {
  const portable = ["--import", new URL("../../support/portable-engine.mjs", import.meta.url).href];
  const child = fileURLToPath(new URL("child.mjs", import.meta.url));
  const flags = [`--max-old-space-size=${HEAP_MIB}`, ...(engine === "portable" ? portable : [])];
  const { stdout } = await promisify(execFile)(process.execPath, [...flags, child, engine, ...parameters]);
  return JSON.parse(stdout);
}

/** Two at a time. Times are processor times, so they do not include waiting. */
async function mapInPairs(items, work) {
  const results = [];
  const queue = items.entries();
  const worker = async () => {
    for (const [i, item] of queue) results[i] = await work(item);
  };
  await Promise.all([worker(), worker()]);
  return results;
}

const ratio = (value) => (value < 0.001 ? "< 0.001" : value.toLocaleString("en-US", { maximumSignificantDigits: 2 }));

for (const engine of full ? ENGINES : ["node"]) {
  const rows = await mapInPairs(Object.keys(sizes), async (name) => {
    const { growth, refusal, peak } = await inChild(engine, "size", name);
    return [name, ratio(growth), ratio(refusal), `${Math.round(peak / 1024)} MiB`];
  });
  const head = [`Engine: ${engine}`, "Unit cost, limit / eighth", "Time, refusal / limit", "Peak process"];
  console.log(`${table(head, ...rows)}\n`);
}

const [checked] = await mapInPairs(ENGINES, (engine) => inChild(engine, "counts"));
console.log(`On both engines: ${checked.join("; ")}.\n`);

const lengths = full ? { "48 KiB": 49152, "64 MiB": MAX_MESSAGE } : { "48 KiB": 49152 };
const rows = [];
for (const [name, { counts }] of Object.entries(forgeries)) {
  const times = await mapInPairs(ENGINES, (engine) => inChild(engine, "forgery", name, ...Object.values(lengths)));
  const operations = ["x25519", "hkdfSha256", "hmacSha256", "sha512"].map((primitive) => counts[primitive] ?? 0);
  const cells = Object.keys(lengths).map((_, i) => times.map((ofEngine) => duration(ofEngine[i])).join(" / "));
  rows.push([name, ...operations.map((count) => count.toLocaleString("en-US")), ...cells]);
}
const timeHeads = Object.keys(lengths).map((length) => `${length}, ${ENGINES.join(" / ")}`);
console.log(table(["A forged message to", "X25519", "HKDF", "HMAC", "Signature checks", ...timeHeads], ...rows));
