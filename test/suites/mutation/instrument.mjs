// Has Stryker put every mutant of a file into it, each behind a switch.
import { readFileSync } from "node:fs";
import { importTool } from "../../support/tools/index.mjs";
import { cached, hashOf } from "./cache.mjs";

const METHOD = ["instrument.mjs", "expose.mjs", "../../support/tools/package.json"].map((name) =>
  readFileSync(new URL(name, import.meta.url), "utf8"),
);
const oneLine = (text) => text.replace(/\s+/g, " ");

function textAt(lines, { start, end }) {
  const chosen = lines.slice(start.line, end.line + 1);
  chosen.push(chosen.pop().slice(0, end.column));
  return chosen.join("\n").slice(start.column);
}

async function mutate(file, text) {
  const [{ Instrumenter }, { expose }] = await Promise.all([
    importTool("@stryker-mutator/instrumenter"),
    import("./expose.mjs"),
  ]);
  const content = expose(file, text);
  const instrumenter = new Instrumenter({ debug() {}, info() {}, warn: console.warn, isDebugEnabled: () => false });
  const options = { plugins: null, excludedMutations: [], ignorers: [] };
  const { files, mutants } = await instrumenter.instrument([{ name: file, content, mutate: true }], options);
  const lines = content.split("\n");
  return {
    code: files[0].content,
    mutants: mutants.map(({ mutatorName, location, replacement }) => ({
      mutator: mutatorName,
      line: location.start.line + 1,
      original: oneLine(textAt(lines, location)),
      replacement: oneLine(replacement),
    })),
  };
}

/**
 * The file with mutants numbered from `firstId`, wired to the switches of worker/switches.mjs in place of Stryker's
 * own, which are slower and turn on one mutant at most. A mutant's `site` is the first id of the code that it replaces.
 */
export async function instrument(file, firstId) {
  const text = readFileSync(file, "utf8");
  const hash = hashOf(text, ...METHOD);
  const { code, mutants } = await cached(`instrumented/${hash}`, () => mutate(file, text));
  const siteOf = (list) => {
    const ids = JSON.parse(`[${list}]`).map(Number);
    for (const id of ids) mutants[id].site = firstId + ids[0];
    return firstId + ids[0];
  };
  const wired = code
    .replace(/stryMutAct_9fa48\("(\d+)"\)/g, (_, id) => `($on[${firstId + +id}] === 1 && $hit(${firstId + +id}))`)
    .replace(/\(\s*stryCov_9fa48\(("[\d", ]+)\),/g, (_, list) => `$reach(${siteOf(list)},`)
    .replace(/stryCov_9fa48\(("[\d", ]+)\)/g, (_, list) => `$reach(${siteOf(list)})`)
    .replace(/^stryNS_9fa48\(\);$/m, "");

  // The key outlasts edits elsewhere in the file.
  const counts = new Map();
  for (const [i, mutant] of mutants.entries()) {
    const change = hashOf(mutant.original, mutant.replacement);
    counts.set(change, (counts.get(change) ?? 0) + 1);
    Object.assign(mutant, { id: firstId + i, file, key: `${change} ${counts.get(change)}` });
  }
  return { file, hash, code: wired, mutants };
}
