import { readFileSync } from "node:fs";

/** The names of the rows in the manual's table of deliberate differences. */
export function documentedDifferences() {
  const page = readFileSync(new URL("../../../docs/reference/differences.md", import.meta.url), "utf8");
  const section = page.split(/^## /m).find((text) => text.startsWith("From libolm"));
  return [...section.matchAll(/^\| (.*?) +\|/gm)].map((match) => match[1]).slice(2);
}
