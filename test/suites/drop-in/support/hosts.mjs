import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { login, PASSWORD, register, startSynapse } from "../../../support/synapse/synapse.mjs";

/** An object whose every method is `call(method, parameters)`. */
export const remote = (call, facts = {}) =>
  new Proxy(facts, {
    get: (_, name) => (name in facts || name === "then" ? facts[name] : (...parameters) => call(name, parameters)),
  });

/** A process on one back end. `client(login)` gives a `Client` in it, which also has the login's fields. */
export async function startHost(backEnd) {
  const child = fork(new URL("host.mjs", import.meta.url), [backEnd], {
    execArgv: ["--no-warnings", "--expose-gc"],
    serialization: "advanced",
  });
  process.once("exit", () => child.kill("SIGKILL"));
  const calls = [];
  const exited = once(child, "exit");
  const lost = exited.then(() => ({ error: `The process on ${backEnd} has ended` }));
  const [{ hasWebAssembly }] = await Promise.race([
    once(child, "message"),
    lost.then(({ error }) => Promise.reject(error)),
  ]);
  child.on("message", (answer) => calls[answer.id](answer));
  let clients = 0;
  return {
    hasWebAssembly,
    client(facts) {
      const client = clients++;
      return remote(async (method, parameters) => {
        const answer = new Promise((resolve) =>
          child.send({ id: calls.push(resolve) - 1, client, method, parameters }),
        );
        const { result, error } = await Promise.race([answer, lost]);
        if (error) throw new Error(`${method} of ${facts.userId} on ${backEnd}: ${error}`);
        return result;
      }, facts);
    },
    async kill() {
      child.kill("SIGKILL");
      await exited;
    },
  };
}

export async function startServer() {
  const folder = mkdtempSync(join(tmpdir(), "olm-ts-drop-in-"));
  const synapse = await startSynapse(process.env.PYTHON, folder);
  return {
    folder,
    url: synapse.url,
    /** Gives `logIn(name)`, which makes a new device of that user, and the user too the first time. */
    users() {
      const userIds = new Map();
      return async (name) => {
        const account = await (userIds.has(name) ? login(synapse.url, userIds.get(name)) : register(synapse.url, name));
        userIds.set(name, account.userId);
        return { ...account, password: PASSWORD };
      };
    },
    stop() {
      synapse.stop();
      rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}
