// Usage: node.mjs ours|theirs INPUT. One round on Node, in memory, which is the only store that both back ends have there.
import { readFileSync } from "node:fs";
import { registerHooks } from "node:module";

const ours = new URL("../../../dist/matrix-sdk-crypto.js", import.meta.url).href;
const isSwapped = (name) => process.argv[2] === "ours" && name === "@matrix-org/matrix-sdk-crypto-wasm";
registerHooks({ resolve: (name, context, next) => next(isSwapped(name) ? ours : name, context) });

const { round } = await import("./workload.mjs");
console.log(JSON.stringify(await round(JSON.parse(readFileSync(process.argv[3], "utf8")), false)));
process.exit();
