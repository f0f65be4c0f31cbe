// MatrixCrypto beside @matrix-org/matrix-sdk-crypto-wasm, on Node and in browsers.
// ONLY picks runtimes and workloads, as in ONLY=firefox,share. ROUNDS sets the number of rounds.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { duration, median, table } from "../../support/measure.mjs";
import { workloads } from "./matrix/workloads.mjs";

const ROUNDS = Number(process.env.ROUNDS ?? 3);
const [SIZE, WARM_UP_SIZE] = [1000, 300];
const WASM = "/pkg/matrix_sdk_crypto_wasm_bg.wasm";

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));

async function inBrowser(name) {
  execFileSync("bash", [path("../../support/runtimes/browsers/install.sh")], { stdio: ["ignore", 2, 2] });
  const { bundleForBrowser } = await import("../../support/runtimes/chromium.mjs");
  const { openPage } = await import("../../support/runtimes/browsers/index.mjs");
  const files = {
    "/steps.js": await bundleForBrowser(path("matrix/steps.mjs")),
    [WASM]: readFileSync(new URL(`.${WASM}`, import.meta.resolve("@matrix-org/matrix-sdk-crypto-wasm"))),
  };
  const { userAgent, call, close } = await openPage(name, files, { csp: "script-src 'self' 'wasm-unsafe-eval'" });
  const [, version] = /(?:Chrome|Firefox)\/(\d+)/.exec(userAgent);
  return { title: `${name} ${version}`, step: (...parameters) => call("/steps.js", ...parameters), close };
}

const runtimes = {
  async node() {
    const steps = await import("./matrix/steps.mjs");
    return { title: `Node ${parseInt(process.versions.node)}`, step: (name, ...rest) => steps[name](...rest) };
  },
  chromium: () => inBrowser("Chromium"),
  firefox: () => inBrowser("Firefox"),
};

const only = process.env.ONLY?.split(",") ?? [];
function chosen(all) {
  const named = Object.keys(all).filter((name) => only.includes(name));
  return named.length > 0 ? named.map((name) => all[name]) : Object.values(all);
}

/** Gives `[label, cell]` for each row of the workload. The two clients take turns to go first. */
async function measure(workload, step) {
  const rounds = { ours: [], theirs: [] };
  for (const name of Object.keys(rounds)) await workload(step, name, WARM_UP_SIZE);
  for (let round = 0; round < ROUNDS; round++) {
    for (const name of round % 2 === 0 ? ["ours", "theirs"] : ["theirs", "ours"]) {
      rounds[name].push(await workload(step, name, SIZE));
    }
  }
  return Object.keys(rounds.ours[0]).map((label) => {
    const [ours, theirs] = Object.values(rounds).map((times) => median(times.map((time) => time[label])));
    return [label, `${(ours / theirs).toFixed(2)} (${duration(ours)})`];
  });
}

export default async function () {
  const names = Object.keys({ ...runtimes, ...workloads });
  if (!only.every((name) => names.includes(name))) throw new Error(`ONLY takes a list of ${names.join(", ")}`);

  const [head, rows] = [["Our time over matrix-sdk-crypto-wasm's (and our time)"], {}];
  for (const start of chosen(runtimes)) {
    const { title, step, close } = await start();
    head.push(title);
    try {
      for (const workload of chosen(workloads)) {
        for (const [label, cell] of await measure(workload, step)) (rows[label] ??= [label]).push(cell);
      }
    } finally {
      await close?.();
    }
  }

  return `${table(head, ...Object.values(rows))}

\`MatrixCrypto\` and the WebAssembly package take turns, with memory stores and a homeserver that answers at once. Each
figure is the median of ${ROUNDS} rounds after a warm-up, with new keys in each round and two devices for each user.
Sharing covers claiming and checking a one-time key, opening an Olm session and encrypting the room key for each device,
and then encrypting one event. History is in sessions of 100 messages, and is read 50 at a time. Each Olm message carries
a room key from a different known device, uses the fallback key, and arrives in a sync of 100.`;
}
