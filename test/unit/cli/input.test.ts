import { describe, expect, test } from "vitest";
import { Olm } from "../../support/libolm.mjs";
import { vectorNamed } from "../../support/core/vector-files.mjs";
import { cli, cliJson, expectFailure, fileWith } from "../../support/cli.mjs";

const [{ pickle, key }, { result: identity }] = vectorNamed("libolm/pickle/account-key-unicode").steps;
const env = { OLM_PICKLE_KEY: key };
const { sessionKey } = vectorNamed("libolm/megolm/message-empty").steps[0];

const wrap = (text, lineBreak) => text.replace(/.{64}/g, `$&${lineBreak}`);
const pad = (text) => text.padEnd(4 * Math.ceil(text.length / 4), "=");
const utf16 = (text) => Buffer.from(text, "utf16le");

const SAVED = {
  "a newline": (text) => `${text}\n`,
  CRLF: (text) => `${text}\r\n`,
  CR: (text) => `${text}\r`,
  "blank lines and spaces": (text) => `${text} \n \n\n`,
  "a byte-order mark": (text) => `\ufeff${text}`,
  "UTF-16 from PowerShell": (text) => utf16(`\ufeff${text}\r\n`),
  "big-endian UTF-16": (text) => utf16(`\ufeff${text}\n`).swap16(),
};
const PASTED = {
  "UTF-16 with no mark": utf16,
  "big-endian UTF-16 with no mark": (text) => utf16(text).swap16(),
  "wrapped lines": (text) => wrap(text, "\n"),
  "wrapped and indented lines": (text) => `\t${wrap(text, "\r\n    ")}`,
  "no-break and zero-width spaces": (text) => `\u00a0${wrap(text, "\u200b")}`,
  padding: pad,
  "double quotes": (text) => `"${text}"`,
  "single quotes": (text) => `'${text}'\n`,
  "curly quotes": (text) => `“${text}”`,
  "a code fence": (text) => `\`\`\`\n${text}\n\`\`\``,
  "a JSON string with escapes": (text) => `"${wrap(text, "\\n").replaceAll("/", "\\/")}",`,
  "all at once": (text) => utf16(`\ufeff "${wrap(pad(text), "\r\n")}"\r\n`),
};

describe("input", () => {
  test.each(Object.entries({ ...SAVED, ...PASTED }))("with %s gives what clean input does", async (_, change) => {
    expect(await cliJson(["inspect", fileWith(change(pickle))], { env })).toMatchObject(identity);
    for (const [args, clean] of [
      [["inspect"], sessionKey],
      [["convert", "--to", "libolm", "-"], pickle],
    ]) {
      const expected = await cliJson(args, { input: clean, env });
      expect(await cliJson(args, { input: change(clean), env })).toEqual(expected);
    }
  });

  test("is asked for at a terminal", async () => {
    expect(await cliJson(["inspect"], { answers: [wrap(pickle, "\n"), key] })).toMatchObject(identity);
  });

  test.each([
    [" \r\n", /is empty/],
    ['""', /is empty/],
    [`"${sessionKey}`, /quote that does not enclose all of it, at line 1, column 1/],
    [`${sessionKey.slice(0, 64)}\r\nab…`, /line 2, column 3 is outside the alphabet/],
    [`ab-${sessionKey}`, /URL-safe/],
    [JSON.stringify({ session_key: sessionKey }), /is JSON.*migrate --dry-run/],
    [`${pad(sessionKey)}\n${pad(sessionKey)}`, /goes on after "="/],
    [Buffer.of(0x89, 0x50, 0x4e, 0x47), /not text/],
    ["SQLite format 3\0", /binary data/],
    [sessionKey.slice(0, 101), /may be cut short/],
    [sessionKey.slice(0, 200), /150 bytes: they begin as a Megolm session key/],
    ["AQAAAAAA", /begin as a Megolm session export/],
    ["AwgAEhAA", /begin as a Megolm message/],
    ["AwogAAAA", /begin as an Olm message/],
    [identity.ed25519, /size of a bare key/],
    [pickle.slice(0, 200), /no Olm or Megolm message, session key or pickle/],
  ])("that is wrong gets one line: %#", async (input, cause) => {
    for (const args of [["inspect"], ["convert", "--to", "libolm"]]) {
      const result = await cli(args, { input, env });
      expectFailure(result, 1, cause);
      expect(result.stderr).not.toContain(sessionKey.slice(10, 20));
    }
  });
});

describe("a key", () => {
  const inspect = (args, options) => cliJson(["inspect", ...args], { input: pickle, ...options });

  test("comes from a file, else the environment, else a prompt", async () => {
    const wrong = { env: { OLM_PICKLE_KEY: "wrong" }, answers: ["wrong"] };
    expect(await inspect(["--key-file", fileWith(key)], wrong)).toMatchObject(identity);
    expect(await inspect([], { ...wrong, env })).toMatchObject(identity);
    expect(await inspect([], { answers: [key] })).toMatchObject(identity);
    expectFailure(await cli(["inspect"], { input: pickle }), 2, /set OLM_PICKLE_KEY, or give --key-file/);
  });

  test.each(Object.entries(SAVED))("opens from a file with %s", async (_, change) => {
    expect(await inspect(["--key-file", fileWith(change(key))])).toMatchObject(identity);
  });

  test.each([
    ["ends in a newline", Buffer.from("the newline belongs to it\n")],
    ["begins like UTF-16", Buffer.from(`fffe${"a1b2".repeat(15)}`, "hex")],
    ["is UTF-16, which the first release took as bytes,", utf16("\ufeffclé secrète")],
    ["is binary", Buffer.from("80000aff0d0a", "hex")],
    ["is empty", Buffer.alloc(0)],
  ])("that %s is the whole file", async (_, bytes) => {
    const account = new Olm.Account();
    account.unpickle(key, pickle);
    const input = account.pickle(new Uint8Array(bytes));
    expect(await inspect(["--key-file", fileWith(bytes)], { input })).toMatchObject(identity);
  });

  test.each([
    ["UTF-16 with its mark and no line break", utf16("\ufeffclé secrète")],
    ["big-endian UTF-16 with its mark", utf16("\ufeffclé secrète").swap16()],
    ["UTF-16 with no mark", utf16("clé secrète")],
    ["Latin-1", Buffer.from("clé secrète\r\n", "latin1")],
    ["UTF-8 with accents as characters of their own", "clé secrète".normalize("NFD")],
  ])("in %s is its text", async (_, file) => {
    const account = new Olm.Account();
    account.unpickle(key, pickle);
    const input = account.pickle("clé secrète");
    expect(await inspect(["--key-file", fileWith(file)], { input })).toMatchObject(identity);
  });

  test("that is wrong is named as the cause, and not shown", async () => {
    const attempt = (OLM_PICKLE_KEY, ...args) => cli(["inspect", ...args], { input: pickle, env: { OLM_PICKLE_KEY } });
    expectFailure(await attempt("hunter2 "), 1, /^olm-ts: The pickle key is wrong, or the pickle has been altered\n$/);
    expectFailure(await attempt(""), 1, /the key given is empty/);
    expectFailure(await attempt("\ufffd"), 2, /not UTF-8 text/);
    expectFailure(
      await attempt("", "--key-file", "hunter2"),
      1,
      /Cannot read the file given as --key-file: there is no/,
    );
  });
});
