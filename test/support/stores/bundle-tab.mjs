import { fileURLToPath } from "node:url";
import { bundleForBrowser } from "../runtimes/chromium.mjs";

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));

/** indexeddb-tab.mjs as one script. The suite must have installed the tools. */
export const bundleTab = () =>
  bundleForBrowser(path("indexeddb-tab.mjs"), {
    alias: { "node:assert/strict": path("../tools/browser-assert.mjs") },
    // The `assert` package reads this as it loads.
    define: { process: '{ "env": {} }' },
  });
