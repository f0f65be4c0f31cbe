import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { build } from "esbuild";
import { chromium } from "playwright-core";
import { pageOf, serve } from "./browsers/server.mjs";

const FLAGS = [
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-gpu",
  "--disable-quic",
  "--disable-sync",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  "--no-first-run",
  "--no-proxy-server",
];

/** One ES module made of the file `entry` and its imports, resolved as for a browser. `options` go to esbuild. */
export async function bundleForBrowser(entry, options = {}) {
  const settings = {
    entryPoints: [entry],
    bundle: true,
    format: "esm",
    platform: "browser",
    write: false,
    logLevel: "error",
  };
  // Without its own settings, esbuild would follow our tsconfig.json from the built package back to the source.
  const { outputFiles } = await build({ ...settings, tsconfigRaw: {}, ...options });
  return outputFiles[0].text;
}

/** Starts Debian's Chromium with the folder `profile`, and gives its Playwright context. */
export async function launchChromium(profile) {
  const context = await chromium.launchPersistentContext(profile, { executablePath: "/usr/bin/chromium", args: FLAGS });
  context.setDefaultTimeout(180_000);
  return context;
}

/**
 * Starts Chromium on a new profile on disk, with `files` and `options` as for `serve`.
 * Each `newTab()` gives a Playwright page that has run `/main.js` as a module.
 */
export async function startChromium(files, options) {
  const server = await serve({ "/": pageOf("/main.js"), ...files }, options);
  const { origin } = server;
  const profile = await mkdtemp(join(tmpdir(), "olm-ts-chromium-"));
  const context = await launchChromium(profile);
  return {
    origin,
    context,
    async newTab() {
      const page = await context.newPage();
      page.on("pageerror", (error) => console.error("Uncaught in Chromium:", error));
      await page.goto(origin);
      return page;
    },
    async close() {
      await context.close();
      server.close();
      await rm(profile, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}
