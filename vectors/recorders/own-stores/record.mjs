// Records the stores that this version writes, after `npm run build:js`. Run it once for each release.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { encodeFixture, fixtureUrl } from "../../../test/support/matrix/recorded-store.mjs";
import { useDropIn } from "./drop-in.mjs";
import { useHeldBackKey } from "./held-back.mjs";
import { useMatrixCrypto } from "./matrix-crypto.mjs";

const { version } = JSON.parse(readFileSync(new URL("../../../package.json", import.meta.url), "utf8"));
const scenes = Object.entries({ "matrix-crypto": useMatrixCrypto, "drop-in": useDropIn, "held-back": useHeldBackKey })
  .map(([name, use]) => ({ path: fileURLToPath(fixtureUrl(`${name}-${version}`)), use }))
  .filter(({ path }) => !existsSync(path));
if (scenes.length === 0) throw new Error(`The stores of ${version} exist, and a fixture is never recorded again`);

/** Keeps the file small: as if the others had read their inboxes, and all one-time keys but one were claimed. */
function trim({ state }, self) {
  for (const [userId, { devices }] of state.users) {
    for (const [deviceId, device] of devices) {
      device.transactions.clear();
      if (userId !== self.userId || deviceId !== self.deviceId) device.inbox = [];
      device.oneTimeKeys = new Map([...device.oneTimeKeys].slice(0, 1));
    }
  }
}

const files = [];
for (const { use } of scenes) {
  const scene = await use();
  trim(scene.server, scene.self);
  files.push(await encodeFixture({ time: Date.now(), ...scene }));
}
scenes.forEach(({ path }, i) => writeFileSync(path, files[i], { flag: "wx" }));
