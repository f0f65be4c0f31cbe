// node restore-run.mjs URL SECRET stream|json COUNT: restores the backup that URL serves, and prints what it measured.
import assert from "node:assert";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { OlmDevice } from "olm-ts/device";
import { BackupKey, MatrixCrypto } from "olm-ts/matrix";
import { Homeserver } from "../../support/homeserver/index.mjs";
import { newSqliteStore, whileSending } from "./room-keys.mjs";

const [url, secret, reply, count] = process.argv.slice(2);
const [userId, deviceId, key] = ["@alice:example.org", "DEVICE", BackupKey.fromSecret(secret)];
const homeserver = new Homeserver().login(userId, deviceId);
const download = (response) => (reply === "stream" ? response.body : response.json());
const request = (call) => (call.stream ? fetch(url).then(download) : homeserver(call));

const folder = mkdtempSync(join(tmpdir(), "olm-ts-bench-"));
try {
  const device = await OlmDevice.open({ store: await newSqliteStore(join(folder, "device.db")), pickleKey: "a key" });
  const crypto = await MatrixCrypto.open({ device, userId, deviceId, request });
  await request({ method: "POST", path: "/_matrix/client/v3/room_keys/version", body: key.versionInfo });
  await crypto.backup.enable(key);
  await crypto.flush();

  const options = { members: [], encryption: { algorithm: "m.megolm.v1.aes-sha2" } };
  const send = () => crypto.encryptRoomEvent("!live:example.org", "m.room.message", { body: "x".repeat(300) }, options);
  await send();
  const { result, ...measured } = await whileSending(() => crypto.backup.restore(), send);
  assert.equal(result.added, Number(count));
  console.log(JSON.stringify(measured));
} finally {
  rmSync(folder, { recursive: true });
}
