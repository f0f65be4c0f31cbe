// A hostile user. She has real keys, and writes whatever she likes with them.
import { Account, OutboundGroupSession } from "olm-ts";
import { signedText } from "../../../support/homeserver/common.mjs";
import { API, ENCRYPTED, MALLORY, MEGOLM, OLM } from "../world/constants.mjs";
import { bytesFor } from "../world/random.mjs";

/** One device that she controls, under her own user id or, with a server's help, under another's. */
export class HostileDevice {
  #sessions = new Map();

  constructor(world, userId, deviceId, { curve25519 } = {}) {
    Object.assign(this, { world, userId, deviceId, random: bytesFor(`hostile ${userId} ${deviceId}`) });
    this.account = Account.create({ random: this.random });
    Object.assign(this, this.account.identityKeys);
    this.keys = this.keysFor(deviceId, curve25519);
  }

  sign(object, deviceId = this.deviceId) {
    const signature = this.account.sign(signedText(object));
    return { ...object, signatures: { [this.userId]: { [`ed25519:${deviceId}`]: signature } } };
  }

  keysFor(deviceId, curve25519 = this.curve25519) {
    const keys = { [`curve25519:${deviceId}`]: curve25519, [`ed25519:${deviceId}`]: this.ed25519 };
    return this.sign({ user_id: this.userId, device_id: deviceId, algorithms: [OLM, MEGOLM], keys }, deviceId);
  }

  /** Puts its keys on the server, in place of any that are there. */
  publish() {
    const { server } = this.world;
    this.transport = server.login(this.userId, this.deviceId);
    this.account.generateFallbackKey();
    const key = this.sign({ key: this.account.fallbackKey.key, fallback: true });
    const fallbackKey = { id: "signed_curve25519:F", key, used: false };
    Object.assign(server.device(this.userId, this.deviceId), { keys: this.keys, fallbackKey, oneTimeKeys: new Map() });
    server.announceKeyChange(this.userId);
    return this;
  }

  /** One of the device's one-time keys, or its fallback key. */
  async claim({ userId, deviceId }) {
    const body = { one_time_keys: { [userId]: { [deviceId]: "signed_curve25519" } } };
    const request = { method: "POST", path: `${API}/keys/claim`, body };
    const reply = await this.world.server.login(MALLORY, "M")(request);
    this.world.ledger.handedOut(reply);
    return Object.values(reply.one_time_keys[userId]?.[deviceId] ?? {})[0]?.key;
  }

  /** Sends over Olm a payload that is honest but for `changes`. The server names `sender` as the sender. */
  async send(victim, type, content, changes = {}, sender = this.userId) {
    const listed = victim.onServer.keys?.keys;
    if (!listed) return;
    if (!this.#sessions.has(victim)) {
      const key = await this.claim(victim);
      if (!key) return;
      this.#sessions.set(victim, this.account.createOutboundSession(victim.curve25519, key));
    }
    const payload = {
      type,
      content,
      sender,
      sender_device_keys: this.keys,
      keys: { ed25519: this.ed25519 },
      recipient: victim.userId,
      recipient_keys: { ed25519: listed[`ed25519:${victim.deviceId}`] },
      ...changes,
    };
    this.sendRaw(victim, this.#sessions.get(victim).encrypt(JSON.stringify(payload)), this.curve25519, sender);
  }

  sendRaw(victim, message, senderKey, sender = this.userId) {
    const content = { algorithm: OLM, sender_key: senderKey, ciphertext: { [victim.curve25519]: message } };
    this.world.server.deliver(victim.userId, victim.deviceId, { type: ENCRYPTED, sender, content });
  }

  /** A well-formed Olm message that nobody can decrypt. */
  sendJunk(victim, senderKey = this.randomKey()) {
    const body = Buffer.concat(
      [[3, 10, 32], this.random(32), [16, 0, 34, 16], this.random(24)].map((part) => Buffer.from(part)),
    );
    this.sendRaw(victim, { type: 1, body: body.toString("base64").replaceAll("=", "") }, senderKey);
  }

  randomKey() {
    return Buffer.from(this.random(32)).toString("base64").slice(0, 43);
  }

  /** A new Megolm session, as the content of its `m.room_key` and of one event in it. */
  write(roomId) {
    const session = OutboundGroupSession.create({ random: this.random });
    const roomKey = { algorithm: MEGOLM, room_id: roomId, session_id: session.id, session_key: session.sessionKey() };
    const body = `forgery ${this.world.serial()}`;
    const ciphertext = session.encrypt(JSON.stringify({ type: "m.room.message", content: { body }, room_id: roomId }));
    const content = { algorithm: MEGOLM, session_id: session.id, sender_key: this.curve25519, ciphertext };
    this.world.ledger.addMessage({ author: this, roomId, body, isHostile: true }, content);
    return { roomKey, content };
  }

  toString() {
    return `hostile ${this.userId}/${this.deviceId}`;
  }
}

/** Her own device, which logs in when it is first needed. */
export const malloryIn = (world) => (world.mallory ??= new HostileDevice(world, MALLORY, "M").publish());
