// The sections that set the workloads beside libolm: node, portable, chromium and hermes.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { entry, runOnNode } from "./child.mjs";
import { duration, table } from "../../support/measure.mjs";
import { rows } from "./rows.mjs";

const libolmFile = (name) => readFileSync(new URL(import.meta.resolve(`@matrix-org/olm/${name}`)));

function tool(name) {
  const script = fileURLToPath(new URL("../../support/runtimes/install.sh", import.meta.url));
  execFileSync("bash", [script], { stdio: ["ignore", "inherit", "inherit"] });
  return import(`../../support/runtimes/${name}.mjs`);
}

async function inChromium() {
  const { bundleForBrowser, startChromium } = await tool("chromium");
  const files = {
    "/main.js": await bundleForBrowser(entry("chromium"), { logLevel: "error" }),
    "/olm.js": libolmFile("olm.js"),
    "/olm.wasm": libolmFile("olm.wasm"),
  };
  const browser = await startChromium(files, { csp: "script-src 'self' 'wasm-unsafe-eval'" });
  try {
    const page = await browser.newTab();
    await page.addScriptTag({ url: "/olm.js" });
    return await page.evaluate(async () => ({
      version: /Chrome\/(\d+)/.exec(navigator.userAgent)[1],
      results: await globalThis.compare(globalThis.Olm),
    }));
  } finally {
    await browser.close();
  }
}

async function onHermes() {
  const { bundleWithMetro, runHermes } = await tool("hermes");
  // olm_legacy.js wants a window, and gets one of its own.
  const libolm = `(function (window, console) {
    ${libolmFile("olm_legacy.js")}
    globalThis.libolm = Olm;
  })({ crypto }, { log: print, warn: print });`;
  const output = JSON.parse(await runHermes(`${libolm}\n${await bundleWithMetro(entry("hermes"))}`));
  if (output.error) throw new Error(`On Hermes: ${output.error}`);
  return output;
}

const runtimes = {
  node: { run: () => runOnNode("node", "node"), title: (version) => `Node ${version}, Node engine` },
  portable: { run: () => runOnNode("node", "portable"), title: (version) => `Node ${version}, portable engine` },
  chromium: { run: inChromium, title: (version) => `Chromium ${version}` },
  hermes: { run: onHermes, title: (version) => `Hermes ${version}` },
};

const ratio = (value) => value.toFixed(value < 0.1 ? 3 : 2);

export default async function (name) {
  const { version, results } = await runtimes[name].run();
  const title = runtimes[name].title(version);
  const head = [title, "libolm", "olm-ts", "Ratio", "Ratio, compat"];
  const lines = Object.entries(rows).map(([workload, row]) => {
    const { libolm, main, compat } = results[workload];
    const label = row.per ? `${row.label}, per ${row.per}` : row.label;
    const ratios = [ratio(main / libolm), compat === undefined ? "" : ratio(compat / libolm)];
    return [label, duration(libolm), duration(main), ...ratios];
  });
  const ratios = Object.keys(rows).map((workload) => results[workload].main / results[workload].libolm);
  return {
    markdown: table(head, ...lines),
    series: { title, ratios },
  };
}
