// npm run fuzz -- [TARGET...] [--seconds N] [--engine portable] [--files] [--replay FILE] [--planted]
// See README.md in this folder.
import { parseArgs } from "node:util";
import { fuzz, TARGETS } from "./fuzz.mjs";
import { checkFaults, checkGuidance } from "./planted.mjs";

const [text, flag] = [{ type: "string" }, { type: "boolean" }];
const { values, positionals } = parseArgs({
  options: { seconds: text, engine: { ...text, default: "node" }, replay: text, files: flag, planted: flag },
  allowPositionals: true,
});

function refuse(message) {
  console.error(message);
  process.exit(2);
}
if (!positionals.every((name) => Object.hasOwn(TARGETS, name))) refuse(`Targets: ${Object.keys(TARGETS).join(", ")}`);
if (!/^[1-9]\d*$/.test(values.seconds ?? "1")) refuse("--seconds takes a whole number above 0");
if (!["node", "portable"].includes(values.engine)) refuse("--engine takes node or portable");
if (values.replay && positionals.length !== 1) refuse("--replay needs the name of one target");

function boundsFor(name) {
  if (values.replay) return { replay: values.replay, runs: 1 };
  return values.seconds ? { seconds: Number(values.seconds) } : { runs: TARGETS[name].runs };
}

function report(name, result) {
  if (result.finding) {
    console.log(`${name}: FAILED\n${result.finding}`);
    if (result.input)
      console.log(`To repeat: npm run fuzz -- ${name} --engine ${values.engine} --replay ${result.input}`);
    process.exitCode = 1;
    return;
  }
  const sum = (member) => result.coverage.reduce((total, file) => total + file[member], 0);
  console.log(
    `${name}: ${result.executions} executions in ${result.seconds.toFixed(0)} s (${result.cpuSeconds.toFixed(1)} s of CPU),`,
    `${sum("reached")} of ${sum("edges")} edges (${result.edgesAtStart ?? 0} at the start),`,
    `slowest ${(result.slowest * 1000).toFixed(0)} ms, ${(result.maxRss / 1024).toFixed(0)} MiB, inputs ${result.digest}`,
  );
  if (!values.files) return;
  for (const { file, reached, edges } of result.coverage) if (edges > 0) console.log(`  ${file} ${reached}/${edges}`);
}

if (values.planted) {
  await checkGuidance();
  await checkFaults();
} else {
  for (const name of positionals.length > 0 ? positionals : Object.keys(TARGETS)) {
    report(name, await fuzz(name, { engine: values.engine, ...boundsFor(name) }));
  }
  if (positionals.length === 0) await checkGuidance();
}
