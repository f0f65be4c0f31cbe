// Other clients' stores, as JSON. A migration that is refused writes nothing; one that succeeds leaves a device that works.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { exportLibolmPickles, migrate } from "olm-ts/migrate";
import { CommandError } from "../../../../src/cli/command.js";
import { readJson as readJsonFile } from "../../../../src/cli/stores/json.js";
import { attemptAsync, KEY } from "../checks.mjs";
import { jsonCase } from "../input.mjs";
import { readJson } from "../seeds.mjs";

async function check(json, pickleKey) {
  const target = { store: new MemoryStore(), pickleKey: KEY };
  const report = await attemptAsync(() => migrate({ json: json ?? null, pickleKey }, target));
  if (!report) {
    assert.deepEqual(await target.store.list("", { limit: 1 }), [], "A migration that was refused wrote records");
    return undefined;
  }
  const device = await OlmDevice.open(target);
  assert.equal(device.deviceEd25519Key, report.identityKeys.ed25519);
  let roomKeys = 0;
  for await (const key of device.exportRoomKeys()) roomKeys += Number("session_key" in key);
  assert.equal(roomKeys, report.roomKeys.added);
  for await (const record of exportLibolmPickles(device, KEY)) assert(record);
  await device.close();
  return report;
}

const file = fileURLToPath(new URL("source.json", import.meta.url));
const dump = JSON.stringify({ sessions: [{ key: "é", value: 1 }] }, null, 1);

export const cases = {
  "the command's JSON file": {
    seeds: [dump, JSON.stringify(dump), Buffer.from(`\ufeff${dump}`, "utf16le")],
    async run(bytes) {
      writeFileSync(file, bytes);
      await readJsonFile(file).catch((error) => assert(error instanceof CommandError, error));
    },
  },
};
for (const client of ["hydrogen", "js-sdk-indexeddb", "js-sdk-localstorage"]) {
  const { pickleKey } = readJson(`test/support/fixtures/migrate/${client}.afterwards.json`);
  for (const name of client === "hydrogen" ? [client] : [client, `${client}.export`]) {
    const json = readJson(`test/support/fixtures/migrate/${name}.json`);
    // An export names its own key.
    const run = (changed) => check(changed, name === client ? pickleKey : undefined);
    assert(await run(json), `${name} must migrate as it is`);
    cases[name] = jsonCase([json], run);
  }
}
