// Finds the relative links of Markdown pages that lead nowhere, in the repository or in an installed package.
import { existsSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";

const proseOf = (file) => readFileSync(file, "utf8").replace(/^ *```[^]*?^ *```$/gm, "");

/** As forges make them: lower case, with no punctuation and a hyphen for each space. A repeat would get a number. */
const anchorsOf = (file) =>
  [...proseOf(file).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

/** Whether `target`, with or without an anchor, leads from the page to a file and to exactly one heading in it. */
export function leadsSomewhere(root, page, target) {
  const [path, anchor] = target.split("#");
  const file = join(root, path ? join(dirname(page), path) : page);
  if (relative(root, file).startsWith("..") || !existsSync(file)) return false;
  return anchor === undefined || anchorsOf(file).filter((each) => each === anchor).length === 1;
}

/** Gives the `count` of relative links on these pages, and the `dead` ones as "page: target". */
export function checkLinks(root, pages) {
  const links = pages.flatMap((page) =>
    [...proseOf(join(root, page)).matchAll(/\]\((?!https?:)([^)]+)\)/g)].map(([, target]) => [page, target]),
  );
  const dead = links.filter(([page, target]) => !leadsSomewhere(root, page, target));
  return { count: links.length, dead: dead.map((link) => link.join(": ")) };
}
