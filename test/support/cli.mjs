import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, expect } from "vitest";
import { main } from "../../src/cli/main.js";

/** Runs the command in this process. `answers` stand in for a terminal. */
export async function cli(args, { input, env = {}, answers } = {}) {
  const result = { stdout: "", stderr: "", questions: [] };
  const ask = async (question) => answers[result.questions.push(question) - 1];
  result.code = await main(args, {
    env,
    stdin: input === undefined ? undefined : [Buffer.from(input)],
    stdout: (text) => (result.stdout += text),
    stderr: (text) => (result.stderr += text),
    ask: answers && ask,
  });
  return result;
}

/** The JSON that a run which must succeed prints. */
export async function cliJson(args, options) {
  const { code, stdout, stderr } = await cli([...args, "--json"], options);
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

/** The run printed nothing but one line, which names the cause. */
export function expectFailure({ code, stdout, stderr }, expectedCode, cause) {
  expect(stderr).toMatch(/^olm-ts: .+\n$/);
  expect(stderr).toMatch(cause);
  expect({ code, stdout }).toEqual({ code: expectedCode, stdout: "" });
}

export const folder = mkdtempSync(join(tmpdir(), "olm-ts-cli-"));
afterAll(() => rmSync(folder, { recursive: true }));

let count = 0;
export const newPath = (extension = "txt") => join(folder, `file-${++count}.${extension}`);

export function fileWith(contents, extension) {
  const path = newPath(extension);
  writeFileSync(path, contents);
  return path;
}
