// Usage: node.mjs ours|theirs FOLDER. One round on Node, in memory, the only store that both back ends have there.
import { readFileSync, writeFileSync } from "node:fs";
import { registerHooks } from "node:module";

const ours = new URL("../../../../dist/matrix-sdk-crypto.js", import.meta.url).href;
const isSwapped = (name) => process.argv[2] === "ours" && name === "@matrix-org/matrix-sdk-crypto-wasm";
registerHooks({ resolve: (name, context, next) => next(isSwapped(name) ? ours : name, context) });

const { round } = await import("./workload.mjs");
const input = JSON.parse(readFileSync(`${process.argv[3]}/input.json`, "utf8"));
writeFileSync(`${process.argv[3]}/output.json`, JSON.stringify(await round(input, false)));
process.exit();
