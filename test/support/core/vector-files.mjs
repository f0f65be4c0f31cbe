import { readdirSync, readFileSync } from "node:fs";

const folder = new URL("../../../vectors/", import.meta.url);

/** The text of each vector file, by name. */
export const texts = Object.fromEntries(
  readdirSync(folder)
    .filter((name) => name.endsWith(".json"))
    .map((name) => [name, readFileSync(new URL(name, folder), "utf8")]),
);

export const files = Object.values(texts).map((text) => JSON.parse(text));
/** All but the old pickles, which have a layout of their own. */
export const vectors = files.flatMap((file) => file.vectors ?? []);
export const oldPickles = JSON.parse(texts["old-pickles.json"]).fixtures;

export function vectorNamed(id) {
  const found = vectors.find((vector) => vector.id === id);
  if (!found) throw new Error(`There is no vector ${id}`);
  return found;
}

export const fileOf = (...list) => ({ schema: 1, vectors: list });
