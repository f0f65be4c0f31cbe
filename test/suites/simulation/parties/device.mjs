// What every honest client does, whichever library it is built on.
import { API, ENCRYPTED } from "../world/constants.mjs";
import { serve } from "../world/network.mjs";

const SLIDING_SYNC = "/_matrix/client/unstable/org.matrix.simplified_msc3575/sync";
const SHORT_TIMELINES = JSON.stringify({ room: { timeline: { limit: 2 } } });
const SLIDING_ROOMS = { all: { ranges: [[0, 99]], timeline_limit: 1000, required_state: [["m.room.member", "*"]] } };

export class HonestDevice {
  requests = 0;
  /** Crashes, failed operations and races so far: each may waste a claimed key. */
  mishaps = 0;
  /** How often its store was put back to an old copy. */
  restores = 0;
  /** What that count was when it last warned of a restore. */
  restoresNoticed = 0;
  /** The devices of which it has claimed a key since it last wrote to them. */
  unusedClaims = new Set();
  loggedOutAt;

  constructor(world, userId, deviceId, traits) {
    Object.assign(this, { world, userId, deviceId, ...traits });
    this.transport = world.server.login(userId, deviceId);
    /** What the application keeps beside the library's store, and what the checks know that the device was told. */
    this.memory = {
      since: world.server.state.position,
      toDeviceSince: 0,
      /** Room events whose key is missing, as `{ roomId, event }`. */
      waiting: [],
      /** By event id: what decrypting gave. */
      read: new Map(),
      /** Ids of the sessions whose keys were reported to have arrived. */
      roomKeys: new Set(),
      /** By user: the server's position at the latest notice that their devices changed. */
      noticed: new Map(),
      /** Users about whom a query was ever answered. */
      queried: new Set(),
      /** By user: the master key that the application last accepted, or first saw. */
      masterKeys: new Map(),
      /** The names of the devices that it has blocked: now, and ever. */
      blocked: new Set(),
      everBlocked: new Set(),
      /** By address: the Curve25519 key that it sent to. */
      sentTo: new Map(),
      /** Ids of its own sessions: those that it has used, and those that a departure has ended. */
      used: new Map(),
      ended: new Set(),
      /** By room, for an invitation that it accepted: `{ inviters, at }`, and the `url` that it began to download. */
      accepted: new Map(),
      /** The room keys of the dehydrated devices that it has replaced, and who signed those that it started. */
      inherited: [],
      dehydrationSigners: new Set(),
    };
  }

  toString() {
    return `${this.userId.slice(1, this.userId.indexOf(":"))}/${this.deviceId}`;
  }

  get onServer() {
    return this.world.server.device(this.userId, this.deviceId);
  }

  /** The server's reply as `raw`, and its parts under names that do not depend on the kind of sync. */
  async fetchSync() {
    const { since, toDeviceSince } = this.memory;
    if (this.syncKind !== "sliding") {
      const filter = this.syncKind === "gappy" ? `&filter=${encodeURIComponent(SHORT_TIMELINES)}` : "";
      const path = `${API}/sync?since=${since}_${toDeviceSince}${filter}`;
      const raw = await serve(this.world, this, { method: "GET", path });
      const [position, toDevicePosition] = raw.next_batch.split("_").map(Number);
      const timelines = Object.entries(raw.rooms.join).map(([roomId, room]) => [
        roomId,
        [...room.state.events, ...room.timeline.events],
      ]);
      return { raw, position, toDevicePosition, timelines, toDevice: raw.to_device.events, lists: raw.device_lists };
    }
    const extensions = { e2ee: { enabled: true }, to_device: { enabled: true, since: String(toDeviceSince) } };
    const request = {
      method: "POST",
      path: `${SLIDING_SYNC}?pos=${since}`,
      body: { lists: SLIDING_ROOMS, extensions },
    };
    const raw = await serve(this.world, this, request);
    const { to_device, e2ee } = raw.extensions;
    return {
      raw,
      position: Number(raw.pos),
      toDevicePosition: Number(to_device.next_batch),
      timelines: Object.entries(raw.rooms).map(([roomId, room]) => [roomId, room.timeline ?? []]),
      toDevice: to_device.events,
      lists: e2ee.device_lists,
    };
  }

  /** Saves the token, and with it the room events still to be read. */
  acknowledge({ position, toDevicePosition, timelines }) {
    const events = timelines.flatMap(([roomId, timeline]) => timeline.map((event) => ({ roomId, event })));
    const encrypted = events.filter(({ event }) => event.type === ENCRYPTED);
    Object.assign(this.memory, { since: position, toDeviceSince: toDevicePosition });
    return encrypted;
  }

  /** Syncs until the server has no more to-device messages for it, or a sync fails. */
  async catchUp() {
    let isGoing = await this.sync();
    const hasMore = () => this.onServer.inbox.some(({ position }) => position > this.memory.toDeviceSince);
    for (let pages = 0; isGoing && pages < 20 && hasMore(); pages++) isGoing = await this.sync();
  }

  /** Puts what the device encrypted into the room, unless its user has left meanwhile. */
  async post(roomId, content, stateKey) {
    const { world, userId } = this;
    if (!world.members(roomId).includes(userId)) return undefined;
    const [kind, id] = stateKey === undefined ? ["send", world.serial()] : ["state", encodeURIComponent(stateKey)];
    await world.asUser(userId, "PUT", `rooms/${roomId}/${kind}/${ENCRYPTED}/${id}`, content);
    return world.server.state.rooms.get(roomId).findLast(({ event }) => event.content.ciphertext === content.ciphertext)
      .event;
  }
}
