// node device-import.mjs COUNT: imports that many room keys into a new SQLite file, and prints what it measured.
import assert from "node:assert";
import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { OlmDevice } from "olm-ts/device";
import { SqliteStore } from "olm-ts/stores/sqlite";
import { median, now } from "./measure.mjs";
import { roomKeys, SESSIONS } from "./room-keys.mjs";

const Database = createRequire(new URL("../stores/drivers/package.json", import.meta.url))("better-sqlite3");
const SEND_INTERVAL = 20;

const count = Number(process.argv[2]);
const folder = mkdtempSync(join(tmpdir(), "olm-ts-bench-"));
const database = new Database(join(folder, "device.db"));
try {
  await (await OlmDevice.open({ pickleKey: randomBytes(32) })).importRoomKeys(roomKeys(SESSIONS)); // Warms the compiler.
  const device = await OlmDevice.open({ store: await SqliteStore.open(database), pickleKey: randomBytes(32) });
  const sessionId = await device.createOutboundGroupSession();
  await device.encryptGroupMessage(sessionId, "first");

  const sends = [];
  const start = now();
  let milliseconds;
  const importing = device.importRoomKeys(roomKeys(count)).finally(() => (milliseconds = now() - start));
  while (milliseconds === undefined) {
    const due = now() + SEND_INTERVAL;
    await sleep(SEND_INTERVAL);
    await device.encryptGroupMessage(sessionId, "x".repeat(300));
    sends.push(now() - due);
  }
  assert.equal((await importing).added, count);
  const peakBytes = process.resourceUsage().maxRSS * 1024;
  console.log(JSON.stringify({ milliseconds, medianSend: median(sends), slowestSend: Math.max(...sends), peakBytes }));
} finally {
  database.close();
  rmSync(folder, { recursive: true });
}
