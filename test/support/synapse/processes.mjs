import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));

/** Calls `check` until it returns something. The limit only catches hangs. */
export async function eventually(what, check) {
  for (const deadline = Date.now() + 90_000; Date.now() < deadline; await sleep(50)) {
    const result = await check();
    if (result) return result;
  }
  throw new Error(`Timed out waiting for ${what}`);
}

function start(command, args, env) {
  const child = spawn(command, args, { env: { ...process.env, ...env }, stdio: ["pipe", "pipe", "inherit"] });
  const kill = () => child.kill("SIGKILL");
  process.once("exit", kill);
  const exited = once(child, "exit").finally(() => process.off("exit", kill));
  const stop = async (signal) => {
    child.kill(signal);
    return (await exited)[0];
  };
  return { child, stop, lines: createInterface({ input: child.stdout }) };
}

/** Runs the example as a user would, and resolves once it is ready. */
export async function startBot({ homeserver, accessToken }, env) {
  const settings = { HOMESERVER: homeserver, ACCESS_TOKEN: accessToken, PICKLE_KEY: "the bot's pickle key", ...env };
  const { child, stop, lines } = start(process.execPath, [path("../../../docs/examples/bot/main.mjs")], settings);
  const log = [];
  lines.on("line", (line) => log.push(line));
  const logged = (text) =>
    eventually(`the bot to log "${text}"`, () => {
      if (child.exitCode !== null) throw new Error(`The bot stopped:\n${log.join("\n")}`);
      return log.find((line) => line.includes(text));
    });
  await logged("Ready as");
  return { log, logged, stop, type: (line) => child.stdin.write(`${line}\n`) };
}

/** `call(name, ...args)` runs a method of `Commands` in nio_client.py. */
export function startNio(python, { homeserver, userId, deviceId, accessToken }, folder) {
  const args = [path("nio_client.py"), homeserver, userId, deviceId, accessToken, folder];
  const { child, stop, lines } = start(python, args);
  const answers = lines[Symbol.asyncIterator]();
  async function call(...command) {
    child.stdin.write(`${JSON.stringify(command)}\n`);
    const { value, done } = await answers.next();
    if (done) throw new Error(`matrix-nio stopped in ${command[0]}`);
    return JSON.parse(value);
  }
  return { userId, call, stop };
}
