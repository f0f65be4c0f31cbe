// The ways by which room keys travel, other than from their sender.
import { ROOMS } from "../world.mjs";

export default {
  async transferKeys(peer) {
    const other = this.pick(this.others(peer));
    const roomId = this.pick(ROOMS);
    const exported = await peer.machine.exportRoomKeys((session) => `${session.roomId}` === roomId);
    peer.observe("exported", exported);
    const progress = [];
    other.observe("call", "imported");
    const method = this.pick(["importExportedRoomKeys", "importRoomKeys"]);
    const result = await other.machine[method](exported, (...counts) => progress.push(counts));
    // The older call gives as lists what are sets.
    const asSets = (_, value) => (Array.isArray(value) ? new Set(value) : value);
    other.observe("imported", [progress, result.keys ? [result, result.keys()] : JSON.parse(result, asSets)]);
    await this.read(other);
  },

  async backUp(peer) {
    const { api } = this;
    const key = api.BackupDecryptionKey.createRandomKey();
    const { algorithm, publicKeyBase64: public_key } = key.megolmV1PublicKey;
    const signatures = JSON.parse((await peer.machine.sign(JSON.stringify({ public_key }))).asJSON());
    const info = { algorithm, auth_data: { public_key, signatures } };
    const { version } = await peer.call("POST", "room_keys/version", info);
    await peer.machine.disableBackup();
    await peer.machine.enableBackupV1(public_key, version);
    await peer.machine.saveBackupDecryptionKey(key, version);
    peer.observe("counts", await peer.machine.roomKeyCounts());
    await peer.send(await peer.machine.backupRoomKeys());
    peer.observe("counts", [
      await peer.machine.roomKeyCounts(),
      await peer.machine.backupRoomKeys(),
      await peer.machine.getBackupKeys(),
      await peer.machine.isBackupEnabled(),
    ]);
    await peer.machine.disableBackup();

    const other = this.pick(this.siblings(peer));
    if (!other) return;
    other.observe("trust", await other.machine.verifyBackup(info));
    const open = ([id, { session_data: data }]) => [
      id,
      JSON.parse(key.decryptV1(data.ephemeral, data.mac, data.ciphertext)),
    ];
    const { rooms } = await other.call("GET", `room_keys/keys?version=${version}`);
    const entries = Object.entries(rooms).map(([roomId, { sessions }]) => [
      other.room(roomId),
      new Map(Object.entries(sessions).map(open)),
    ]);
    const progress = [];
    other.observe("call", "restored");
    const result = await other.machine.importBackedUpRoomKeys(
      new Map(entries),
      (...counts) => progress.push(counts),
      version,
    );
    other.observe("restored", [progress, result, result.keys()]);
    await this.read(other);
  },

  async requestKey(peer) {
    const other = await this.siblingOf(peer);
    if (!other) return;
    await this.trustEachOther(peer, other);
    this.hearingRequests = [peer, other];
    const event = this.remember(await peer.say([], { body: "alone" }, {}, `!alone${this.events.length}:x`));
    other.machine.roomKeyRequestsEnabled = true;
    await this.read(other, event);
    other.machine.roomKeyRequestsEnabled = false;
    await this.settle([other, peer]);
    await this.read(other, event);
  },

  async shareHistory(peer) {
    const other = this.pick(this.others(peer).filter(({ userId }) => userId !== peer.userId));
    await peer.track([other.userId]);
    await other.track([peer.userId]);
    await this.settle([peer, other]);
    const roomId = `!history${this.events.length}:x`;
    const event = this.remember(
      await peer.say([], { body: "earlier" }, { historyVisibility: this.pick([2, 2, 1]) }, roomId),
    );
    const { encryptedData, mediaEncryptionInfo } = await peer.machine.buildRoomKeyBundle(peer.room(roomId));
    await peer.send(await peer.machine.getMissingSessions([other.user()]));
    const strategy = this.api.CollectStrategy[this.pick(["identityBasedStrategy", "allDevices"])]();
    const share = () =>
      peer.machine.shareRoomKeyBundleData(other.user(), peer.room(roomId), "mxc://x/a", mediaEncryptionInfo, strategy);
    await peer.send(...((await this.try(peer, "offered", share)) ?? []));
    await other.sync();

    const [{ machine }, room] = [other, other.room(roomId)];
    await machine.storeRoomPendingKeyBundle(room, peer.user());
    other.observe("pending", [
      await machine.getPendingKeyBundleDetailsForRoom(room),
      await machine.getAllRoomsPendingKeyBundles(),
    ]);
    const offer = await this.try(other, "offer", () => machine.getReceivedRoomKeyBundleData(room, peer.user()));
    if (offer) await this.try(other, "taken", () => machine.receiveRoomKeyBundle(offer, encryptedData));
    await machine.clearRoomPendingKeyBundle(room);
    if (this.random() < 0.5) await machine.setHasDownloadedAllRoomKeys(room);
    other.observe("downloaded", await machine.hasDownloadedAllRoomKeys(room));
    await this.read(other, event);
  },

  async dehydrate(peer) {
    await peer.sync();
    const devices = peer.machine.dehydratedDevices();
    await devices.saveDehydratedDeviceKey(this.api.DehydratedDeviceKey.createRandomKey());
    const key = await devices.getDehydratedDeviceKey();
    const request = await this.try(peer, "dehydrated", async () => (await devices.create()).keysForUpload("away", key));
    await devices.deleteDehydratedDeviceKey();
    if (!request) return;
    await peer.send(request);
    const sender = this.pick(this.others(peer));
    await sender.sync();
    const event = this.remember(await sender.say([peer.userId], { body: "away" }, {}, `!away${this.events.length}:x`));

    const { device_id, device_data } = JSON.parse(request.body);
    const { events } = await peer.call("POST", `dehydrated_device/${encodeURIComponent(device_id)}/events`, {});
    const device = await devices.rehydrate(key, new this.api.DeviceId(device_id), JSON.stringify(device_data));
    await this.try(peer, "rehydrated", () => device.receiveEvents(JSON.stringify(events)));
    await this.read(peer, event);
    await peer.call("DELETE", "dehydrated_device");
  },
};
