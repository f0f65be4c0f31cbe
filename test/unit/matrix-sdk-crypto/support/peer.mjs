// An OlmMachine of either back end on the test homeserver, driven as matrix-js-sdk drives it.
import { setImmediate } from "node:timers/promises";
import { Homeserver } from "../../../support/homeserver/index.mjs";

const ENDPOINTS = {
  KeysUploadRequest: "upload",
  KeysQueryRequest: "query",
  KeysClaimRequest: "claim",
  SignatureUploadRequest: "signatures/upload",
  UploadSigningKeysRequest: "device_signing/upload",
};

function routeOf(request) {
  const { event_type, txn_id, room_id, version } = request;
  if (room_id) return ["PUT", `rooms/${room_id}/send/${event_type}/${txn_id}`];
  if (txn_id) return ["PUT", `sendToDevice/${event_type}/${txn_id}`];
  if (version) return ["PUT", `room_keys/keys?version=${version}`];
  return ENDPOINTS[request.constructor.name]
    ? ["POST", `keys/${ENDPOINTS[request.constructor.name]}`]
    : ["PUT", "dehydrated_device"];
}

/** The WebAssembly package gives messages in the order of their random ids. */
const inFixedOrder = (requests) => {
  const rank = ({ type, event_type = "", body }) =>
    `${[0, 1, 2, 4].includes(type) ? type : 9} ${event_type} ${/"name":"[^"]*"/.exec(body)}`;
  return requests.sort((a, b) => rank(a).localeCompare(rank(b)));
};

export const ROOM = "!0:x";

/** A server with one room, which everyone who logs in joins, so that they hear of one another's keys. */
export class Network {
  server = new Homeserver();
  #events = 0;

  /** `observe(peer, what, value)` is told of each request, callback and to-device result. */
  constructor(observe = () => undefined) {
    this.observe = observe;
  }

  /** `openHandle` gives the store, by default one in memory. */
  async logIn(api, userId, deviceId, { openHandle = () => api.StoreHandle.open(), settle = true } = {}) {
    const peer = new Peer(this, api, userId, deviceId, openHandle);
    await peer.call("POST", this.server.state.rooms.size === 0 ? "createRoom" : `join/${ROOM}`, {});
    await peer.open();
    if (settle) await peer.sync();
    return peer;
  }

  /** A room event as a server would give it. */
  event(sender, content, extra) {
    return {
      type: "m.room.encrypted",
      sender,
      content,
      event_id: `$m${++this.#events}`,
      origin_server_ts: this.#events,
      ...extra,
    };
  }
}

export class Peer {
  warnings = [];
  /** The requests that it has sent into rooms, for the caller to hand to the others. */
  roomMessages = [];
  #since;

  constructor(network, api, userId, deviceId, openHandle) {
    Object.assign(this, { network, api, userId, deviceId, openHandle });
    this.transport = network.server.login(userId, deviceId);
  }

  async open() {
    const handle = await this.openHandle();
    const quiet = () => undefined;
    const logger = { debug: quiet, info: quiet, error: quiet, warn: (message) => this.warnings.push(message) };
    try {
      this.machine = await this.api.OlmMachine.initFromStore(
        this.user(),
        new this.api.DeviceId(this.deviceId),
        handle,
        logger,
      );
    } finally {
      handle.free();
    }
    for (const name of [
      "RoomKeyUpdated",
      "RoomKeysWithheld",
      "UserIdentityUpdated",
      "DevicesUpdated",
      "ReceiveSecret",
    ]) {
      this.machine[`register${name}Callback`](async (...values) => this.observe(name, values));
    }
  }

  async restart() {
    this.machine.close();
    await this.open();
  }

  observe(what, value) {
    this.network.observe(this, what, value);
    return value;
  }

  user = (userId = this.userId) => new this.api.UserId(userId);
  room = (roomId = ROOM) => new this.api.RoomId(roomId);
  call = (method, path, body) => this.transport({ method, path: `/_matrix/client/v3/${path}`, body });
  device = ({ userId, deviceId }) => this.machine.getDevice(this.user(userId), new this.api.DeviceId(deviceId));
  identity = ({ userId }) => this.machine.getIdentity(this.user(userId));

  async send(...requests) {
    for (const request of requests.filter(Boolean)) {
      const [method, path] = routeOf(this.observe("request", request));
      if (request.room_id) this.roomMessages.push(request);
      const body = JSON.parse(request.body);
      const reply = await this.call(method, path, path.includes("device_signing") ? { ...body, auth: {} } : body);
      if (request.id) await this.machine.markRequestAsSent(request.id, request.type, JSON.stringify(reply));
      // A callback that waited for its own earlier call runs now.
      await setImmediate();
    }
  }

  async flush() {
    for (let round = 0; round < 20; round++) {
      const requests = await this.machine.outgoingRequests();
      if (requests.length === 0) return;
      await this.send(...inFixedOrder(requests));
      if (requests.some(({ type }) => type === this.api.RequestType.KeysQuery)) await this.afterQuery?.();
    }
    throw new Error("The machine goes on making requests");
  }

  /** Hands the machine these events as a sync that says nothing else. */
  receive(events, settings) {
    return this.machine.receiveSyncChangesMsc4186(
      JSON.stringify(events),
      new this.api.DeviceLists(),
      new Map(),
      undefined,
      settings,
    );
  }

  /** The server's news, without the requests that follow from it. */
  async hear() {
    const sync = await this.call("GET", this.#since ? `sync?since=${this.#since}` : "sync");
    this.#since = sync.next_batch;
    const lists = new this.api.DeviceLists(
      sync.device_lists.changed.map(this.user),
      sync.device_lists.left.map(this.user),
    );
    const counts = new Map(Object.entries(sync.device_one_time_keys_count));
    const unused = new Set(sync.device_unused_fallback_key_types);
    this.observe("sync");
    const results = await this.machine.receiveSyncChanges(JSON.stringify(sync.to_device.events), lists, counts, unused);
    for (const result of results) this.observe("to-device", result);
    return results;
  }

  async sync() {
    await this.flush();
    const results = await this.hear();
    await this.flush();
    return results;
  }

  async track(userIds) {
    await this.machine.updateTrackedUsers(userIds.map(this.user));
    await this.flush();
  }

  async share(userIds, settings = {}, roomId = ROOM) {
    await this.track(userIds);
    await this.send(await this.machine.getMissingSessions(userIds.map(this.user)));
    this.observe("call", "share");
    const given = Object.assign(new this.api.EncryptionSettings(), settings);
    await this.send(...inFixedOrder(await this.machine.shareRoomKey(this.room(roomId), userIds.map(this.user), given)));
  }

  /** Shares the key as needed, and gives the encrypted event. */
  async say(userIds, content, settings, roomId = ROOM) {
    await this.share(userIds, settings, roomId);
    const encrypted = await this.machine.encryptRoomEvent(this.room(roomId), "m.room.message", JSON.stringify(content));
    return this.network.event(this.userId, JSON.parse(encrypted), { room_id: roomId });
  }

  decrypt(event, requirement = 0) {
    return this.machine.decryptRoomEvent(
      JSON.stringify(event),
      this.room(event.room_id),
      new this.api.DecryptionSettings(requirement),
    );
  }

  async read(event) {
    return JSON.parse((await this.decrypt(event)).event).content;
  }

  async crossSign(reset = true) {
    const { uploadKeysRequest, uploadSigningKeysRequest, uploadSignaturesRequest } =
      await this.machine.bootstrapCrossSigning(reset);
    await this.send(uploadKeysRequest, uploadSigningKeysRequest, uploadSignaturesRequest);
    await this.sync();
  }
}
