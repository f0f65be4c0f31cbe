// A random history of a few users, as steps that either back end can take. Each step notes all that it sees.
import { editReplies } from "../support/pair.mjs";
import { Network } from "../support/peer.mjs";
import devices from "./steps/devices.mjs";
import identities from "./steps/identities.mjs";
import roomKeys from "./steps/room-keys.mjs";
import rooms from "./steps/rooms.mjs";
import verification from "./steps/verification.mjs";
import { USERS } from "./world.mjs";

const MAX_PEERS = 6;
const REQUESTS = ["m.secret.request", "m.room_key_request"];

/** mulberry32. */
function generator(seed) {
  return () => {
    seed = (seed + 0x6d2b79f5) | 0;
    let t = Math.imul(seed ^ (seed >>> 15), 1 | seed);
    t = (t + Math.imul(t ^ (t >>> 7), 61 | t)) ^ t;
    return ((t ^ (t >>> 14)) >>> 0) / 2 ** 32;
  };
}

export class History {
  peers = [];
  events = [];
  /** The devices that get requests for keys and secrets in this step. What a bystander does is among the differences. */
  hearingRequests = [];
  #devices = 0;
  #deck = [];

  /** `note(peer, what, value)` takes the observations. `describe` makes plain data, and `name` keeps the stores of histories apart. */
  constructor(api, seed, { name, note, describe }) {
    Object.assign(this, { api, name, describe, random: generator(seed), network: new Network(note) });
  }

  pick(items) {
    return items[Math.floor(this.random() * items.length)];
  }

  /** Notes a call's result, or its failure, and gives the result. */
  async try(peer, what, call) {
    try {
      peer.observe("call", what);
      return peer.observe(what, await call());
    } catch (error) {
      if (error instanceof TypeError || error instanceof ReferenceError) throw error;
      peer.observe(what, error instanceof Error ? "fails" : error);
    }
  }

  /** Takes one step, and gives its name. */
  async step() {
    const name = this.peers.length < 3 ? "logIn" : this.#draw();
    this.hearingRequests = [];
    await this[name](this.pick(this.peers));
    return name;
  }

  /** As from a shuffled deck, so that a history leaves out few kinds of step. */
  #draw() {
    if (this.#deck.length === 0) this.#deck = [...STEPS];
    return this.#deck.splice(Math.floor(this.random() * this.#deck.length), 1)[0];
  }

  /** Keeps an event for later steps to read. */
  remember(event) {
    this.events.push(event);
    return event;
  }

  async settle(peers = this.peers) {
    for (let round = 0; round < 2; round++) for (const peer of peers) await peer.sync();
  }

  others = (peer) => this.peers.filter((other) => other !== peer);
  siblings = (peer) => this.others(peer).filter(({ userId }) => userId === peer.userId);

  siblingOf = async (peer) => this.pick(this.siblings(peer)) ?? this.newLogin(peer.userId);

  /** Two devices of one user mark each other as verified, and have an Olm session. */
  async trustEachOther(...pair) {
    await this.settle(pair);
    for (const [peer, other] of [pair, [...pair].reverse()]) {
      await this.try(peer, "trusted", async () => (await peer.device(other)).setLocalTrust(0));
      await peer.send(await peer.machine.getMissingSessions([peer.user()]));
    }
  }

  async logIn() {
    const peer = await this.newLogin(USERS[this.#devices] ?? this.pick(USERS));
    if (this.#devices <= USERS.length && this.random() < 0.7) await peer.crossSign();
  }

  /** Undefined if there are enough. */
  async newLogin(userId) {
    if (this.peers.length >= MAX_PEERS) return undefined;
    const deviceId = `D${this.#devices++}`;
    const isStored = this.random() < 0.3;
    const openHandle = isStored
      ? () => this.api.StoreHandle.openWithKey(`${this.name} ${deviceId}`, new Uint8Array(32))
      : undefined;
    const peer = await this.network.logIn(this.api, userId, deviceId, { openHandle });
    peer.machine.roomKeyRequestsEnabled = false;
    editReplies(peer, "sync", ({ to_device }) => {
      if (!this.hearingRequests.includes(peer))
        to_device.events = to_device.events.filter(({ type }) => !REQUESTS.includes(type));
    });
    this.peers.push(Object.assign(peer, { isStored, rooms: new Set(), afterQuery: () => this.#useKeys(peer) }));
    return peer;
  }

  /** We learn more of a key's sender when the key is next used, and the WebAssembly package does at each query. */
  async #useKeys(peer) {
    peer.observe("call", "info");
    for (const event of new Map(this.events.map((event) => [event.content.session_id, event])).values()) {
      await peer.machine
        .getRoomEventEncryptionInfo(JSON.stringify(event), peer.room(event.room_id))
        .catch(() => undefined);
    }
  }

  async logOut(peer) {
    if (this.siblings(peer).length === 0) return;
    await peer.call("POST", "logout", {});
    peer.machine.close();
    this.peers = this.others(peer);
  }

  async restart(peer) {
    if (!peer.isStored) return;
    await peer.restart();
    peer.machine.roomKeyRequestsEnabled = false;
    peer.observe("keys", peer.machine.identityKeys);
  }

  async sync(peer) {
    await peer.sync();
  }
}

Object.assign(History.prototype, devices, identities, roomKeys, rooms, verification);

/** Each as often as it is to be picked. */
export const STEPS = Object.entries({
  say: 7,
  read: 3,
  sync: 2,
  logIn: 1,
  inspect: 1,
  judgeUser: 2,
  verify: 4,
  recover: 2,
  trustDevice: 2,
  crossSign: 1,
  toDevice: 1,
  transferKeys: 1,
  backUp: 1,
  logOut: 2,
  restart: 1,
  invalidate: 1,
  roomSettings: 1,
  readAltered: 1,
  sayState: 1,
  inspectSelf: 1,
  query: 1,
  slidingSync: 1,
  judgeSelf: 1,
  replaceIdentity: 1,
  handOverSecrets: 1,
  shareSecrets: 1,
  requestKey: 1,
  shareHistory: 1,
  dehydrate: 1,
}).flatMap(([name, weight]) => Array(weight).fill(name));
