// An OlmMachine of any release of the wasm package, behind the calls that crate/src/main.rs answers too.

/** Until it is freed, such an object keeps the database open, which would hold up an upgrade. */
async function using(promise, use) {
  const object = await promise;
  return use(object).finally(() => object.free());
}

/** `secret` is a passphrase, a key, or undefined. Without `prefix` the store is in memory. */
export async function wasmMachine(sdk, { userId, deviceId, prefix, secret }) {
  await sdk.initAsync();
  const handle = await (secret instanceof Uint8Array
    ? sdk.StoreHandle.openWithKey(prefix, secret.slice())
    : sdk.StoreHandle.open(prefix, secret));
  const machine = await sdk.OlmMachine.initFromStore(new sdk.UserId(userId), new sdk.DeviceId(deviceId), handle);
  // The package consumes the id objects that it is given, so each call gets new ones.
  const ids = (users = []) => users.map((id) => new sdk.UserId(id));
  const room = (id) => new sdk.RoomId(id);
  const plain = (request) =>
    request && {
      id: request.id,
      type: sdk.RequestType[request.type],
      eventType: request.event_type,
      body: JSON.parse(request.body),
    };
  return {
    outgoing: async () => (await machine.outgoingRequests()).map(plain),
    markSent: ({ id, type, response }) =>
      machine.markRequestAsSent(id, sdk.RequestType[type], JSON.stringify(response)),
    track: ({ users }) => machine.updateTrackedUsers(ids(users)),
    claim: async ({ users }) => plain(await machine.getMissingSessions(ids(users))),
    share: async ({ roomId, users }) =>
      (await machine.shareRoomKey(room(roomId), ids(users), new sdk.EncryptionSettings())).map(plain),
    sync: ({ events, deviceLists, counts, fallback }) =>
      machine.receiveSyncChanges(
        JSON.stringify(events),
        new sdk.DeviceLists(ids(deviceLists.changed)),
        new Map(Object.entries(counts)),
        new Set(fallback),
      ),
    encrypt: async ({ roomId, content }) =>
      JSON.parse(await machine.encryptRoomEvent(room(roomId), "m.room.message", JSON.stringify(content))),
    async decrypt({ roomId, event }) {
      const settings = new sdk.DecryptionSettings(sdk.TrustRequirement.Untrusted);
      const decrypted = await machine.decryptRoomEvent(JSON.stringify(event), room(roomId), settings);
      const shield = (isStrict) => sdk.ShieldStateCode[decrypted.shieldState(isStrict).code] ?? null;
      return { event: JSON.parse(decrypted.event), shields: { lax: shield(false), strict: shield(true) } };
    },
    async bootstrap() {
      const { uploadSigningKeysRequest: keys, uploadSignaturesRequest } = await machine.bootstrapCrossSigning(true);
      return { keys: JSON.parse(keys.body), signatures: JSON.parse(uploadSignaturesRequest.body) };
    },
    async secrets() {
      const keys = await machine.exportCrossSigningKeys();
      return { master: keys.masterKey, selfSigning: keys.self_signing_key, userSigning: keys.userSigningKey };
    },
    verifyUser: ({ userId }) =>
      using(machine.getIdentity(...ids([userId])), async (identity) => JSON.parse((await identity.verify()).body)),
    setTrust: ({ userId, deviceId, trust }) =>
      using(machine.getDevice(...ids([userId]), new sdk.DeviceId(deviceId)), (device) =>
        device.setLocalTrust(sdk.LocalTrust[trust]),
      ),
    async backUp({ key, version }) {
      const decryptionKey = sdk.BackupDecryptionKey.fromBase64(btoa(String.fromCharCode(...key)));
      await machine.enableBackupV1(decryptionKey.megolmV1PublicKey.publicKeyBase64, version);
      await machine.saveBackupDecryptionKey(decryptionKey, version);
      return plain(await machine.backupRoomKeys());
    },
    importKeys: ({ keys }) => machine.importExportedRoomKeys(JSON.stringify(keys), () => undefined),
    exportKeys: async () => JSON.parse(await machine.exportRoomKeys(() => true)),
    /** Says whether the release has a place for it. */
    async saveDehydrationKey({ key }) {
      if (!sdk.DehydratedDeviceKey) return false;
      const dehydrationKey = sdk.DehydratedDeviceKey.createKeyFromArray(Uint8Array.from(key));
      await machine.dehydratedDevices().saveDehydratedDeviceKey(dehydrationKey);
      return true;
    },
    setRoomSettings({ roomId, rotationMs, rotationMessages }) {
      const settings = new sdk.RoomSettings();
      Object.assign(settings, { sessionRotationPeriodMs: rotationMs, sessionRotationPeriodMessages: rotationMessages });
      return machine.setRoomSettings(room(roomId), settings);
    },
    close() {
      machine.close();
      handle.free();
    },
  };
}
