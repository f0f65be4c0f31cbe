// What only a browser has, in each of them or in those whose name starts with an argument: WebCrypto and IndexedDB.
import { readFileSync } from "node:fs";
import { after, before, describe } from "node:test";
import { BROWSERS, openPage } from "../../support/runtimes/browsers/index.mjs";
import { bundleTab } from "../../support/stores/bundle-tab.mjs";
import { isChosen } from "./choice.mjs";
import { testIndexedDb } from "./indexeddb.mjs";
import { testEngines } from "./webcrypto/engines.mjs";
import { bundleInstrumented } from "./webcrypto/instrument.mjs";
import { testStrictness } from "./webcrypto/strictness.mjs";

const files = {
  "/indexeddb.js": readFileSync(new URL("entries/indexeddb.mjs", import.meta.url)),
  "/tab.js": await bundleTab(),
  "/webcrypto.js": await bundleInstrumented("page.mjs"),
};

describe("browsers", { concurrency: 2 }, () => {
  for (const name of BROWSERS.filter(isChosen)) {
    describe(name, { concurrency: 1 }, () => {
      let page;
      before(async () => (page = await openPage(name, files)));
      after(() => page?.close());

      describe("IndexedDB", () => testIndexedDb(() => page));
      describe("engines", () => testEngines(name, () => page));
      describe("strictness", () => testStrictness(() => page));
    });
  }
});
