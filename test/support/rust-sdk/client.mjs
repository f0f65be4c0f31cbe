// Carries the requests of a Rust SDK machine to a homeserver.
const ENDPOINTS = {
  KeysUpload: "keys/upload",
  KeysQuery: "keys/query",
  KeysClaim: "keys/claim",
  SignatureUpload: "keys/signatures/upload",
};
const FULL_STOCK = { signed_curve25519: 50 };

export class SdkClient {
  /** A peer publishes only two one-time keys, and is told that it has enough, so that recordings stay small. */
  constructor({ machine, request, userId, deviceId, isPeer, since }) {
    Object.assign(this, { machine, userId, deviceId, isPeer, since });
    this.request = (method, path, body) => request({ method, path: `/_matrix/client/v3/${path}`, body });
  }

  async send({ id, type, eventType, body }) {
    const isCut = type === "KeysUpload" && this.isPeer;
    if (isCut) body.one_time_keys = Object.fromEntries(Object.entries(body.one_time_keys).slice(0, 2));
    let response;
    if (type === "ToDevice") response = await this.request("PUT", `sendToDevice/${eventType}/${id}`, body);
    else if (type === "KeysBackup") response = await this.request("PUT", "room_keys/keys?version=1", body);
    else response = await this.request("POST", ENDPOINTS[type], body);
    if (id) await this.machine.markSent({ id, type, response: isCut ? { one_time_key_counts: FULL_STOCK } : response });
  }

  async flush() {
    for (const outgoing of await this.machine.outgoing({})) await this.send(outgoing);
  }

  /** Fetches the keys of `users` anew, and then takes in what has been sent to the device. */
  async sync(users = []) {
    const sync = await this.request("GET", this.since ? `sync?since=${this.since}` : "sync");
    this.since = sync.next_batch;
    const counts = this.isPeer ? FULL_STOCK : sync.device_one_time_keys_count;
    const keys = { counts, fallback: sync.device_unused_fallback_key_types };
    await this.machine.track({ users });
    await this.machine.sync({ events: [], deviceLists: { changed: users }, ...keys });
    await this.flush();
    const stock = { ...keys, counts: FULL_STOCK, fallback: ["signed_curve25519"] };
    await this.machine.sync({ events: sync.to_device.events, deviceLists: {}, ...stock });
    return sync.to_device.events;
  }

  /** The requests that carry the room's key, not yet sent. */
  async prepareRoomKey(roomId, users) {
    const claim = await this.machine.claim({ users });
    if (claim) await this.send(claim);
    return this.machine.share({ roomId, users });
  }

  async say(roomId, users, body) {
    for (const outgoing of await this.prepareRoomKey(roomId, users)) await this.send(outgoing);
    const content = await this.machine.encrypt({ roomId, content: { msgtype: "m.text", body } });
    return { type: "m.room.encrypted", sender: this.userId, content, event_id: `$${body}`, origin_server_ts: 1 };
  }

  /** Makes a new identity, whether or not the user has one. */
  async bootstrap() {
    const { keys, signatures } = await this.machine.bootstrap({});
    await this.request("POST", "keys/device_signing/upload", { ...keys, auth: {} });
    await this.send({ type: "SignatureUpload", body: signatures });
    await this.sync([this.userId]);
  }

  async verify(userId) {
    await this.send({ type: "SignatureUpload", body: await this.machine.verifyUser({ userId }) });
    await this.sync([userId]);
  }
}
