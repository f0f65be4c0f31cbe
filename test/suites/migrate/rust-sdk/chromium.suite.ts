// The real package writes into a Chromium profile on disk, with the prefix and the kind of key that Element Web uses.
import "fake-indexeddb/auto";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { expect, it, onTestFinished } from "vitest";
import { live, OLD } from "../../../support/rust-sdk/scenario.mjs";
import { bundleForBrowser, startChromium } from "../../../support/runtimes/chromium.mjs";
import { storeWith } from "../../../unit/migrate/maintenance/support.js";
import { NEW_KEY } from "../../../support/migrate/clients.js";
import { expectToCarryOn, wholeReport } from "../../../support/migrate/carry-on.js";

const WASM = "../../../../node_modules/@matrix-org/matrix-sdk-crypto-wasm/pkg/matrix_sdk_crypto_wasm_bg.wasm";

async function openMachine({ address, key }) {
  const { sdk, wasmMachine } = globalThis;
  await sdk.initAsync("/crypto.wasm");
  globalThis.machine = await wasmMachine(sdk, { ...address, prefix: "matrix-js-sdk", secret: Uint8Array.from(key) });
}

/** Moves the device into our IndexedDB store, and out of that again so that the test can carry on with it. */
async function moveIn({ oldKey, pickleKey }) {
  const { migrate, copyDevice, IndexedDbStore, MemoryStore } = globalThis;
  const [to, store] = [{ store: await IndexedDbStore.open("new"), pickleKey }, new MemoryStore()];
  const report = await migrate({ indexedDb: "matrix-js-sdk", pickleKey: oldKey }, to);
  await copyDevice(to, { store, pickleKey });
  const records = await store.list("", { limit: 1000 });
  return { report, records: records.map(({ key, value }) => [key, btoa(String.fromCharCode(...value))]) };
}

it("a Chromium profile moves in, and carries on", async () => {
  const files = {
    "/main.js": await bundleForBrowser(fileURLToPath(new URL("chromium-tab.mjs", import.meta.url))),
    "/crypto.wasm": readFileSync(new URL(WASM, import.meta.url)),
  };
  const browser = await startChromium(files, { csp: "script-src 'self' 'wasm-unsafe-eval'" });
  onTestFinished(() => browser.close());
  const key = crypto.getRandomValues(new Uint8Array(32));

  const oldTab = await browser.newTab();
  await oldTab.evaluate(openMachine, { address: OLD, key: [...key] });
  const inTab = (call) => (request) =>
    oldTab.evaluate(([call, request]) => globalThis.machine[call](request), [call, request]);
  const recorded = await live(new Proxy({}, { get: (_, call) => inTab(call) }));
  await oldTab.close();

  const oldKey = Buffer.from(key).toString("base64").slice(0, 43);
  const { report, records } = await (await browser.newTab()).evaluate(moveIn, { oldKey, pickleKey: NEW_KEY });
  expect(report).toMatchObject(wholeReport(recorded));
  await expectToCarryOn(await storeWith(Object.fromEntries(records)), recorded);
});
