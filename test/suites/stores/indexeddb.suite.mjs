// IndexedDB in Chromium, with two tabs.
/* global suite */
import assert from "node:assert/strict";
import { afterAll, describe, test } from "vitest";
import { bundleForBrowser, startChromium } from "../../support/runtimes/chromium.mjs";
import { samples } from "../../support/samples.mjs";
import { bundleTab } from "../../support/stores/bundle-tab.mjs";
import { contract } from "../../support/stores/contract.mjs";
import { indexedDbChecks } from "../../support/stores/indexeddb-checks.mjs";
import { deviceChecks } from "../../support/stores/device-checks.mjs";
import { saveSample } from "./save-sample.mjs";

const [sample, ...others] = samples("stores-browser");
assert.deepEqual(others, []);
const browser = await startChromium({
  "/sample.js": await bundleForBrowser(saveSample(sample)),
  "/sample-worker.js": `import { openDevice } from "/sample.js";
    onmessage = ({ data }) => openDevice(data).then((device) => device.deviceEd25519Key, String).then(postMessage);`,
  "/main.js": await bundleTab(),
});
afterAll(() => browser.close());
const { origin } = browser;
const [tab] = [await browser.newTab(), await browser.newTab()];
const devTools = await browser.context.newCDPSession(tab);

/** Commits `size` bytes that will not compress under `key`, and gives "ok", "conflict" or the error's code. */
const write = (tab, key, size) =>
  tab.evaluate(
    async ([key, size]) => {
      globalThis.store ??= await suite.IndexedDbStore.open("pressed");
      const value = new Uint8Array(size);
      for (let start = 0; start < size; start += 65536) crypto.getRandomValues(value.subarray(start, start + 65536));
      return globalThis.store.commit(suite.change({ [key]: value }, { [key]: null })).then(
        ({ ok }) => (ok ? "ok" : "conflict"),
        ({ code }) => code,
      );
    },
    [key, size],
  );

// As text, because vitest would rewrite an import() in a function.
const sampleIn = (tab) => tab.evaluateHandle('import("/sample.js")');

// These need the browser's own controls. They come first, because Chromium remembers for a while how much room an origin had.
test("writes nothing when the quota runs out, and carries on", async () => {
  await devTools.send("Storage.overrideQuotaForOrigin", { origin, quotaSize: 2 ** 20 });
  assert.deepEqual(await write(tab, "a", 2 ** 23), "STORE_FAILED");
  await devTools.send("Storage.overrideQuotaForOrigin", { origin });
  assert.deepEqual([await write(tab, "a", 1), await write(tab, "a", 1)], ["ok", "conflict"]);
});

test("stops when the user clears the site's data", async () => {
  assert.deepEqual(await write(tab, "b", 1), "ok");
  await tab.evaluate(async () => {
    const request = indexedDB.open("pressed");
    await new Promise((resolve) => (request.onsuccess = resolve));
    globalThis.closing = new Promise((resolve) => (request.result.onclose = resolve));
  });
  await devTools.send("Storage.clearDataForOrigin", { origin, storageTypes: "indexeddb" });
  await tab.evaluate(() => globalThis.closing.then(() => {}));
  assert.deepEqual(await write(tab, "c", 1), "STORE_FAILED");
});

test("keeps the device of the manual's sample when its tab is gone", async () => {
  const identities = new Set();
  for (let visit = 0; visit < 2; visit++) {
    const tab = await browser.newTab();
    const open = async ({ openDevice }) => (await openDevice("a pickle key for the sample")).deviceEd25519Key;
    identities.add(await tab.evaluate(open, await sampleIn(tab)));
    await tab.close();
  }
  assert.deepEqual(
    [...identities].map(({ length }) => length),
    [43],
  );
});

test("runs the manual's sample in a worker, and where the user never answers as in Firefox", async () => {
  const tab = await browser.newTab();
  const [inWorker, unanswered] = await tab.evaluate(
    async ({ openDevice }) => {
      const key = "a pickle key for the sample";
      const worker = new Worker("/sample-worker.js", { type: "module" });
      worker.postMessage(key);
      const { data } = await new Promise((resolve) => (worker.onmessage = worker.onerror = resolve));
      navigator.storage.persist = () => new Promise(() => {});
      return [data, (await openDevice(key)).deviceEd25519Key];
    },
    await sampleIn(tab),
  );
  assert.deepEqual([inWorker, unanswered.length], [unanswered, 43]);
  await tab.close();
});

describe.each([
  ["contract", contract],
  ["deviceChecks", deviceChecks],
  ["indexedDbChecks", indexedDbChecks],
])("%s", (group, checks) => {
  test.for(Object.keys(checks))("%s", (name) => tab.evaluate(([group, name]) => suite[group](name), [group, name]));
});

test("an assertion that fails in the tab fails here", () =>
  assert.rejects(
    tab.evaluate(() => suite.assert.deepEqual(Uint8Array.of(1), Uint8Array.of(2))),
    /AssertionError/,
  ));
