import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { build } from "esbuild";
import { newFolder } from "./support.js";

const COMMIT = "849dce3";
const root = fileURLToPath(new URL("../../../..", import.meta.url));

/** The device and the SQLite store of release 0.1.0, built from the repository's history. */
export async function firstRelease() {
  const folder = newFolder();
  const archive = execFileSync("git", ["archive", COMMIT, "src"], { cwd: root, maxBuffer: Infinity });
  execFileSync("tar", ["-x"], { cwd: folder, input: archive });
  const [contents, outfile] = [
    'export * from "./device.ts"; export * from "./stores/sqlite.ts";',
    join(folder, "main.mjs"),
  ];
  await build({
    stdin: { contents, resolveDir: join(folder, "src/entries") },
    outfile,
    bundle: true,
    format: "esm",
    platform: "node",
    alias: { "#engine": join(folder, "src/crypto/engines/node.ts") },
    nodePaths: [join(root, "node_modules")],
  });
  return import(pathToFileURL(outfile).href);
}
