// IndexedDB in Chromium, with two tabs.
/* global suite */
import { fileURLToPath } from "node:url";
import { bundleForBrowser, startChromium } from "../../support/runtimes/chromium.mjs";
import { samples } from "../../support/samples.mjs";
import { report, runChecks, same } from "../../support/stores/check.mjs";
import { saveSample } from "./save-sample.mjs";

const [sample, ...others] = samples("stores-browser");
same(others, []);
const browser = await startChromium({
  "/sample.js": await bundleForBrowser(saveSample(sample)),
  "/sample-worker.js": `import { openDevice } from "/sample.js";
    onmessage = ({ data }) => openDevice(data).then((device) => device.deviceEd25519Key, String).then(postMessage);`,
  "/main.js": await bundleForBrowser(fileURLToPath(new URL("indexeddb-tab.mjs", import.meta.url))),
});
const { origin } = browser;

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

// These need the browser's own controls.
const checks = {
  async "writes nothing when the quota runs out, and carries on"({ tab, devTools }) {
    await devTools.send("Storage.overrideQuotaForOrigin", { origin, quotaSize: 2 ** 20 });
    same(await write(tab, "a", 2 ** 23), "STORE_FAILED");
    await devTools.send("Storage.overrideQuotaForOrigin", { origin });
    same([await write(tab, "a", 1), await write(tab, "a", 1)], ["ok", "conflict"]);
  },

  async "stops when the user clears the site's data"({ tab, devTools }) {
    same(await write(tab, "b", 1), "ok");
    await tab.evaluate(async () => {
      const request = indexedDB.open("pressed");
      await new Promise((resolve) => (request.onsuccess = resolve));
      globalThis.closing = new Promise((resolve) => (request.result.onclose = resolve));
    });
    await devTools.send("Storage.clearDataForOrigin", { origin, storageTypes: "indexeddb" });
    await tab.evaluate(() => globalThis.closing.then(() => {}));
    same(await write(tab, "c", 1), "STORE_FAILED");
  },

  async "keeps the device of the manual's sample when its tab is gone"() {
    const identities = new Set();
    for (let visit = 0; visit < 2; visit++) {
      const tab = await browser.newTab();
      const open = async () =>
        (await (await import("/sample.js")).openDevice("a pickle key for the sample")).deviceEd25519Key;
      identities.add(await tab.evaluate(open));
      await tab.close();
    }
    same(
      [...identities].map(({ length }) => length),
      [43],
    );
  },

  async "runs the manual's sample in a worker, and where the user never answers as in Firefox"() {
    const tab = await browser.newTab();
    const [inWorker, unanswered] = await tab.evaluate(async () => {
      const key = "a pickle key for the sample";
      const worker = new Worker("/sample-worker.js", { type: "module" });
      worker.postMessage(key);
      const { data } = await new Promise((resolve) => (worker.onmessage = worker.onerror = resolve));
      navigator.storage.persist = () => new Promise(() => {});
      return [data, (await (await import("/sample.js")).openDevice(key)).deviceEd25519Key];
    });
    same([inWorker, unanswered.length], [unanswered, 43]);
    await tab.close();
  },
};

try {
  const [tab] = [await browser.newTab(), await browser.newTab()];
  const devTools = await browser.context.newCDPSession(tab);
  // First, because Chromium remembers for a while how much room an origin had.
  const underPressure = await runChecks(checks, () => ({ tab, devTools }));
  report("IndexedDB", [...underPressure, ...(await tab.evaluate(() => suite.run()))]);
} finally {
  await browser.close();
}
