// Runs each test without a mutant, to learn what it costs and which mutants could change its course.
import { readFileSync } from "node:fs";
import { hashOf, load, save } from "./cache.mjs";

async function measure(runner, file, slowTests) {
  const run = (job) => runner.run({ file, mutants: [], allowedSteps: Infinity, isMeasured: true, ...job }, 60_000);
  const loading = await run({ loading: "fresh" });
  if (loading.failure) throw new Error(`${file} does not load: ${loading.failure}`);
  const tests = [];
  for (const name of loading.names.filter((name) => !slowTests.test(name))) {
    tests.push({ name, ...(await run({ name, loading: "clean" })) });
  }
  return { loading, tests };
}

/** Making a condition false changes nothing for a test in which it was never true, and the other way round. */
export const isAffected = (reached, { site, mutator, replacement }) =>
  (reached[site] & ((mutator === "ConditionalExpression" && { false: 1, true: 2 }[replacement]) || 3)) !== 0;

/**
 * Carries what a test reached over from the source that it was measured on. A mutant that is new counts as reached if
 * anything in its file was. A wrong guess only costs time, or lowers the score.
 */
function translation(layout, sources) {
  const pairs = sources.map(({ file, mutants }) => {
    const sites = layout[file] ?? {};
    return { all: Object.values(sites), mutants: mutants.map(({ key, site }) => [site, sites[key]]) };
  });
  const count = sources.reduce((sum, { mutants }) => sum + mutants.length, 0);
  return (base64) => {
    const [before, after] = [Buffer.from(base64, "base64"), new Uint8Array(count)];
    for (const { all, mutants } of pairs) {
      const guess = all.some((site) => before[site]) ? 3 : 0;
      for (const [site, formerSite] of mutants) after[site] |= formerSite === undefined ? guess : before[formerSite];
    }
    return after;
  };
}

/** A test file is measured again when it has changed, or with `force`. */
export async function measureTests(runner, files, sources, { name: group, slowTests, force }) {
  const layout = hashOf(...sources.map(({ hash }) => hash));
  const sitesOf = (mutants) => Object.fromEntries(mutants.map(({ key, site }) => [key, site]));
  save(`layouts/${layout}`, Object.fromEntries(sources.map(({ file, mutants }) => [file, sitesOf(mutants)])));
  const translations = new Map();
  const all = [];
  for (const file of files) {
    const fileHash = hashOf(readFileSync(file, "utf8"));
    let record = load(`coverage/${group}/${file}`);
    if (force || record?.fileHash !== fileHash) {
      record = save(`coverage/${group}/${file}`, { fileHash, layout, ...(await measure(runner, file, slowTests)) });
    }
    if (!translations.has(record.layout))
      translations.set(record.layout, translation(load(`layouts/${record.layout}`), sources));
    const translate = translations.get(record.layout);
    const loading = { ...record.loading, reached: translate(record.loading.reached) };
    for (const { name, failure, cost, steps, reached } of record.tests) {
      const id = `${file}: ${name}`;
      if (failure) console.log(`Left out, since it fails without a mutant: ${id}: ${failure}`);
      else
        all.push({
          id,
          hash: hashOf(fileHash, name).slice(0, 10),
          file,
          name,
          cost,
          steps,
          loading,
          reached: translate(reached),
        });
    }
  }
  return all;
}
