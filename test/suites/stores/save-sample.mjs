import { mkdirSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

/** Writes a sample of the manual where both the built package and the drivers resolve, and gives its path. */
export function saveSample({ page, line, code }) {
  mkdirSync(new URL("dist", import.meta.url), { recursive: true });
  const file = fileURLToPath(new URL(`dist/${page.replaceAll("/", "-")}-${line}.mjs`, import.meta.url));
  writeFileSync(file, code);
  return file;
}
