// Holds the manual to the repository. The install suite checks the same links in the packed package.
import { readdirSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { checkLinks, leadsSomewhere } from "../../support/links.mjs";

const root = fileURLToPath(new URL("../../../", import.meta.url));
const read = (path) => readFileSync(root + path, "utf8");

/** The files under a folder, without what is installed or built there. */
const filesIn = (folder) =>
  readdirSync(root + folder, { withFileTypes: true }).flatMap((entry) => {
    if (["node_modules", "dist", "target", "fixtures"].includes(entry.name)) return [];
    return entry.isDirectory() ? filesIn(`${folder}/${entry.name}`) : `${folder}/${entry.name}`;
  });
const files = ["docs", "src", "test", "vectors"].flatMap(filesIn);
const sources = files.filter((file) => /^src\/.*\.ts$/.test(file));

test("every relative link leads to a file, and its anchor to one heading", () => {
  const pages = ["README.md", "CONTRIBUTING.md", "SECURITY.md", ...files.filter((file) => file.endsWith(".md"))];
  const { count, dead } = checkLinks(root, pages);
  expect(count).toBeGreaterThan(0);
  expect(dead).toEqual([]);
});

test("a link is dead if its file or heading is missing, or if it leaves the package", () => {
  const targets = ["docs/README.md#guides", "#install", "docs/none.md", "docs/README.md#none", "#none", ".."];
  expect(targets.filter((target) => leadsSomewhere(root, "README.md", target))).toEqual(targets.slice(0, 2));
});

test("every page that the code names exists", () => {
  const code = files.filter((file) => /\.(ts|m?js|sh)$/.test(file) && !file.startsWith("test/unit/docs/"));
  const named = code.flatMap((file) => read(file).match(/\bdocs\/[\w/-]+\.(md|mjs)(#[\w-]+)?/g) ?? []);
  expect(named.length).toBeGreaterThan(0);
  expect(named.filter((path) => !leadsSomewhere(root, "README.md", path))).toEqual([]);
});

test("the manual's index leads to every page", () => {
  const pages = files.filter((file) => /^docs\/.*\.md$/.test(file) && file !== "docs/README.md");
  expect(pages.filter((page) => !read("docs/README.md").includes(`](${page.slice("docs/".length)}`))).toEqual([]);
});

test("the architecture page names every folder of src, and nothing that is not there", () => {
  const named = read("docs/architecture.md").match(/(?<=`)[\w/-]+(\/|\.ts)(?=`)/g);
  const folders = new Set(sources.map((file) => file.slice("src/".length, file.lastIndexOf("/") + 1)));
  const isExplained = (folder) => named.includes(folder) || /^$|^(entries|migrate\/clients)\//.test(folder);
  expect([...folders].filter((folder) => !isExplained(folder))).toEqual([]);
  expect(named.filter((path) => !sources.some((file) => file.startsWith(`src/${path}`)))).toEqual([]);
});

test("each advisory on the security page has a test that exists", () => {
  const [advisories, page] = [/(CVE|RUSTSEC)-[\d-]+/g, read("test/unit/security/README.md")];
  expect(page.match(advisories)).toEqual(read("docs/reference/security.md").match(advisories));
  const cited = [...page.matchAll(/\[([^\]]+)\]\(([^)]+\.test\.ts)\)/g)];
  expect(cited.length).toBeGreaterThan(0);
  for (const [, title, file] of cited) expect(read(`test/unit/security/${file}`).includes(title), title).toBe(true);
});

test("every error code is explained, and the source throws each", () => {
  const errors = read("src/errors.ts");
  const source = sources.flatMap((file) => (file === "src/errors.ts" ? [] : read(file))).join("");
  const codes = errors.match(/(?<=\| ")[A-Z_0-9]+/g);
  expect(codes.filter((code) => !errors.includes(`*/\n  | "${code}"`) || !source.includes(`"${code}"`))).toEqual([]);
});
