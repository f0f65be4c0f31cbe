// npm run bench -- [--write] [SECTION...]
// A section is a module here whose default export measures and returns Markdown, or { markdown, series } to be charted.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { format, resolveConfig } from "prettier";
import { headlineOf } from "./headline.mjs";

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const page = path("../../../docs/reference/performance.md");

const charted = ["node", "portable", "chromium", "hermes"];
const modules = {
  machine: "machine.mjs",
  ...Object.fromEntries(charted.map((name) => [name, "runtimes.mjs"])),
  size: "size.mjs",
  start: "start.mjs",
  memory: "memory.mjs",
  flatness: "flatness.mjs",
  device: "device.mjs",
  matrix: "matrix.mjs",
  "large-room": "large-room.mjs",
  "drop-in": "drop-in.mjs",
  "key-file": "key-file.mjs",
  restore: "restore.mjs",
};

function stop(message) {
  console.error(`${message}\nUsage: npm run bench -- [--write] [${Object.keys(modules).join(" | ")}]...`);
  process.exit(2);
}

function readArguments() {
  try {
    return parseArgs({ options: { write: { type: "boolean" } }, allowPositionals: true });
  } catch (error) {
    return stop(error.message);
  }
}

const tidy = async (markdown) => format(markdown, { ...(await resolveConfig(page)), filepath: page });

async function writeSection(file, name, markdown) {
  const text = readFileSync(file, "utf8");
  const [open, close] = [`<!-- bench:${name} -->`, `<!-- /bench:${name} -->`];
  const [start, end] = [text.indexOf(open), text.indexOf(close)];
  if (start < 0 || end < start) throw new Error(`${file} lacks ${open} followed by ${close}`);
  writeFileSync(file, await tidy(`${text.slice(0, start)}${open}\n\n${markdown}\n\n${text.slice(end)}`));
}

const { values, positionals } = readArguments();
for (const name of positionals) if (!Object.hasOwn(modules, name)) stop(`There is no section "${name}".`);
if (!existsSync(path("../../../dist/index.js"))) stop("The benchmark measures the built package: run `npm run build`.");

const series = new Map();
for (const name of positionals.length > 0 ? positionals : Object.keys(modules)) {
  const start = Date.now();
  const result = await (await import(`./${modules[name]}`)).default(name);
  const markdown = result.markdown ?? result;
  if (result.series) series.set(name, result.series);
  console.log(`## ${name} (measured in ${Math.round((Date.now() - start) / 1000)} s)\n\n${await tidy(markdown)}`);
  if (values.write) await writeSection(page, name, markdown);
}

if (values.write) await writeSection(path("../../../README.md"), "headline", headlineOf(readFileSync(page, "utf8")));

if (values.write && series.size === charted.length) {
  const { drawChart } = await import("./chart.mjs");
  writeFileSync(path("../../../docs/reference/performance.svg"), drawChart(charted.map((name) => series.get(name))));
} else if (values.write && series.size > 0) {
  console.log(`The chart was not redrawn: it needs ${charted.join(", ")} in one run.`);
}
