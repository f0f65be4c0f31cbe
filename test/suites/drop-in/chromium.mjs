// A Chromium profile that ran the WebAssembly package is taken over, on a page that allows no WebAssembly.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, test } from "node:test";
import { bundleForBrowser, startChromium } from "../../support/runtimes/chromium.mjs";
import { remote, startHost, startServer } from "./support/hosts.mjs";
import { fromRoot } from "./support/project.mjs";
import { meet, say, SHIELDS, verifyByEmoji } from "./support/scenes.mjs";

const WASM = "@matrix-org/matrix-sdk-crypto-wasm";
const [PREFIX, KEY] = ["matrix-js-sdk", Array(32).fill(5)];
const entry = fromRoot("test/suites/drop-in/support/page.mjs");
const files = {
  "/main.js": await bundleForBrowser(entry, { alias: { [WASM]: fromRoot("dist/matrix-sdk-crypto.js") } }),
  "/theirs": '<!doctype html><meta charset="utf-8"><script type="module" src="/theirs.js"></script>',
  "/theirs.js": await bundleForBrowser(entry),
  "/pkg/matrix_sdk_crypto_wasm_bg.wasm": readFileSync(
    fromRoot(`test/suites/drop-in/node_modules/${WASM}/pkg/matrix_sdk_crypto_wasm_bg.wasm`),
  ),
};
const csp = (url) => (url === "/theirs" ? "script-src 'self' 'wasm-unsafe-eval'" : "script-src 'self'");
const [server, host, browser] = await Promise.all([startServer(), startHost("theirs"), startChromium(files, { csp })]);
after(() => Promise.all([server.stop(), host.kill(), browser.close()]));

const logIn = server.users();
const [login, bobsLogin] = [await logIn("alice"), await logIn("bob")];
const options = { crypto: { storageKey: KEY } };

async function tab(backEnd, takeOver) {
  const page = await browser.context.newPage();
  await page.goto(backEnd === "ours" ? browser.origin : `${browser.origin}/theirs`);
  const call = (method, parameters) =>
    page.evaluate(([method, parameters]) => globalThis.client[method](...parameters), [method, parameters]);
  if (takeOver) await call("configure", [{ takeOver }]);
  return remote(call, { ...login, close: () => page.close() });
}

const bob = host.client(bobsLogin);
let room, history, known;

test("the profile runs the WebAssembly package first", async () => {
  const alice = await tab("theirs");
  await Promise.all([alice.start(login, options), bob.start(bobsLogin)]);
  await Promise.all([alice.setUpCrossSigning(), bob.setUpCrossSigning()]);
  await alice.setUpRecovery();
  room = await meet(alice, bob);
  await say(alice, room, "Hello", bob);
  await say(bob, room, "Hello too", alice);
  await bob.acceptVerification(await alice.requestVerification("requestVerificationDM", bob.userId, room));
  await verifyByEmoji(alice, bob);
  await alice.seesUser(bob.userId, { verified: true });
  history = {
    "From Alice": await say(alice, room, "From Alice", bob),
    "From Bob": await say(bob, room, "From Bob", alice),
  };
  await alice.stop();
  known = await alice.look(PREFIX, KEY, login, bob.userId);
  assert.deepEqual([known.verified, known.roomKeys.length], [[true, true], 2]);
  await alice.close();
});

test("without takeOver, or with the wrong key, opening fails and changes nothing", async () => {
  const alice = await tab("ours");
  assert.equal(await alice.canCompile(), false);
  const before = await alice.dump(PREFIX);
  await assert.rejects(alice.start(login, options), /takeOver: true/);
  await alice.configure({ takeOver: true });
  await assert.rejects(alice.start(login, { crypto: { storageKey: Array(32).fill(6) } }), /another key/);
  assert.deepEqual(await alice.dump(PREFIX), before);
  await alice.close();
});

test("killing the page at any write of the takeover loses nothing", async () => {
  const survivor = await tab("ours", true);
  let kills = 0;
  for (let isKilled = true; isKilled; kills += Number(isKilled)) {
    const prefix = `copy ${kills}`;
    await survivor.copy(PREFIX, prefix);
    const victim = await tab("ours", true);
    isKilled = await victim.openUntilWrite(prefix, KEY, 1 + (kills >> 1), kills % 2 === 0 ? "before" : "after");
    await victim.close();
    assert.deepEqual(await survivor.look(prefix, KEY, login, bob.userId), known);
    const left = await survivor.dump(prefix);
    assert.deepEqual(
      Object.entries(left).map(([name, { stores }]) => [name, Object.keys(stores)]),
      [["::matrix-sdk-crypto", ["olm_ts_records"]]],
    );
  }
  // Two changes of version, the account, the sessions, the room keys, the end of the copy, and the old cipher.
  assert.ok(kills >= 2 * 7, `${kills} kills`);
  await survivor.close();
});

test("two tabs may take over at once", async () => {
  const tabs = [await tab("ours", true), await tab("ours", true)];
  await tabs[0].copy(PREFIX, "shared");
  for (const seen of await Promise.all(tabs.map((each) => each.look("shared", KEY, login, bob.userId))))
    assert.deepEqual(seen, known);
  await Promise.all(tabs.map((each) => each.close()));
});

test("js-sdk carries on as the same verified device, with its history, and the old package no longer can", async () => {
  const alice = await tab("ours", true);
  const { version, keys } = await alice.start(login, options);
  assert.deepEqual([version.includes("olm-ts"), keys.ed25519], [true, known.key]);
  assert.equal(await alice.crypto("isCrossSigningReady"), true);
  await alice.seesUser(bob.userId, { verified: true });
  for (const [text, id] of Object.entries(history)) {
    const { body, shield } = await alice.read(room, id);
    assert.deepEqual([body, shield], [text, SHIELDS.none]);
  }
  for (const [sender, reader] of [
    [alice, bob],
    [bob, alice],
  ]) {
    await say(sender, room, "On the old room key", reader);
    await sender.crypto("forceDiscardSession", room);
    assert.deepEqual((await reader.read(room, await say(sender, room, "On a new one", reader))).shield, SHIELDS.none);
  }
  await alice.close();

  const old = await tab("theirs");
  await assert.rejects(old.start(login, options), /schema|version/i);
  await old.close();
  const again = await tab("ours");
  assert.equal((await again.start(login, options)).keys.ed25519, known.key);
  await again.logOut();
  assert.deepEqual(await again.dump(PREFIX), {});
});
