// node run.mjs [--force] [--tests PATTERN] [FOLDER or FILE of src...]
import { readdirSync } from "node:fs";
import { parseArgs } from "node:util";
import { bundle } from "./bundle.mjs";
import { load, save } from "./cache.mjs";
import { measureTests } from "./coverage.mjs";
import { GROUPS } from "./groups.mjs";
import { instrument } from "./instrument.mjs";
import { Runner } from "./runner.mjs";
import { Search } from "./search.mjs";
import { summarise } from "./summary.mjs";

const LEAST_SCORE = 90;

const { values: flags, positionals: paths } = parseArgs({
  options: { force: { type: "boolean" }, tests: { type: "string", default: "" } },
  allowPositionals: true,
});
const isChosen = (file) => paths.length === 0 || paths.some((path) => file.startsWith(path));
const filesIn = (folder, ending) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith(ending) && !name.includes("node_modules"))
    .map((name) => `${folder}/${name}`)
    .sort();

/** A kill holds while the source file is the same and the test is there. Otherwise that test is tried first. */
function recall(source, testIds) {
  const { hash, kills = {}, tried = [] } = (!flags.force && load(`results/${source.file}`)) || {};
  source.isKnown = hash === source.hash;
  source.tried = new Set(source.isKnown ? tried : []);
  for (const mutant of source.mutants) {
    const kill = kills[mutant.key];
    if (source.isKnown && testIds.has(kill?.killer)) Object.assign(mutant, kill);
    else if (source.isKnown && kill) source.tried.clear();
    mutant.formerKiller = kill?.killer;
  }
}

function record({ file, hash, mutants, tried }) {
  const kills = mutants
    .filter(({ killer }) => killer)
    .map(({ key, killer, isEndless }) => [key, { killer, isEndless }]);
  save(`results/${file}`, { hash, kills: Object.fromEntries(kills), tried: [...tried] });
}

async function runGroup(group) {
  const files = filesIn("src", ".ts").filter((file) => group.sources.some((pattern) => pattern.test(file)));
  if (!files.some(isChosen)) return [];
  const all = [];
  let mutantCount = 0;
  for (const file of files) {
    all.push(await instrument(file, mutantCount));
    mutantCount += all.at(-1).mutants.length;
  }
  const sources = all.filter(({ file }) => isChosen(file));
  const mutants = sources.flatMap((source) => source.mutants);
  const testFiles = filesIn("test", ".test.ts").filter((file) => group.tests.test(file) && !group.slowFiles.test(file));
  const { script, shared } = await bundle(all, testFiles, group);
  const runner = new Runner({ script, shared, mutantCount });
  const report = (text) => {
    const killed = `${mutants.filter(({ killer }) => killer).length} of ${mutants.length} killed`;
    console.error(`${text}: ${killed}, ${runner.runs} runs, ${Math.round(process.cpuUsage().user / 1e6)} s of CPU`);
  };

  const tests = await measureTests(runner, testFiles, all, { ...group, force: flags.force });
  const testIds = new Set(tests.map(({ id }) => id));
  for (const source of sources) recall(source, testIds);
  report(`${tests.length} tests`);

  const search = new Search(runner, tests, group);
  for (const source of sources.filter(({ isKnown }) => !isKnown)) {
    await search.tryLikeliest(source, source.mutants);
    record(source);
    report(source.file);
  }
  await search.tryAll(sources, new RegExp(flags.tests), (done, count) => {
    if (done % 50 !== 0 && done < count) return;
    sources.forEach(record);
    report(`Survivors, test ${done} of ${count}`);
  });
  await runner.stop();
  return mutants;
}

const mutants = [];
for (const group of GROUPS) mutants.push(...(await runGroup(group)));
if (mutants.length === 0) throw new Error(`Nothing is mutated under ${paths.join(", ")}`);
if (summarise(mutants) < LEAST_SCORE) process.exitCode = 1;
