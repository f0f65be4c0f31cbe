import { createCryptoStoreCacheCallbacks } from "matrix-js-sdk/lib/crypto/CrossSigning.js";
import { DeviceList } from "matrix-js-sdk/lib/crypto/DeviceList.js";
import { OlmDevice } from "matrix-js-sdk/lib/crypto/OlmDevice.js";

/** matrix-js-sdk's OlmDevice on one of its stores, called as its Olm and Megolm algorithms call it. */
export async function jsSdk(store, pickleKey) {
  await store.startup();
  const device = new OlmDevice(store);
  await device.init({ pickleKey });
  const own = { curve25519: device.deviceCurve25519Key, ed25519: device.deviceEd25519Key };
  return {
    export: () => device.export(),
    sign: ({ text }) => device.sign(text),
    // Its `Crypto` class needs a whole client, so the few lines by which that notes trust are repeated here.
    async meet({ replies, own, verified, blocked, secrets }) {
      const client = { getUserId: () => own.userId, deviceId: own.deviceId };
      const list = new DeviceList(client, store, device);
      await list.load();
      for (const reply of replies) {
        client.downloadKeysForUsers = async () => structuredClone(reply);
        await list.downloadKeys(Object.keys(reply.device_keys), true);
        const ours = list.getStoredCrossSigningForUser(own.userId);
        await store.doTxn("readwrite", ["account"], (txn) => store.storeCrossSigningKeys(txn, ours.keys));
        for (const userId of Object.keys(reply.master_keys)) {
          const theirs = list.getStoredCrossSigningForUser(userId);
          theirs.updateCrossSigningVerifiedBefore(ours.checkUserTrust(theirs).isCrossSigningVerified());
          list.setRawStoredCrossSigningForUser(userId, theirs.toStorage());
        }
      }
      for (const [{ userId, deviceId }, state] of [
        [verified, 1],
        [blocked, -1],
      ]) {
        const devices = list.getRawStoredDevicesForUser(userId);
        devices[deviceId].verified = state;
        list.storeDevicesForUser(userId, devices);
      }
      await list.saveIfDirty(0);
      const cache = createCryptoStoreCacheCallbacks(store, device);
      for (const [name, secret] of Object.entries(secrets)) {
        await cache.storeCrossSigningKeyCache(name.replace("m.cross_signing.", ""), Buffer.from(secret, "base64"));
      }
    },
    async publishKeys() {
      await device.generateOneTimeKeys(5);
      await device.generateFallbackKey();
      const oneTimeKeys = Object.values((await device.getOneTimeKeys()).curve25519);
      const [fallbackKey] = Object.values((await device.getFallbackKey()).curve25519);
      await device.markKeysAsPublished();
      return { ...own, oneTimeKeys, fallbackKey };
    },
    async receive({ senderKey, type, body }) {
      if (type === 0) return (await device.createInboundSession(senderKey, type, body)).payload;
      return device.decryptMessage(senderKey, await device.getSessionIdForDevice(senderKey), type, body);
    },
    async send({ theirKey, oneTimeKey, sessionId }) {
      return device.encryptMessage(
        theirKey,
        sessionId ?? (await device.createOutboundSession(theirKey, oneTimeKey)),
        "{}",
      );
    },
    addRoomKey({ origin, roomId, senderKey, ed25519, sessionId, sessionKey, chain }) {
      if (origin === "withheld") {
        return device.addInboundGroupSessionWithheld(roomId, senderKey, sessionId, "m.unverified", "Not verified");
      }
      const extra = { direct: { sharedHistory: true }, file: {} }[origin] ?? { untrusted: true };
      const exported = origin !== "direct";
      return device.addInboundGroupSession(
        roomId,
        senderKey,
        chain,
        sessionId,
        sessionKey,
        { ed25519 },
        exported,
        extra,
      );
    },
    async sendRoomMessage({ roomId }) {
      const sessionId = device.createOutboundGroupSession();
      const { key } = device.getOutboundGroupSessionKey(sessionId);
      await device.addInboundGroupSession(roomId, own.curve25519, [], sessionId, key, { ed25519: own.ed25519 }, false);
      return { sessionId, sessionKey: key, body: device.encryptGroupMessage(sessionId, "{}") };
    },
  };
}
