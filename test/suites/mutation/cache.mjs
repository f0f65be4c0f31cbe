import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

export const hashOf = (...texts) => createHash("sha256").update(texts.join("\0")).digest("hex").slice(0, 20);

const pathOf = (name) => join(process.env.OLM_TS_MUTATION_RESULTS, `${name}.json`);

export const load = (name) => (existsSync(pathOf(name)) ? JSON.parse(readFileSync(pathOf(name), "utf8")) : undefined);

export function save(name, value) {
  const draft = `${pathOf(name)}.${process.pid}`;
  mkdirSync(dirname(draft), { recursive: true });
  writeFileSync(draft, JSON.stringify(value));
  renameSync(draft, pathOf(name));
  return value;
}

export const cached = async (name, make) => load(name) ?? save(name, await make());
