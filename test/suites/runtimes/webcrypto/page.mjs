// What the tests call in the browser. instrument.mjs bundles it.
/* global nobleCalls */
import { rngChacha20 } from "@noble/ciphers/chacha.js";
import { getCryptoEngines } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import { openDevice, Town } from "./people.mjs";
import { imitate } from "./platforms.mjs";
import { scenes } from "./scenes.mjs";

/** No byte is zero, but with `leadingZero` the first of each draw: WebKitGTK cannot import such a key as PKCS #8. */
function seedRandomValues(leadingZero) {
  const stream = rngChacha20(new Uint8Array(32));
  crypto.getRandomValues = (bytes) => {
    bytes.set(stream.randomBytes(bytes.length).map((byte) => byte || 1));
    if (leadingZero) bytes[0] = 0;
    return bytes;
  };
}

async function counting(work) {
  for (const name of Object.keys(nobleCalls)) nobleCalls[name] = 0;
  return { ...(await work()), nobleCalls: { ...nobleCalls } };
}

/** Plays scenes on a `platform` as for `imitate`, which lasts, so this wants a worker of its own. */
export async function play(names, { leadingZero, ...platform } = {}) {
  imitate(platform);
  // The order of the users in a query goes by the millisecond at which each became due.
  Date.now = () => Date.UTC(2026, 0);
  const outcomes = {};
  for (const name of names) {
    seedRandomValues(leadingZero);
    const town = new Town();
    outcomes[name] = await counting(async () => ({ read: await scenes[name].play(town), sent: town.requests }));
  }
  return { outcomes, engines: await getCryptoEngines() };
}

let device;

/** Opens the device that `onDevice` uses, and gives its public keys and the `draws` that may be their private keys. */
export async function newDevice() {
  seedRandomValues();
  const draws = [];
  function random(length) {
    const bytes = crypto.getRandomValues(new Uint8Array(length));
    for (let end = 32; end <= Math.min(length, 64); end += 32) draws.push([...bytes.subarray(end - 32, end)]);
    return bytes;
  }
  device = await openDevice({ random });
  await device.generateFallbackKey();
  const [fallbackKey] = Object.values((await device.getFallbackKey()).curve25519);
  return { identityKey: device.deviceCurve25519Key, fallbackKey, draws };
}

/** Gives the method's `result`, or the text that it decrypted, or the `code` of its error. */
export const onDevice = (method, ...parameters) =>
  counting(() =>
    device[method](...parameters).then(
      (result) => ({ result: result?.plaintext?.text ?? result }),
      (error) => ({ code: error.code ?? String(error) }),
    ),
  );

/** The users whose devices `MatrixCrypto` accepts, of a query's `device_keys`. */
export async function acceptedUsers(device_keys) {
  const request = async () => ({ device_keys, one_time_key_counts: { signed_curve25519: 50 } });
  const client = await MatrixCrypto.open({ device: await openDevice(), userId: "@me:x", deviceId: "ME", request });
  return (await client.getDevices(Object.keys(device_keys))).map(({ userId }) => userId);
}
