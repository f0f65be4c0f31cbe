import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { COMMANDS } from "../../../src/cli/commands/all.js";
import { vectorNamed } from "../../support/core/vector-files.mjs";
import { cli, cliJson, expectFailure, folder, newPath } from "../../support/cli.mjs";

const manifest = JSON.parse(readFileSync("package.json", "utf8"));
const { sessionKey } = vectorNamed("libolm/megolm/message-empty").steps[0];

test("--version gives the package's", async () => {
  expect(await cli(["--version"])).toMatchObject({ code: 0, stdout: `${manifest.version}\n` });
  expect(await cliJson(["--version"])).toMatchObject({ version: manifest.version });
});

test.each(COMMANDS)("the help names $name, and its own help every option", async ({ name, options }) => {
  expect((await cli(["--help"])).stdout).toContain(`  ${name} `);
  for (const args of [
    [name, "--help"],
    [name, "-h"],
    ["help", name],
  ]) {
    const { code, stdout } = await cli(args);
    expect(code).toBe(0);
    for (const text of [`olm-ts ${name}`, ...Object.keys(options).map((option) => `--${option}`)]) {
      expect(stdout).toContain(text);
    }
  }
});

test.each([
  [[], /Name a command/],
  [["inspcet"], /Unknown command "inspcet"/],
  [["--frob"], /Unknown option "--frob"/],
  [["inspect", "--frob"], /Unknown option "--frob"/],
  [["inspect", "a", "b"], /Too many arguments/],
  [["inspect", "--key-file"], /--key-file needs a value/],
  [["inspect"], /Name a file/],
  [["convert", "--to", "--output", "x"], /--to needs a value/],
  [["convert", "--to", "libolm", "--to", "vodozemac"], /--to is given twice/],
  [["convert", "--to", "rust"], /one of: libolm, vodozemac, goolm-json/],
  [["convert"], /--to must be given/],
  [["convert", "--to=libolm", "--ask-new-key", "--new-key-file", "x"], /either/],
  [["conformance", "--strict=no"], /takes no value/],
])("wrong usage exits with 2: %j", async (args, cause) => expectFailure(await cli(args), 2, cause));

test.each([
  [["inspect", "--key", "hunter2"], 2, /never taken from an argument/],
  [["inspect", "--pickle-key=hunter2"], 2, /never taken from an argument/],
  [["inspect", "file", "hunter2"], 2, /Too many/],
  [["hunter2"], 2, /Unknown command:/],
  [["inspect", sessionKey], 1, /give its name, not its contents/],
  [["inspect", sessionKey.replace(/.{64}/g, "$&\r\n")], 1, /give its name, not its contents/],
  [["inspect", `"${sessionKey.slice(0, 43)}="\n`], 1, /give its name, not its contents/],
  [["migrate", sessionKey.replace(/.{76}/g, "$& "), "new.db"], 1, /give its name, not its contents/],
])("a secret among the arguments is not repeated: %#", async (args, code, cause) => {
  const result = await cli(args);
  expectFailure(result, code, cause);
  for (const secret of ["hunter2", sessionKey.slice(10, 30)]) expect(result.stderr).not.toContain(secret);
});

test("a file that cannot be read is named", async () => {
  const path = newPath();
  expectFailure(await cli(["inspect", path]), 1, `${path}: there is no such file`);
  expectFailure(await cli(["inspect", folder]), 1, /is a folder/);
  expectFailure(await cli(["inspect", "--", "--help"]), 1, /Cannot read --help/);
  expectFailure(await cli(["inspect", "two\nlines"]), 1, /two lines/);
});

test("with --json, before or after the command, an error is JSON too", async () => {
  for (const args of [
    ["--json", "inspect"],
    ["inspect", "--json"],
  ]) {
    const { code, stdout } = await cli(args, { input: "" });
    expect(code).toBe(1);
    expect(JSON.parse(stdout)).toEqual({ error: { code: "BAD_INPUT", message: "The input is empty" }, warnings: [] });
  }
});

test("the built program gives each exit code, and no stack trace", () => {
  const run = (args, input) => {
    const { status, ...streams } = spawnSync(process.execPath, [manifest.bin["olm-ts"], ...args], {
      input,
      encoding: "utf8",
    });
    return { code: status, ...streams };
  };
  expect(readFileSync(manifest.bin["olm-ts"], "utf8")).toMatch(/^#!\/usr\/bin\/env node\n/);
  expect(run(["inspect"], sessionKey)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("megolm-session-key"),
  });
  expectFailure(run(["inspect"], "not this!"), 1, /not base64/);
  expectFailure(run(["convert"], ""), 2, /--to/);
});
