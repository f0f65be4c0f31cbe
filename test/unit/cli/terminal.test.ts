import { PassThrough } from "node:stream";
import { afterEach, expect, test, vi } from "vitest";
import { askHidden } from "../../../src/cli/terminal.js";

afterEach(() => vi.restoreAllMocks());

/** Types `keys` at a stand-in for the terminal, and tells all that happened to it. */
async function type(keys, ...extents) {
  const events = [];
  const setRawMode = (raw) => events.push(raw ? "echo off" : "echo on");
  const terminal = Object.assign(new PassThrough(), { isTTY: true, setRawMode });
  vi.spyOn(process, "stdin", "get").mockReturnValue(terminal);
  vi.spyOn(process.stderr, "write").mockImplementation((text) => events.push(text));
  const answers = [];
  for (const [i, extent] of extents.entries()) {
    const answer = askHidden("Key: ", extent).catch((error) => ({ code: error.code }));
    // Ctrl-D ends a prompt that is still waiting, so that a lost entry fails the test rather than hanging it.
    const waiting = setImmediate(() => terminal.write(keys[i] ?? "\x04"));
    answers.push(await answer);
    clearImmediate(waiting);
  }
  return { answers, events };
}

test.each([
  ["ключ 🔑\r", "line", "ключ 🔑"],
  ["\r", "line", ""],
  ["\rone\r\ntwo\r\r", "paragraph", "one\ntwo"],
  ["one\r\x04", "paragraph", "one"],
  ["secr\x03", "line", { code: "CANCELLED" }],
  ["one\r\x03", "paragraph", { code: "CANCELLED" }],
  ["\x04", "line", { code: "CANCELLED" }],
])("typing %j shows nothing, and leaves the terminal as it was", async (keys, extent, answer) => {
  expect(await type([keys], extent)).toEqual({ answers: [answer], events: ["echo off", "Key: ", "echo on", "\n"] });
});

test.each([
  [["new\rnew\r"], ["line", "line"], ["new", "new"]],
  [["old\r\nnew\r\nnew\r\n"], ["line", "line", "line"], ["old", "new", "new"]],
  [
    ["new key\rnew", " key\r"],
    ["line", "line"],
    ["new key", "new key"],
  ],
  [["one\rtwo\r\rkey\r"], ["paragraph", "line"], ["one\ntwo", "key"]],
  // Spare line breaks in a paste must not choose the empty key.
  [
    ["old\r\r\r", "new\r"],
    ["line", "line"],
    ["old", "new"],
  ],
  [
    ["old\rnew\r\x03", "other\r"],
    ["line", "line"],
    [{ code: "CANCELLED" }, "other"],
  ],
])("what arrives in one burst goes to the prompts that follow: %j", async (bursts, extents, answers) => {
  expect((await type(bursts, ...extents)).answers).toEqual(answers);
});
