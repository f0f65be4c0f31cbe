import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import Olm from "@matrix-org/olm";
import encryptAESSecretStorageItem from "matrix-js-sdk/lib/utils/encryptAESSecretStorageItem.js";
import { DEVICE, USER } from "./scenario.mjs";

/** Hydrogen's bundle exports neither its storage nor its encryption classes, so a copy with more exports is loaded. */
async function internals() {
  const bundle = new URL("node_modules/hydrogen-view-sdk/lib-build/hydrogen.es.js", import.meta.url);
  const copy = new URL("with-internals.mjs", bundle);
  const names = `StorageFactory, NullLogger, Account, LockMap, KeyLoader, keyFromDeviceMessage, keyFromBackup,
    DeviceTracker, AESEncryption, Crypto, Encoding, writeKey,
    Decryption$1 as OlmDecryption, Encryption$1 as OlmEncryption,
    Decryption as MegolmDecryption, Encryption as MegolmEncryption`;
  writeFileSync(copy, `${readFileSync(bundle, "utf8")}\nexport { ${names} };\n`);
  return import(copy);
}

/** Hydrogen's own storage and encryption classes, wired as its Session wires them. */
export async function hydrogen(id, localStorage) {
  const h = await internals();
  const log = new h.NullLogger().item;
  const storage = await new h.StorageFactory(undefined, indexedDB, IDBKeyRange, localStorage).create(id, log);
  const [olm, pickleKey, now, lock] = [Olm, "DEFAULT_KEY", Date.now, new h.LockMap()];
  let uploaded;
  const hsApi = {
    uploadKeys(_, payload) {
      uploaded = Object.values(payload.one_time_keys).map(({ key }) => key);
      return { response: async () => ({ one_time_key_counts: { signed_curve25519: uploaded.length } }) };
    },
  };
  const account = await h.Account.create({ olm, pickleKey, hsApi, userId: USER, deviceId: DEVICE, storage });
  const keyLoader = new h.KeyLoader(olm, pickleKey, 20);
  const olmIn = new h.OlmDecryption(account, pickleKey, now, USER, olm, lock);
  const olmOut = new h.OlmEncryption(account, pickleKey, olm, storage, now, USER, new Olm.Utility(), lock);
  const megolmIn = new h.MegolmDecryption(keyLoader);
  const megolmOut = new h.MegolmEncryption({ pickleKey, olm, account, keyLoader, storage, now, ownDeviceId: DEVICE });

  async function write(work) {
    const txn = await storage.readWriteTxn(Object.values(storage.storeNames));
    const result = await work(txn);
    await txn.complete();
    return result;
  }

  return {
    close: () => storage.close(),
    sign: ({ text }) => account._account.sign(text),
    // The backup's key comes from another device, and the others lie in secret storage, whose key Hydrogen keeps.
    async meet({ replies, secrets, backupVersion }) {
      const olmUtil = new Olm.Utility();
      const tracker = new h.DeviceTracker({
        storage,
        getSyncToken() {},
        olmUtil,
        ownUserId: USER,
        ownDeviceId: DEVICE,
      });
      for (const reply of replies) {
        const queryKeys = () => ({ response: async () => structuredClone(reply) });
        await tracker._queryKeys(Object.keys(reply.device_keys), { queryKeys }, log);
      }
      const { "m.megolm_backup.v1": backupKey, ...crossSigningKeys } = secrets;
      globalThis.window ??= globalThis;
      const local = new h.AESEncryption(storage, new h.Crypto(), new h.Encoding());
      await local.load();
      const encrypted = await local.encrypt(backupKey);
      await write((txn) => txn.sharedSecrets.set("m.megolm_backup.v1", { encrypted }));
      const key = { id: "key", binaryKey: crypto.getRandomValues(new Uint8Array(32)) };
      await write((txn) => h.writeKey(key, backupVersion, txn));
      for (const [type, secret] of Object.entries(crossSigningKeys)) {
        const content = { encrypted: { key: await encryptAESSecretStorageItem(secret, key.binaryKey, type) } };
        await write((txn) => txn.accountData.set({ type, content }));
      }
    },
    async publishKeys() {
      await account.uploadKeys(storage, false, log);
      return { ...account.identityKeys, oneTimeKeys: uploaded };
    },
    async receive({ sender, senderKey, type, body }) {
      const ciphertext = { [account.identityKeys.curve25519]: { type, body } };
      const events = [{ sender, content: { sender_key: senderKey, ciphertext } }];
      const held = await olmIn.obtainDecryptionLock(events);
      return write(async (txn) => {
        const changes = await olmIn.decryptAll(events, held, txn);
        changes.write(txn);
        assert.deepEqual(changes.errors, []);
        return JSON.stringify(changes.results[0].event);
      });
    },
    // Its public `encrypt` would choose the session itself and claim keys from a homeserver.
    async send({ theirKey, oneTimeKey, sessionId }) {
      const device = { user_id: "@peer:example.org", device_id: "PEER", keys: { "curve25519:PEER": theirKey } };
      const target = { device, sessionId };
      if (oneTimeKey) target.session = await account.createOutboundOlmSession(theirKey, oneTimeKey);
      else await olmOut._loadSessions([target]);
      const { ciphertext } = olmOut._encryptForDevice("m.dummy", {}, target);
      await olmOut._storeSessions([target], now());
      return ciphertext[theirKey];
    },
    addRoomKey({ origin, roomId, senderKey, ed25519, sessionId, sessionKey }) {
      if (origin === "withheld") {
        return write((txn) => megolmIn.addMissingKeyEventIds(roomId, senderKey, sessionId, ["$waiting"], txn));
      }
      const content = { room_id: roomId, session_id: sessionId, session_key: sessionKey };
      const key =
        origin === "direct"
          ? h.keyFromDeviceMessage({ event: { content }, senderCurve25519Key: senderKey, claimedEd25519Key: ed25519 })
          : h.keyFromBackup(roomId, sessionId, { ...content, sender_key: senderKey, sender_claimed_keys: { ed25519 } });
      return write((txn) => megolmIn.writeRoomKey(key, txn));
    },
    async readRoomEvent({ roomId, senderKey, sessionId, body, eventId, timestamp }) {
      const content = { sender_key: senderKey, session_id: sessionId, ciphertext: body };
      const event = { event_id: eventId, origin_server_ts: timestamp, content };
      const preparation = await write((txn) => megolmIn.prepareDecryptAll(roomId, [event], undefined, txn));
      const changes = await preparation.decrypt();
      const { results } = await write((txn) => changes.write(txn));
      assert.equal(results.size, 1);
    },
    async sendRoomMessage({ roomId }) {
      const { content, roomKeyMessage } = await megolmOut.encrypt(roomId, "m.room.message", {}, {});
      return { sessionId: content.session_id, sessionKey: roomKeyMessage.session_key, body: content.ciphertext };
    },
  };
}
