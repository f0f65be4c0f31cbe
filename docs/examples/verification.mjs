// Two users verify each other by emoji, on a homeserver in memory.
import assert from "node:assert";
import { OlmDevice } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import { MemoryHomeserver } from "./bot/memory-homeserver.mjs";

// Show the emoji, and resolve to true only if a person says that the other screen has the same ones.
async function compare({ userId, emoji }) {
  console.log(`Does ${userId} see ${emoji.map(({ symbol, description }) => `${symbol} ${description}`).join(", ")}?`);
  return true; // A real client waits for its user here.
}

const bot = await start("@bot:memory", {
  onVerificationRequest: (request) =>
    request.userId === "@you:memory" ? request.accept({ compare }) : request.decline(),
});
const you = await start("@you:memory");

const keys = await you.verify("@bot:memory", { compare });
const [device] = await you.getDevices([bot.userId]);
assert(device.verified && device.ed25519 === keys.deviceKey);

// An ordinary client, on a homeserver in memory. A verification moves on only while this loop runs.
async function start(userId, options) {
  const request = (start.server ??= new MemoryHomeserver()).login(userId, "DEVICE");
  const device = await OlmDevice.open({ pickleKey: crypto.getRandomValues(new Uint8Array(32)) });
  const e2ee = await MatrixCrypto.open({ device, userId, deviceId: "DEVICE", request, ...options });
  await e2ee.flush();
  (async function sync(since) {
    const reply = await request({ method: "GET", path: `/_matrix/client/v3/sync?timeout=30000&since=${since}` });
    await e2ee.receiveSync(reply);
    await e2ee.flush();
    return sync(reply.next_batch);
  })(0);
  return e2ee;
}
