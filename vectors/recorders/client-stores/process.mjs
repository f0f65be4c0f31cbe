import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";

/** Lends `use` a client in another process, which answers each line of JSON with one. */
export async function withClient(command, args, calls, use) {
  const child = spawn(command, args, { stdio: ["pipe", "pipe", "inherit"] });
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const ask = (call) => async (request) => {
    child.stdin.write(`${JSON.stringify({ call, ...request })}\n`);
    return JSON.parse((await lines.next()).value);
  };
  const result = await use(Object.fromEntries(calls.map((call) => [call, ask(call)])));
  child.stdin.end();
  assert.deepEqual(await once(child, "exit"), [0, null]);
  return result;
}
