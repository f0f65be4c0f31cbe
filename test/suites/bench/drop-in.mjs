// matrix-js-sdk 43 on olm-ts/matrix-sdk-crypto and on the WebAssembly package.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { Account, InboundGroupSession, OutboundGroupSession } from "olm-ts";
import { duration, median, table } from "../../support/measure.mjs";
import { gzipped, splitBundle, splitSizes } from "../../support/split-bundle.mjs";

const WASM = "@matrix-org/matrix-sdk-crypto-wasm";
const ROUNDS = Number(process.env.ROUNDS ?? 5);
const [MESSAGES, KEYS, SENDS] = [1000, 2000, 200];
/** A new browser is still busy with itself when its first page has loaded. */
const START_UP_MS = 1000;
const ROWS = [
  ["read", `Reading ${MESSAGES.toLocaleString("en-US")} messages`],
  ["import", `Importing ${KEYS.toLocaleString("en-US")} keys`],
  ["send", `Encrypting ${SENDS} messages`],
  ["load", "From load to the first message read"],
];

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const wasmFile = () => readFileSync(path(`../drop-in/node_modules/${WASM}/pkg/matrix_sdk_crypto_wasm_bg.wasm`));

function makeInput() {
  const [{ curve25519, ed25519 }, room_id, algorithm] = [
    Account.create().identityKeys,
    "!history:x",
    "m.megolm.v1.aes-sha2",
  ];
  const sessions = Array.from({ length: KEYS + MESSAGES / 100 }, () => OutboundGroupSession.create());
  const keys = sessions.map((session) => ({
    ...{
      algorithm,
      room_id,
      sender_key: curve25519,
      sender_claimed_keys: { ed25519 },
      forwarding_curve25519_key_chain: [],
    },
    session_id: session.id,
    session_key: InboundGroupSession.fromSessionKey(session.sessionKey()).exportAt(0),
  }));
  const history = Array.from({ length: MESSAGES + 1 }, (_, i) => {
    const session = sessions[Math.floor(i / 100) % (MESSAGES / 100)];
    const payload = {
      type: "m.room.message",
      room_id,
      content: { msgtype: "m.text", body: `Message ${i} `.padEnd(200, ".") },
    };
    const content = {
      algorithm,
      sender_key: curve25519,
      session_id: session.id,
      ciphertext: session.encrypt(JSON.stringify(payload)),
    };
    return { type: "m.room.encrypted", room_id, sender: "@a:x", event_id: `$${i}`, origin_server_ts: i, content };
  });
  return {
    history,
    historyKeys: keys.slice(0, MESSAGES / 100),
    manyKeys: JSON.stringify(keys.slice(MESSAGES / 100)),
    sends: SENDS,
  };
}

async function rowsOf(runtime, roundOn) {
  const times = { ours: [], theirs: [] };
  for (let i = 0; i < 2 * ROUNDS; i++) {
    const backEnd = i % 2 === 0 ? "ours" : "theirs";
    const result = await roundOn(backEnd);
    if (result.version.includes("olm-ts") !== (backEnd === "ours"))
      throw new Error(`The wrong back end ran for ${backEnd}`);
    times[backEnd].push(result.times);
  }
  return ROWS.map(([name, label]) => {
    const [ours, theirs] = Object.values(times).map((rounds) => median(rounds.map((round) => round[name])));
    return [`${runtime}: ${label}`, duration(theirs), duration(ours), (ours / theirs).toFixed(2)];
  });
}

async function onNode(input) {
  const folder = mkdtempSync(join(tmpdir(), "olm-ts-bench-"));
  writeFileSync(join(folder, "input.json"), JSON.stringify(input));
  const node = path("../../support/runtimes/node_modules/node-22/bin/node");
  const roundOn = (backEnd) => {
    execFileSync(node, [path("../drop-in/bench/node.mjs"), backEnd, folder]);
    return JSON.parse(readFileSync(join(folder, "output.json"), "utf8"));
  };
  return rowsOf("Node", roundOn).finally(() => rmSync(folder, { recursive: true }));
}

async function inChromium(input) {
  const { startChromium } = await import("../../support/runtimes/chromium.mjs");
  const filesOf = (alias) => {
    const { outputFiles } = splitBundle(path("../drop-in/bench/workload.mjs"), { alias });
    return Object.fromEntries(outputFiles.map((file) => [`/${basename(file.path)}`, file.text]));
  };
  const files = {
    ours: filesOf({ [WASM]: path("../../../dist/matrix-sdk-crypto.js") }),
    theirs: { ...filesOf({}), "/pkg/matrix_sdk_crypto_wasm_bg.wasm": wasmFile() },
  };
  return rowsOf("Chromium", async (backEnd) => {
    const browser = await startChromium(files[backEnd], { csp: "script-src 'self' 'wasm-unsafe-eval'" });
    const tab = await browser.newTab();
    await setTimeout(START_UP_MS);
    return tab.evaluate((given) => globalThis.round(given, true), input).finally(() => browser.close());
  });
}

function sizes() {
  const kB = (bytes) => `${(bytes / 1000).toLocaleString("en-US", { maximumFractionDigits: 1 })} kB`;
  const { loaded, whole } = splitSizes(path("../../../dist/matrix-sdk-crypto.js"));
  const glue = splitSizes(path(`../drop-in/node_modules/${WASM}/index.mjs`)).loaded;
  return table(
    ["For a browser", "Gzipped"],
    ["`olm-ts/matrix-sdk-crypto`, as it loads", kB(loaded)],
    ["With what it loads when needed: migrations, dehydration, key bundles and QR codes", kB(whole)],
    ["The WebAssembly package", kB(glue + gzipped(wasmFile()))],
  );
}

export default async function () {
  const install = `. "${path("../../support/runtimes/install.sh")}" && need_npm "${path("../drop-in")}"`;
  execFileSync("bash", ["-c", install], { stdio: ["ignore", 2, 2] });
  const input = makeInput();
  const head = ["matrix-js-sdk 43", "WebAssembly", "olm-ts", "Ratio"];
  return `${table(head, ...(await onNode(input)), ...(await inChromium(input)))}\n\n${sizes()}`;
}
