import { readdirSync, readFileSync } from "node:fs";

const root = new URL("../../", import.meta.url);

/** Every fenced block of the manual: `{ page, line, info, code }`, where `info` follows the opening fence. */
export function codeBlocks() {
  const manual = readdirSync(new URL("docs/", root), { recursive: true }).filter((name) => name.endsWith(".md"));
  const pages = ["README.md", "CONTRIBUTING.md", "vectors/README.md", ...manual.sort().map((name) => `docs/${name}`)];
  return pages.flatMap((page) => {
    const text = readFileSync(new URL(page, root), "utf8");
    return [...text.matchAll(/^ *```(.*)\n([^]*?)^ *```$/gm)].map((match) => ({
      page,
      line: text.slice(0, match.index).split("\n").length,
      info: match[1],
      code: match[2],
    }));
  });
}

/** The JavaScript samples fenced as "js suite=NAME", or without a name those that need only Node. Never empty. */
export function samples(suite) {
  const info = suite === undefined ? "js" : `js suite=${suite}`;
  const found = codeBlocks().filter((block) => block.info === info);
  if (found.length === 0) throw new Error(`The docs hold no sample fenced as "${info}"`);
  return found;
}
