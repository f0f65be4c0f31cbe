// The stand-alone file in Chromium, from a script tag and from importScripts, where WebAssembly and eval are forbidden.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { startChromium } from "../../support/runtimes/chromium.mjs";
import exercise from "./app/exercise.cjs";

const read = (path) => readFileSync(new URL(`../../../${path}`, import.meta.url), "utf8");
const script = read("dist/script/olm.js");

test("the build carries its dependencies' notices", () => {
  for (const name of Object.keys(JSON.parse(read("package.json")).dependencies)) {
    const licence = read(`node_modules/${name}/LICENSE`).trim();
    assert.ok(read("dist/THIRD-PARTY-NOTICES.txt").includes(licence), `The notice of ${name} is missing`);
    if (name.startsWith("@noble/")) assert.ok(script.includes(licence), `The script lacks the notice of ${name}`);
  }
});

test("the stand-alone file sets the global in a page and in a worker", async (t) => {
  const browser = await startChromium({
    "/": '<!doctype html><meta charset="utf-8"><script src="/olm.js"></script><script src="/page.js"></script>',
    "/olm.js": script,
    "/page.js": `const inWorker = new Promise((resolve, reject) =>
      Object.assign(new Worker("/worker.js"), { onmessage: ({ data }) => resolve(data), onerror: reject }));
    globalThis.result = Promise.all([(${exercise})(Olm), inWorker]);`,
    "/worker.js": `importScripts("/olm.js"); Olm.init().then(() => postMessage((${exercise})(Olm)));`,
  });
  t.after(() => browser.close());
  const page = await browser.newTab();
  assert.deepEqual(await page.evaluate(() => globalThis.result), ["Grüße\0", "Grüße\0"]);
});
