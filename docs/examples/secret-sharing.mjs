// A new login gets the private cross-signing keys from another device of its user, on a homeserver in memory.
import assert from "node:assert";
import { OlmDevice } from "olm-ts/device";
import { createCrossSigningKeys, MatrixCrypto } from "olm-ts/matrix";
import { MemoryHomeserver } from "./bot/memory-homeserver.mjs";

const [server, userId] = [new MemoryHomeserver(), "@bot:example.org"];
async function logIn(deviceId) {
  const device = await OlmDevice.open({ pickleKey: crypto.getRandomValues(new Uint8Array(32)) });
  const request = server.login(userId, deviceId);
  const matrix = await MatrixCrypto.open({ device, userId, deviceId, request, shareSecrets: true, keyRequests: true });
  await matrix.flush();
  async function syncOnce() {
    await matrix.receiveSync(await request({ method: "GET", path: "/_matrix/client/v3/sync" }));
    await matrix.flush();
  }
  return { matrix, syncOnce, address: { userId, deviceId, ed25519: device.deviceEd25519Key } };
}

const [first, second] = [await logIn("FIRST"), await logIn("SECOND")];
await first.matrix.crossSign(createCrossSigningKeys());

// A verification by emoji or QR code does these three steps by itself.
await first.matrix.crossSigning.signDevice(second.address);
await second.matrix.crossSigning.signUser(await first.matrix.getIdentity(userId));
await second.matrix.crossSigning.requestSecrets();

await first.syncOnce();
await second.syncOnce();
assert(await second.matrix.crossSigning.hasKeys());
