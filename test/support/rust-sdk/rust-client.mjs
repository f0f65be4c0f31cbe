import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";

const API = "/_matrix/client/v3";
const endpoints = {
  [sdk.RequestType.KeysUpload]: "keys/upload",
  [sdk.RequestType.KeysQuery]: "keys/query",
  [sdk.RequestType.KeysClaim]: "keys/claim",
  [sdk.RequestType.SignatureUpload]: "keys/signatures/upload",
};
// The package consumes the id objects it is given, so each call gets new ones.
const users = (userIds = []) => userIds.map((id) => new sdk.UserId(id));

/** A client on matrix-sdk-crypto-wasm, the library in Element, over the same kind of transport as the bot's. */
export class RustClient {
  #since;
  /** Every room event seen so far, as the server sent it. */
  timeline = [];

  static async open(userId, deviceId, request) {
    await sdk.initAsync();
    const machine = await sdk.OlmMachine.initialize(new sdk.UserId(userId), new sdk.DeviceId(deviceId));
    const client = Object.assign(new RustClient(), { userId, deviceId, request, machine });
    await client.flush();
    return client;
  }

  async send(outgoing) {
    const target =
      outgoing.type === sdk.RequestType.ToDevice
        ? { method: "PUT", path: `${API}/sendToDevice/${outgoing.event_type}/${outgoing.txn_id}` }
        : { method: "POST", path: `${API}/${endpoints[outgoing.type]}` };
    const response = await this.request({ ...target, body: JSON.parse(outgoing.body) });
    if (outgoing.id) await this.machine.markRequestAsSent(outgoing.id, outgoing.type, JSON.stringify(response));
  }

  async flush() {
    for (const outgoing of await this.machine.outgoingRequests()) await this.send(outgoing);
  }

  /** Returns the to-device events that it decrypted. */
  async sync(timeout = 0) {
    const query = new URLSearchParams({ timeout, ...(this.#since && { since: this.#since }) });
    const sync = await this.request({ method: "GET", path: `${API}/sync?${query}` });
    const events = await this.machine.receiveSyncChanges(
      JSON.stringify(sync.to_device?.events ?? []),
      new sdk.DeviceLists(users(sync.device_lists?.changed), users(sync.device_lists?.left)),
      new Map(Object.entries(sync.device_one_time_keys_count ?? {})),
      new Set(sync.device_unused_fallback_key_types),
    );
    for (const room of Object.values(sync.rooms?.join ?? {})) this.timeline.push(...room.timeline.events);
    this.#since = sync.next_batch;
    await this.flush();
    return events
      .filter(({ type }) => type === sdk.ProcessedToDeviceEventType.Decrypted)
      .map(({ rawEvent }) => JSON.parse(rawEvent));
  }

  async track(userIds) {
    await this.machine.updateTrackedUsers(users(userIds));
    await this.flush();
  }

  /** The to-device requests that carry the room key, not yet sent. The members must be tracked. */
  async prepareRoomKey(roomId, members) {
    const claim = await this.machine.getMissingSessions(users(members));
    if (claim) await this.send(claim);
    return this.machine.shareRoomKey(new sdk.RoomId(roomId), users(members), new sdk.EncryptionSettings());
  }

  async encrypt(roomId, content) {
    const text = await this.machine.encryptRoomEvent(new sdk.RoomId(roomId), "m.room.message", JSON.stringify(content));
    return JSON.parse(text);
  }

  async shareAndEncrypt(roomId, members, content) {
    for (const outgoing of await this.prepareRoomKey(roomId, members)) await this.send(outgoing);
    return this.encrypt(roomId, content);
  }

  async decrypt(roomId, event, requirement = sdk.TrustRequirement.Untrusted) {
    const settings = new sdk.DecryptionSettings(requirement);
    const decrypted = await this.machine.decryptRoomEvent(JSON.stringify(event), new sdk.RoomId(roomId), settings);
    return JSON.parse(decrypted.event);
  }

  device(userId, deviceId) {
    return this.machine.getDevice(new sdk.UserId(userId), new sdk.DeviceId(deviceId));
  }

  async bootstrapCrossSigning() {
    const requests = await this.machine.bootstrapCrossSigning(true);
    const body = JSON.parse(requests.uploadSigningKeysRequest.body);
    await this.request({ method: "POST", path: `${API}/keys/device_signing/upload`, body });
    await this.send(requests.uploadSignaturesRequest);
  }
}
