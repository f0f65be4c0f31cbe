// node device-import.mjs COUNT: imports that many room keys into a new SQLite file, and prints what it measured.
import assert from "node:assert";
import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { OlmDevice } from "olm-ts/device";
import { SqliteStore } from "olm-ts/stores/sqlite";
import { roomKeys, SESSIONS, whileSending } from "./room-keys.mjs";

const Database = createRequire(new URL("../../support/databases/package.json", import.meta.url))("better-sqlite3");

const count = Number(process.argv[2]);
const folder = mkdtempSync(join(tmpdir(), "olm-ts-bench-"));
const database = new Database(join(folder, "device.db"));
try {
  await (await OlmDevice.open({ pickleKey: randomBytes(32) })).importRoomKeys(roomKeys(SESSIONS)); // Warms the compiler.
  const device = await OlmDevice.open({ store: await SqliteStore.open(database), pickleKey: randomBytes(32) });
  const sessionId = await device.createOutboundGroupSession();
  await device.encryptGroupMessage(sessionId, "first");

  const send = () => device.encryptGroupMessage(sessionId, "x".repeat(300));
  const { result, ...measured } = await whileSending(() => device.importRoomKeys(roomKeys(count)), send);
  assert.equal(result.added, count);
  console.log(JSON.stringify(measured));
} finally {
  database.close();
  rmSync(folder, { recursive: true });
}
