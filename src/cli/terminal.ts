import { openSync } from "node:fs";
import { createInterface, type Interface } from "node:readline";
import { Writable } from "node:stream";
import { ReadStream } from "node:tty";
import { CommandError, type Extent, usageError } from "./command.js";

/** The terminal itself, since standard input may be carrying the pickle. */
function openTerminal(): ReadStream {
  try {
    return new ReadStream(openSync(process.platform === "win32" ? "\\\\.\\CONIN$" : "/dev/tty", "r+"));
  } catch {
    throw usageError("There is no terminal to ask on: give keys in the environment or in files");
  }
}

/** What came in the same burst as an answer, as when a password manager types a key twice. The next prompt gets it. */
let typedAhead = "";

async function answerFrom(reader: Interface, extent: Extent): Promise<string> {
  const lines: string[] = [];
  const state = { later: "", isAnswered: false, isInterrupted: false };
  await new Promise<void>((resolve) => {
    reader.on("line", (line) => {
      // Spare line breaks in a paste are dropped, or they would choose the empty key.
      if (state.isAnswered) state.later += line === "" ? "" : `${line}\r`;
      else if (extent === "paragraph" && line === "") state.isAnswered = lines.length > 0;
      else {
        lines.push(line);
        state.isAnswered = extent === "line";
      }
      if (state.isAnswered) resolve();
    });
    reader.on("SIGINT", () => {
      state.isInterrupted = true;
      resolve();
    });
    reader.on("close", resolve);
    if (typedAhead !== "") reader.write(typedAhead);
  });
  // The reader has gone through the whole burst by now.
  const isCancelled = state.isInterrupted || lines.length === 0;
  typedAhead = isCancelled ? "" : state.later + reader.line;
  if (isCancelled) throw new CommandError("CANCELLED", "Cancelled");
  return lines.join("\n");
}

/** Reads in raw mode, which shows nothing and, unlike the terminal's own line editing, cuts no long line. */
export async function askHidden(question: string, extent: Extent): Promise<string> {
  const input = process.stdin.isTTY ? process.stdin : openTerminal();
  const nowhere = new Writable({
    write: (_chunk, _encoding, done) => {
      done();
    },
  });
  const reader = createInterface({ input, output: nowhere, terminal: true, historySize: 0, crlfDelay: Infinity });
  // Only now is the echo off.
  process.stderr.write(question);
  try {
    return await answerFrom(reader, extent);
  } finally {
    reader.close();
    if (input !== process.stdin) input.destroy();
    process.stderr.write("\n");
  }
}
