// Real vodozemac, as the Matrix Rust SDK's WebAssembly build exposes it. The tests use it too.
import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";

await sdk.initAsync();

export { sdk };

export const USER = "@alice:example.org";

async function withDehydratedDevices(use) {
  const machine = await sdk.OlmMachine.initialize(new sdk.UserId(USER), new sdk.DeviceId("ALICE"));
  try {
    // The SDK signs a dehydrated device with the user's self-signing key.
    await machine.bootstrapCrossSigning(true);
    return await use(machine.dehydratedDevices());
  } finally {
    machine.close();
  }
}

/** A new dehydrated device: the body of the request that uploads it. */
export const dehydrate = (key) =>
  withDehydratedDevices(async (devices) => {
    const device = await devices.create();
    return JSON.parse((await device.keysForUpload("Dehydrated", sdk.DehydratedDeviceKey.createKeyFromArray(key))).body);
  });

/** Rehydrates a device and hands it to-device events. Gives the ids of the room keys that it finds in them. */
export const rehydrate = (key, deviceId, deviceData, events) =>
  withDehydratedDevices(async (devices) => {
    const secret = sdk.DehydratedDeviceKey.createKeyFromArray(key);
    const device = await devices.rehydrate(secret, new sdk.DeviceId(deviceId), JSON.stringify(deviceData));
    const settings = new sdk.DecryptionSettings(sdk.TrustRequirement.Untrusted);
    return (await device.receiveEvents(JSON.stringify(events), settings)).map((roomKey) => roomKey.sessionId);
  });

export function pkEncrypt(publicKey, bytes) {
  const message = sdk.PkEncryption.fromKey(new sdk.Curve25519PublicKey(publicKey)).encrypt(bytes).toBase64();
  return { ciphertext: message.ciphertext, mac: message.mac, ephemeral: message.ephemeralKey };
}

export function pkDecrypt(privateKey, { ciphertext, mac, ephemeral }) {
  const message = sdk.PkMessage.fromBase64(new sdk.Base64EncodedPkMessage(ciphertext, mac, ephemeral));
  return sdk.PkDecryption.fromKey(sdk.Curve25519SecretKey.fromUint8Array(privateKey)).decrypt(message);
}
