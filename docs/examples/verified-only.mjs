// A bot that talks only with the signed devices of users whom it has verified, on a homeserver in memory.
import assert from "node:assert";
import { OlmDevice } from "olm-ts/device";
import { createCrossSigningKeys, MatrixCrypto } from "olm-ts/matrix";
import { MemoryHomeserver } from "./bot/memory-homeserver.mjs";

const server = new MemoryHomeserver();
async function logIn(userId, deviceId, options) {
  const device = await OlmDevice.open({ pickleKey: crypto.getRandomValues(new Uint8Array(32)) });
  const request = server.login(userId, deviceId);
  const matrix = await MatrixCrypto.open({ device, userId, deviceId, request, ...options });
  await matrix.flush();
  return matrix;
}

const bot = await logIn("@bot:example.org", "BOT", { strategy: "verified", requireTrust: "verified" });
await bot.crossSign(createCrossSigningKeys(), { keepSigningKeys: true });

const alice = await logIn("@alice:example.org", "PHONE");
await alice.crossSign(createCrossSigningKeys());
await logIn("@alice:example.org", "INTRUDER");

// Alice tells the bot's operator her master key, outside Matrix.
const { masterKey } = await alice.getIdentity(alice.userId);
await bot.crossSigning.signUser({ userId: alice.userId, masterKey });
assert.equal((await bot.getIdentity(alice.userId)).status, "verified");

const options = { members: [alice.userId], encryption: { algorithm: "m.megolm.v1.aes-sha2" } };
const { skipped } = await bot.encryptRoomEvent("!room:example.org", "m.room.message", { body: "Hello" }, options);
assert.deepEqual(skipped, [{ userId: alice.userId, deviceId: "INTRUDER", code: "KEY_WITHHELD" }]);
