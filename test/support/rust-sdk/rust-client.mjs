import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";

const API = "/_matrix/client/v3";
const endpoints = {
  [sdk.RequestType.KeysUpload]: "keys/upload",
  [sdk.RequestType.KeysQuery]: "keys/query",
  [sdk.RequestType.KeysClaim]: "keys/claim",
  [sdk.RequestType.SignatureUpload]: "keys/signatures/upload",
};

/** A client on matrix-sdk-crypto-wasm, the library in Element, over the same kind of transport as the bot's. */
export class RustClient {
  #since;
  api = sdk;
  /** Every room event seen so far, as the server sent it. */
  timeline = [];

  /** `api` may be the drop-in. */
  static async open(userId, deviceId, request, api = sdk) {
    await api.initAsync();
    const machine = await api.OlmMachine.initialize(new api.UserId(userId), new api.DeviceId(deviceId));
    const client = Object.assign(new RustClient(), { userId, deviceId, request, api, machine });
    await client.flush();
    return client;
  }

  /** The package consumes the id objects it is given, so each call gets new ones. */
  #users(userIds = []) {
    return userIds.map((id) => new this.api.UserId(id));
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
      new this.api.DeviceLists(this.#users(sync.device_lists?.changed), this.#users(sync.device_lists?.left)),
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
    await this.machine.updateTrackedUsers(this.#users(userIds));
    await this.flush();
  }

  /** The to-device requests that carry the room key, not yet sent. The members must be tracked. */
  async prepareRoomKey(roomId, members) {
    const claim = await this.machine.getMissingSessions(this.#users(members));
    if (claim) await this.send(claim);
    return this.machine.shareRoomKey(
      new this.api.RoomId(roomId),
      this.#users(members),
      new this.api.EncryptionSettings(),
    );
  }

  async encrypt(roomId, content) {
    const text = await this.machine.encryptRoomEvent(
      new this.api.RoomId(roomId),
      "m.room.message",
      JSON.stringify(content),
    );
    return JSON.parse(text);
  }

  async shareAndEncrypt(roomId, members, content) {
    for (const outgoing of await this.prepareRoomKey(roomId, members)) await this.send(outgoing);
    return this.encrypt(roomId, content);
  }

  async decrypt(roomId, event, requirement = sdk.TrustRequirement.Untrusted) {
    const settings = new this.api.DecryptionSettings(requirement);
    const decrypted = await this.machine.decryptRoomEvent(JSON.stringify(event), new this.api.RoomId(roomId), settings);
    return JSON.parse(decrypted.event);
  }

  device(userId, deviceId) {
    return this.machine.getDevice(new this.api.UserId(userId), new this.api.DeviceId(deviceId));
  }

  async bootstrapCrossSigning() {
    const requests = await this.machine.bootstrapCrossSigning(true);
    const body = JSON.parse(requests.uploadSigningKeysRequest.body);
    await this.request({ method: "POST", path: `${API}/keys/device_signing/upload`, body });
    await this.send(requests.uploadSignaturesRequest);
  }
}
