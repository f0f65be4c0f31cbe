import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { extname, join } from "node:path";
import { build } from "esbuild";
import { chromium } from "playwright-core";

const TYPES = { ".js": "text/javascript", ".json": "application/json", ".wasm": "application/wasm" };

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

/**
 * Serves `files` (`{ "/main.js": contents }`) on loopback under the content security policy `csp`, and starts Debian's
 * Chromium on a new profile on disk. Each `newTab()` gives a Playwright page that has run `/main.js` as a module.
 * `csp` may be a function of the path.
 */
export async function startChromium(files, { csp = "script-src 'self'" } = {}) {
  const served = {
    "/": '<!doctype html><meta charset="utf-8"><script type="module" src="/main.js"></script>',
    ...files,
  };
  const server = createServer(({ url }, response) => {
    response.writeHead(url in served ? 200 : 404, {
      "content-type": TYPES[extname(url)] ?? "text/html",
      "content-security-policy": typeof csp === "function" ? csp(url) : csp,
      // Isolation gives performance.now() its full resolution.
      "cross-origin-embedder-policy": "require-corp",
      "cross-origin-opener-policy": "same-origin",
    });
    response.end(served[url]);
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  const origin = `http://127.0.0.1:${server.address().port}`;
  const profile = await mkdtemp(join(tmpdir(), "olm-ts-chromium-"));
  const context = await chromium.launchPersistentContext(profile, { executablePath: "/usr/bin/chromium", args: FLAGS });
  context.setDefaultTimeout(180_000);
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
