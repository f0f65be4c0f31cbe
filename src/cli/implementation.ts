// Loads the module that `conformance --impl` names.
import nodeCrypto from "node:crypto";
import { statSync } from "node:fs";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type { ConformanceOptions } from "../conformance/run.js";
import type { WithRandom } from "../conformance/subject.js";
import { platformRandom, type Options } from "../crypto/random.js";
import { isRecord } from "../encoding/arguments.js";
import { CommandError } from "./command.js";

/** A file, or a package as seen from the working folder. Failing both, a package as seen from this one. */
function locate(name: string): string {
  const isFile = statSync(name, { throwIfNoEntry: false })?.isFile();
  try {
    return pathToFileURL(isFile ? name : createRequire(resolve("index.js")).resolve(name)).href;
  } catch {
    // A path must not be read from here, nor a URL fetched.
    if (/^[./]|:/.test(name)) throw new Error("there is no such file");
    return name;
  }
}

function causeOf(error: unknown): string {
  if (!isRecord(error)) return String(error);
  return String(error.message).replace(/( imported from |\n)[^]*/, "");
}

async function load(name: string, random: Required<Options>["random"]): Promise<Record<string, unknown>> {
  const exported: unknown = await import(locate(name));
  const module = [isRecord(exported) && exported.default, exported]
    .filter(isRecord)
    .find((candidate) => candidate.init ?? candidate.Account);
  if (typeof module?.init === "function") await Reflect.apply(module.init, module, [{ random }]);
  if (typeof module?.Account !== "function") throw new Error("it lacks libolm's API: it has no Account class");
  return module;
}

/**
 * Randomness is offered both ways that are known: `init({ random })`, and `randomBytes` of node:crypto, which libolm
 * looks up at every draw.
 */
export async function loadImplementation(name: string): Promise<ConformanceOptions & { libolm: object }> {
  let source: Required<Options>["random"] = platformRandom;
  const libolm = await load(name, (length) => source(length)).catch((error: unknown) => {
    throw new CommandError("BAD_MODULE", `Cannot use ${name}: ${causeOf(error)}`);
  });
  const withRandom: WithRandom = (random, work) => {
    const { randomBytes } = nodeCrypto;
    source = random;
    Object.assign(nodeCrypto, { randomBytes: (length: number) => Buffer.from(random(length)) });
    try {
      return work();
    } finally {
      source = platformRandom;
      Object.assign(nodeCrypto, { randomBytes });
    }
  };
  return { libolm, withRandom };
}
