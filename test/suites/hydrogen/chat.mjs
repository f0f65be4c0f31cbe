// One conversation, in order: each step builds on the ones before it.
import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { fileURLToPath } from "node:url";
import { httpTransport } from "../../../docs/examples/bot/http-transport.mjs";
import { InboundGroupSession } from "../../../dist/index.js";
import { BackupKey, SecretStorageKey } from "../../../dist/matrix.js";
import { eventually, startNio } from "../../support/synapse/processes.mjs";
import { register, startSynapse } from "../../support/synapse/synapse.mjs";
import { bundleForBrowser, startChromium } from "../../support/runtimes/chromium.mjs";
import { toolPath } from "../../support/tools/index.mjs";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const folder = mkdtempSync(join(tmpdir(), "olm-ts-hydrogen-"));
// Hydrogen changes its room key after 100 messages.
const bodies = Array.from({ length: 205 }, (_, i) => `Message ${i + 1}`);
const backupKey = BackupKey.create();
let synapse, chromium, tab, nio, api, roomId, events;

const hydrogen = (name, argument) =>
  tab.evaluate(([name, argument]) => globalThis.hydrogen[name](argument), [name, argument]);
const hydrogenHas = (count) =>
  eventually(`Hydrogen to have ${count} messages`, async () => {
    const read = await hydrogen("read");
    return read.length >= count && read;
  });

/** A key backup, with its key in secret storage. Gives the recovery key. */
async function createBackup(userId) {
  const storageKey = await SecretStorageKey.create();
  const accountData = {
    [`m.secret_storage.key.${storageKey.id}`]: storageKey.description,
    "m.secret_storage.default_key": { key: storageKey.id },
    "m.megolm_backup.v1": await storageKey.encrypt("m.megolm_backup.v1", backupKey.secret()),
  };
  for (const [type, content] of Object.entries(accountData)) {
    await api("PUT", `user/${userId}/account_data/${type}`, content);
  }
  await api("POST", "room_keys/version", backupKey.versionInfo);
  return storageKey.recoveryKey();
}

async function startBrowser() {
  // The SDK imports libolm's script as well as loading it by its path.
  const script = here("../../../dist/script/olm.js");
  const main = await bundleForBrowser(here("tab.mjs"), {
    alias: { "@matrix-org/olm/olm.js": script },
    nodePaths: [toolPath()],
  });
  // The default policy allows no WebAssembly, so libolm could not run here.
  const serviceWorker = readFileSync(toolPath("hydrogen-view-sdk/lib-build/sw.js"));
  chromium = await startChromium({ "/main.js": main, "/olm.js": readFileSync(script), "/sw.js": serviceWorker });
  tab = await chromium.newTab();
}

async function startServer() {
  synapse = await startSynapse(process.env.PYTHON, folder, { rc_message: { per_second: 1000, burst_count: 1000 } });
}

before(async () => {
  await Promise.all([startBrowser(), startServer()]);
  const account = await register(synapse.url, "hydrogen");
  const request = httpTransport(account);
  api = (method, path, body) => request({ method, path: `/_matrix/client/v3/${path}`, body });
  nio = startNio(process.env.PYTHON, await register(synapse.url, "nio"), folder);

  const encryption = { type: "m.room.encryption", state_key: "", content: { algorithm: "m.megolm.v1.aes-sha2" } };
  ({ room_id: roomId } = await api("POST", "createRoom", { invite: [nio.userId], initial_state: [encryption] }));
  await nio.call("join", roomId);
  await nio.call("sync");
  const recoveryKey = await createBackup(account.userId);

  await hydrogen("start", account);
  await hydrogen("unlockBackup", recoveryKey);
  await hydrogen("open", roomId);
});

after(async () => {
  await nio?.stop("SIGKILL");
  await chromium?.close();
  synapse?.stop();
  rmSync(folder, { recursive: true, force: true });
});

test("Hydrogen runs on compat", async () => {
  assert.equal(await hydrogen("emptyAccountError"), "INVALID_STATE");
});

test("it sends 205 messages under three room keys, and decrypts each as it comes back", async () => {
  // Few enough at a time that no sync leaves a gap in the timeline.
  for (let sent = 5; sent <= bodies.length; sent += 5) {
    await hydrogen("send", bodies.slice(sent - 5, sent));
    assert.deepEqual(await hydrogenHas(sent), bodies.slice(0, sent));
  }
  const { chunk } = await api("GET", `rooms/${roomId}/messages?dir=f&limit=1000`);
  events = chunk.filter(({ type }) => type === "m.room.encrypted");
  const ids = events.map(({ content }) => content.session_id);
  const counts = [...new Set(ids)].map((id) => ids.filter((other) => other === id).length);
  assert.deepEqual(counts, [100, 100, 5]);
});

test("matrix-nio reads them all", async () => {
  await eventually("matrix-nio to get the last room key", async () => {
    await nio.call("sync");
    return (await nio.call("decrypt", roomId, events.at(-1))).content;
  });
  const read = [];
  for (const event of events) read.push((await nio.call("decrypt", roomId, event)).content?.body);
  assert.deepEqual(read, bodies);
});

test("Hydrogen reads matrix-nio's reply", async () => {
  await nio.call("send", roomId, { msgtype: "m.text", body: "Reply" });
  await eventually("Hydrogen to read the reply", async () => (await hydrogen("read")).at(-1) === "Reply");
});

test("its key backup opens all that it sent", async () => {
  const entries = await eventually("Hydrogen to back its keys up", async () => {
    const sessions = (await api("GET", "room_keys/keys?version=1")).rooms[roomId]?.sessions ?? {};
    return events.every(({ content }) => content.session_id in sessions) && sessions;
  });
  const read = events.map(({ content: { session_id, ciphertext } }) => {
    const { session_key } = backupKey.decryptEntry(roomId, session_id, entries[session_id]);
    return JSON.parse(InboundGroupSession.fromExport(session_key).decrypt(ciphertext).text).content.body;
  });
  assert.deepEqual(read, bodies);
});
