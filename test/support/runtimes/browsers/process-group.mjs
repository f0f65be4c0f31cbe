import { spawn } from "node:child_process";

// The shell ends its whole group when the command ends, or when its own input closes. That happens however this
// process dies, so a browser cannot outlive its test.
const SUPERVISOR = '{ "$@"; kill 0; } & read -r _; kill 0';

/** Starts a command in a process group of its own. `ended` resolves, to what it printed, when all of them are gone. */
export function startGroup(command, env) {
  const child = spawn("sh", ["-c", SUPERVISOR, "sh", ...command], { env, detached: true });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
  const ended = new Promise((resolve) => child.on("close", () => resolve(output)));
  return {
    stdout: child.stdout,
    stderr: child.stderr,
    ended,
    async stop() {
      child.stdin.destroy();
      await ended;
    },
  };
}
