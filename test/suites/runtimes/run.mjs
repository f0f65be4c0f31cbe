// Runs probe.mjs on each runtime, or on those whose name starts with an argument, and judges what it reports.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { runConformance } from "olm-ts/conformance";
import { Olm } from "../../support/libolm.mjs";
import { samples } from "../../support/samples.mjs";
import { BROWSERS, openPage } from "../../support/runtimes/browsers/index.mjs";
import { bundleForBrowser } from "../../support/runtimes/chromium.mjs";
import { bundleWithMetro, runHermes } from "../../support/runtimes/hermes.mjs";
import { isChosen } from "./choice.mjs";
import { TEXT } from "./conversation.mjs";

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const manifest = JSON.parse(readFileSync(path("../../../package.json"), "utf8"));
const project = mkdtempSync(join(tmpdir(), "olm-ts-runtimes-"));
process.on("exit", () => rmSync(project, { recursive: true }));

async function run(tool, ...parameters) {
  const env = { ...process.env, DENO_NO_UPDATE_CHECK: "1", DO_NOT_TRACK: "1", NO_COLOR: "1" };
  const options = { cwd: project, env, maxBuffer: 2 ** 26, timeout: 600_000 };
  return (await promisify(execFile)(path(`../../support/runtimes/node_modules/${tool}`), parameters, options)).stdout;
}

/** `how` is "call" or "callInWorker". */
const inBrowser = (name, how) => async () => {
  const page = await openPage(name, { "/probe.js": await bundleForBrowser(path("entries/browser.mjs")) });
  return page[how]("/probe.js", "run").finally(page.close);
};

async function onHermes() {
  for (const { line, code } of samples("runtimes")) {
    const sample = path(`dist/sample-${line}.mjs`);
    writeFileSync(sample, code);
    // The polyfill needs a phone. The stand-in of runHermes takes its place.
    await runHermes(await bundleWithMetro(sample, { empty: ["react-native-get-random-values"] }));
  }
  return runHermes(await bundleWithMetro(path("entries/hermes.cjs")));
}

async function onWorkerd() {
  // The conditions that Wrangler bundles with.
  const script = await bundleForBrowser(path("entries/workerd.mjs"), { conditions: ["workerd", "worker", "browser"] });
  writeFileSync(path("dist/workerd.js"), script);
  return run(".bin/workerd", "test", path("workerd.capnp"));
}

/** Copies the probe into a project that has the package in its node_modules, where our tsconfig.json has no say. */
function stage() {
  const copy = (from, to) => cpSync(path(from), join(project, to), { recursive: true, dereference: true });
  for (const file of ["package.json", "dist", "test/support/crypto"])
    copy(`../../../${file}`, `node_modules/olm-ts/${file}`);
  for (const name of Object.keys(manifest.dependencies)) copy(`../../../node_modules/${name}`, `node_modules/${name}`);
  for (const file of ["entries/script.mjs", "probe.mjs", "conversation.mjs", "dist/input.mjs"]) copy(file, file);
  writeFileSync(join(project, "package.json"), JSON.stringify({ dependencies: { "olm-ts": manifest.version } }));
  // Only a file inside the package can see what "#engine" resolves to.
  writeFileSync(join(project, "node_modules/olm-ts/engine.mjs"), 'export { engine } from "#engine";');
}

/** Each of these has a `node:crypto` of its own, so the node engine is first held to the portable one. */
const withNodeCrypto =
  (...command) =>
  async () => {
    await run(...command, "node_modules/olm-ts/test/support/crypto/check-built-engines.mjs");
    return run(...command, "entries/script.mjs");
  };

/** Name, the engine it must pick, whether it may evaluate strings, and how to run it. The slowest comes first. */
const runtimes = [
  ["Hermes", "portable", true, onHermes],
  ...[20, 22, 24].map((major) => [`Node ${major}`, "node", true, withNodeCrypto(`node-${major}/bin/node`)]),
  ["Bun", "node", true, withNodeCrypto(".bin/bun", "--no-install")],
  ["Deno", "node", true, withNodeCrypto(".bin/deno", "run", "--no-lock", "--no-remote")],
  ...BROWSERS.flatMap((name) => [
    [`${name} page`, "portable", false, inBrowser(name, "call")],
    [`${name} worker`, "portable", false, inBrowser(name, "callInWorker")],
  ]),
  ["workerd", "portable", false, onWorkerd],
].filter(([name]) => isChosen(name));
assert.ok(runtimes.length > 0, "No runtime has such a name");

const libolm = new Olm.Account();
libolm.create();
libolm.generate_fallback_key();
const peer = {
  identityKey: JSON.parse(libolm.identity_keys()).curve25519,
  fallbackKey: Object.values(JSON.parse(libolm.unpublished_fallback_key()).curve25519)[0],
};
const vectors = readdirSync(path("../../../vectors"))
  .filter((name) => name.endsWith(".json"))
  .map((name) => JSON.parse(readFileSync(path(`../../../vectors/${name}`), "utf8")));
mkdirSync(path("dist"), { recursive: true });
const entries = Object.keys(manifest.exports)
  .filter((entry) => !entry.endsWith(".json"))
  .map((entry) => entry.replace(".", "olm-ts"));
writeFileSync(
  path("dist/input.mjs"),
  `${entries.map((entry, index) => `import * as entry${index} from "${entry}";`).join("\n")}
  export const entries = [${entries.map((_, index) => `entry${index}`)}];
  export const { peer, vectors } = JSON.parse(${JSON.stringify(JSON.stringify({ peer, vectors }))});`,
);
stage();

function readWithLibolm({ olm, megolm, signature, signingKey }) {
  const session = new Olm.Session();
  session.create_inbound(libolm, olm.body);
  const group = new Olm.InboundGroupSession();
  group.create(session.decrypt(olm.type, olm.body));
  assert.equal(group.decrypt(megolm).plaintext, `${TEXT}19`);
  new Olm.Utility().ed25519_verify(signingKey, TEXT, signature);
}

const outcomes = (results) => results.map(({ id, outcome }) => `${id}: ${outcome}`);
const reference = runConformance(vectors);
assert.ok(reference.ok && reference.passed > 0);

describe(`${reference.passed} vectors and the conversations`, { concurrency: 2 }, () => {
  for (const [name, engine, canEvaluate, start] of runtimes) {
    test(`${name}, on the ${engine} engine`, async () => {
      const report = JSON.parse(await start());
      assert.ifError(report.error);
      assert.equal(report.entriesLoaded, entries.length);
      assert.deepEqual([report.engine, report.engineCalls > 0, report.canEvaluate], [engine, true, canEvaluate]);
      assert.deepEqual(
        report.results.filter(({ outcome }) => outcome === "failed"),
        [],
      );
      // So that no runtime passes by leaving vectors out.
      assert.deepEqual(outcomes(report.results), outcomes(reference.results));
      readWithLibolm(report.sent);
    });
  }
});
