// Runs the manual's code against the built package, which it reaches by name as a user's would.
import { execFile } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { codeBlocks, samples } from "../../support/samples.mjs";

const root = new URL("../../../", import.meta.url);
const node = (...args) => promisify(execFile)(process.execPath, args, { cwd: root });

test.each(samples())("the sample at $page:$line runs", async ({ code }) => {
  const { stderr } = await node("--input-type=module", "--eval", code);
  expect(stderr).toBe("");
});

test("no code is fenced in a way that nothing runs", () => {
  const isRun = ({ info }) => {
    const suite = /^js suite=([\w-]+?)(-browser)?$/.exec(info)?.[1];
    return suite
      ? existsSync(new URL(`test/suites/${suite}/`, root))
      : ["js", "sh", "json", "text", "mermaid"].includes(info);
  };
  expect(codeBlocks().filter((block) => !isRun(block))).toEqual([]);
});

test("the demo runs to its end", async () => {
  const { stdout } = await node("docs/examples/demo.mjs");
  expect(stdout).toContain("Every message arrived as it was sent.");
});

test("every relative link in the manual leads to a file", () => {
  const pages = ["./", "docs/"].flatMap((folder) =>
    readdirSync(new URL(folder, root))
      .filter((name) => name.endsWith(".md"))
      .map((name) => new URL(folder + name, root)),
  );
  const links = pages.flatMap((page) =>
    [...readFileSync(page, "utf8").matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, target]) => new URL(target, page)),
  );
  expect(links.length).toBeGreaterThan(0);
  expect(links.filter((link) => !existsSync(link)).map(String)).toEqual([]);
});

test("each test that the security page cites for an advisory exists", () => {
  const page = new URL("docs/security.md", root);
  const cited = [...readFileSync(page, "utf8").matchAll(/\[([^\]]+)\]\((\.\.\/test\/[^)]+)\)/g)];
  expect(cited.length).toBeGreaterThan(0);
  for (const [, title, file] of cited)
    expect(readFileSync(new URL(file, page), "utf8").includes(title), title).toBe(true);
});

test("the manual explains every error code, and the source throws each", () => {
  const textOf = (folder, keep) =>
    readdirSync(new URL(folder, root), { recursive: true })
      .filter(keep)
      .map((name) => readFileSync(new URL(folder + name, root), "utf8"))
      .join("");
  const manual = textOf("docs/", (name) => name.endsWith(".md"));
  const source = textOf("src/", (name) => name.endsWith(".ts") && name !== "errors.ts");
  const codes = textOf("src/", (name) => name === "errors.ts").match(/(?<=\| ")[A-Z_0-9]+/g);
  expect(codes.filter((code) => !manual.includes(`\`${code}\``) || !source.includes(`"${code}"`))).toEqual([]);
});
