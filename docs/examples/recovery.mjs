// A second login reads the first one's messages with the recovery key, on a homeserver in memory.
import assert from "node:assert";
import { OlmDevice } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import { MemoryHomeserver } from "./bot/memory-homeserver.mjs";

const [server, userId, roomId] = [new MemoryHomeserver(), "@bot:example.org", "!room:example.org"];
async function logIn(deviceId) {
  const device = await OlmDevice.open({ pickleKey: crypto.getRandomValues(new Uint8Array(32)) });
  return MatrixCrypto.open({ device, userId, deviceId, request: server.login(userId, deviceId) });
}

// Once for the account. Keep the recovery key somewhere else than the store.
const first = await logIn("FIRST");
const { recoveryKey } = await first.setUpRecovery();

const options = { members: [], encryption: { algorithm: "m.megolm.v1.aes-sha2" } };
const { content } = await first.encryptRoomEvent(roomId, "m.room.message", { body: "Hello" }, options);
await first.flush(); // uploads new room keys, among its other work

// Once on each new login.
const second = await logIn("SECOND");
await second.recover({ recoveryKey });

const event = { type: "m.room.encrypted", sender: userId, content, event_id: "$hello", origin_server_ts: 0 };
assert.equal((await second.decryptRoomEvent(roomId, event)).content.body, "Hello");
