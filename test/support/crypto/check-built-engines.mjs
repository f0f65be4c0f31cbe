// Holds the built Node engine to the portable one on whatever runs this file: another Node, Bun or Deno.
import assert from "node:assert/strict";
import { verifySignature } from "../../../dist/index.js";
import { engine as node } from "../../../dist/engines/node.js";
import { engine as portable } from "../../../dist/engines/portable.js";
import { checkEngines, checkStandards } from "./engine-checks.mjs";
import { families } from "./signature-cases.mjs";

for (const check of Object.values(checkStandards)) for (const engine of [portable, node]) await check(engine);
for (const check of Object.values(checkEngines)) await check(portable, node);

// The platform's verifier, behind our strict checks, must give the verdicts that ours does.
const base64 = (bytes) => Buffer.from(bytes).toString("base64");
for (const [family, groups] of Object.entries(families)) {
  for (const { publicKey, items } of groups) {
    for (const { message, signature, valid } of items) {
      const verify = () => verifySignature(base64(publicKey), message, base64(signature));
      if (valid) assert.doesNotThrow(verify, family);
      else assert.throws(verify, { name: "OlmError" }, family);
    }
  }
}
console.log("The two engines agree.");
