// Bundles a page in which noble counts its work on secrets, in the global `nobleCalls`.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { bundleForBrowser } from "../../../support/runtimes/chromium.mjs";

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));

/** By file, the text to find and what to make of it. Every use of a key passes one of these places, whatever calls it. */
const PATCHES = {
  "ciphers/aes.js": { "function expandKeyInto(key, out) {": "$& nobleCalls.aes++;" },
  "curves/abstract/edwards.js": {
    "multiply(scalar) {": "$& nobleCalls.ed25519++;",
    "multiplyUnsafe(scalar) {": "$& nobleCalls.ed25519++;",
  },
  "curves/abstract/montgomery.js": {
    "function decodeScalar(scalar) {": "$& nobleCalls.x25519++;",
    // An X25519 public key is computed on the Edwards curve, and has just been counted.
    "const pu = modP(mulBaseHook(k));": "const { ed25519 } = nobleCalls; $& nobleCalls.ed25519 = ed25519;",
  },
  // noble blinds its scalars, which must not use up the seeded bytes that the engines are compared on.
  "hashes/utils.js": { "return cr.getRandomValues(": "return unseededRandomValues(" },
};

const GLOBALS = `globalThis.nobleCalls = { aes: 0, x25519: 0, ed25519: 0 };
const unseededRandomValues = Crypto.prototype.getRandomValues.bind(crypto);`;

export async function bundleInstrumented(entry) {
  const patched = [];
  function patch({ path: file }) {
    const name = file.split("/@noble/").at(-1);
    if (!(name in PATCHES)) return undefined;
    let contents = readFileSync(file, "utf8");
    for (const [text, replacement] of Object.entries(PATCHES[name])) {
      assert.ok(contents.includes(text), `@noble/${name} no longer has "${text}"`);
      contents = contents.replaceAll(text, replacement);
    }
    patched.push(name);
    return { contents };
  }
  const script = await bundleForBrowser(path(entry), {
    alias: { "@matrix-org/matrix-sdk-crypto-wasm": path("../../../../dist/matrix-sdk-crypto.js") },
    banner: { js: GLOBALS },
    plugins: [{ name: "instrument", setup: (build) => build.onLoad({ filter: /\/@noble\// }, patch) }],
  });
  assert.deepEqual(patched.sort(), Object.keys(PATCHES));
  return script;
}
