import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";

export const entry = (name) => fileURLToPath(new URL(`entries/${name}.mjs`, import.meta.url));

/** Runs a file of `entries` in a new Node process, on the given engine, and returns the JSON that it prints. */
export function runOnNode(name, engine, ...parameters) {
  const flags =
    engine === "portable" ? ["--import", new URL("../../support/portable-engine.mjs", import.meta.url).href] : [];
  const command = ["--expose-gc", ...flags, entry(name), ...parameters];
  return JSON.parse(
    execFileSync(process.execPath, command, { encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] }),
  );
}
