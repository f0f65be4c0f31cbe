// The truth about a network, gathered from its traffic, and the checks that the traffic alone decides.
import { decodeMegolmMessage, decodeNormalMessage, decodePreKeyMessage, decodeSessionKey } from "olm-ts/codec";
import { canonicalJson } from "../../../support/homeserver/common.mjs";
import { plaintextOf } from "../world/engine.mjs";
import { endpointOf, usersNamedIn } from "../world/network.mjs";
import { checkUpload, currentBackup } from "./backup.mjs";
import { notePage, noteReplacement, sawDehydrated } from "./dehydration.mjs";
import { checkBundle, isBundle } from "./history.mjs";
import { checkHolder } from "./sending.mjs";
import { checkSecret, checkSignatures } from "./trust.mjs";

const bytesOf = (base64) => new Uint8Array(Buffer.from(base64, "base64"));
const base64Of = (bytes) => Buffer.from(bytes).toString("base64").replaceAll("=", "");
export const eachAddress = (byUser) =>
  Object.entries(byUser ?? {}).flatMap(([userId, devices]) =>
    Object.entries(devices).map(([deviceId, value]) => ({ userId, deviceId, value })),
  );

export class Ledger {
  /** Room messages by Megolm ciphertext. */
  messages = new Map();
  /** The Olm messages of honest devices, by body. */
  olm = new Map();
  /** Custom to-device events, by body. */
  notes = new Map();
  /** By public key: `{ owner, isFallback, handedOut, isConfirmed, replacedAt, baseKeys, accepted }`. */
  oneTimeKeys = new Map();
  /** Users about whose devices the server has at some time not told the truth. */
  liedAbout = new Set();
  /** Sessions whose key a hostile member has passed on as her own. */
  stolen = new Set();
  /** Ciphertexts that the server has shown under a second event id, or under another user's name. */
  replayed = new Set();
  /** By user, backup version and session: the lowest index that was uploaded. */
  backedUpFrom = new Map();
  /** By the address of its bundle: what `beginInvitation` noted, and the bundle's `keys` once it is offered. */
  invitations = new Map();
  /** The devices and rooms for which the server has forged an offer of history. */
  forgedOffers = new Set();
  #chainPositions = new Map();

  constructor(world) {
    this.world = world;
  }

  /** The ledger's entry for a to-device event, if an honest device wrote it. */
  olmOf(event) {
    return this.olm.get(Object.values(event?.content?.ciphertext ?? {})[0]?.body);
  }

  /** The Olm messages in which the author has put a session's key. */
  sharesOf(author, sessionId) {
    return [...this.olm.values()].filter((sent) => sent.from === author && sent.roomKey?.sessionId === sessionId);
  }

  /** Whether a thief, a replay or a reused index may keep a message from one who has its key. */
  isContested({ sessionId, event, author }) {
    return this.stolen.has(sessionId) || this.replayed.has(event.content.ciphertext) || author.restores > 0;
  }

  addMessage(message, { session_id: sessionId, ciphertext }) {
    Object.assign(message, { sessionId, index: decodeMegolmMessage(bytesOf(ciphertext)).index });
    this.messages.set(ciphertext, message);
  }

  /** A store that was put back cannot know what it has used since, so only uses within one life of a store count. */
  usedOnce(device, chain, index, ciphertext) {
    const position = `${device} ${device.restores} ${chain} ${index}`;
    const isNew = (this.#chainPositions.get(position) ?? ciphertext) === ciphertext;
    this.world.expect(isNew, "safety/index-reused", () => `two messages at ${position}`);
    this.#chainPositions.set(position, ciphertext);
  }

  /** A request has left one of our devices, whether or not it will arrive. */
  sawRequest(device, request) {
    const endpoint = endpointOf(request);
    if (endpoint === "sendToDevice") this.#noteMessages(device, request);
    if (endpoint === "keys/signatures") checkSignatures(device, request.body);
    if (endpoint === "room_keys/keys" && request.method === "PUT") checkUpload(device, request);
    if (endpoint === "dehydrated_device" && request.method === "PUT") sawDehydrated(device, request.body);
    if (endpoint !== "keys/upload") return;
    for (const { key } of Object.values(request.body.one_time_keys ?? {})) {
      const known = this.oneTimeKeys.get(key);
      const isSpent = known?.accepted?.restores === device.restores && !this.world.isInterleaving;
      this.world.expect(!isSpent, "safety/one-time-key-reused", () => `${device} offers a key that it has spent`);
    }
  }

  serverAccepted(device, request, reply) {
    const endpoint = endpointOf(request);
    if (endpoint === "keys/claim") this.#noteClaim(device, reply);
    if (endpoint === "keys/upload") this.#noteUpload(device, request.body);
    if (endpoint === "keys/signatures") this.#noteSignatures(device.userId);
    if (endpoint === "room_keys/keys" && request.method === "PUT") this.#noteBackup(device, request);
    if (endpoint === "dehydrated_device" && reply.events) notePage(device, reply);
    else if (endpoint === "dehydrated_device" && request.method !== "GET") noteReplacement(device, request.body);
    if (endpoint === "keys/query") for (const userId of usersNamedIn(request)) device.memory.queried.add(userId);
    if (endpoint === "sendToDevice")
      for (const sent of this.#noteMessages(device, request)) sent.acceptedAt ??= this.world.time;
  }

  warned(device, { code, message }) {
    this.world.trace?.(`  ${device} is warned: ${code}, ${message}`);
    this.world.tally(`warning: ${code}`);
    const { backups } = this.world.server.user(device.userId);
    const wasReplaced = backups.length > 1 || backups.some(({ deleted }) => deleted);
    const isTrue = { STORE_RESTORED: device.restores > 0, BACKUP_REPLACED: wasReplaced }[code] ?? true;
    if (code === "STORE_RESTORED") device.restoresNoticed = device.restores;
    if (code === "GAVE_UP" && message.includes("history")) device.hasGivenUp = true;
    // Its user now knows to enable a backup again, even if deleting the new one brings the old one back.
    if (code === "BACKUP_REPLACED") device.memory.backupVersion &&= "stopped";
    this.world.expect(isTrue, "safety/false-alarm", () => `${device} is told: ${message}`);
  }

  handedOut(reply) {
    for (const { value } of eachAddress(reply.one_time_keys)) {
      const known = this.oneTimeKeys.get(Object.values(value)[0].key);
      if (known) known.handedOut++;
    }
  }

  #noteClaim(device, reply) {
    this.handedOut(reply);
    for (const { userId, deviceId } of eachAddress(reply.one_time_keys))
      device.unusedClaims.add(this.world.deviceAt(userId, deviceId));
  }

  #noteBackup({ userId }, { body }) {
    const { version } = currentBackup(this.world, userId);
    for (const [sessionId, entry] of Object.values(body.rooms).flatMap(({ sessions }) => Object.entries(sessions))) {
      const name = `${userId} ${version} ${sessionId}`;
      const index = entry.first_message_index;
      this.backedUpFrom.set(name, Math.min(this.backedUpFrom.get(name) ?? Infinity, index));
    }
  }

  #noteSignatures(userId) {
    const { server } = this.world;
    for (const { target } of server.user(userId).signatures) {
      const device = this.world.deviceAt(userId, target);
      if (device) device.signedAt ??= server.state.position;
    }
  }

  #noteUpload(device, { device_keys, one_time_keys, fallback_keys }) {
    const { world } = this;
    if (device_keys) {
      device.published ??= { keys: canonicalJson(device_keys), at: world.server.state.position };
      // A server that hides a device's keys from that device leaves it no way to know of them.
      const isKept = device.published.keys === canonicalJson(device_keys) || this.liedAbout.has(device.userId);
      world.expect(isKept, "safety/device-keys-replaced", () => `${device} replaced its keys on the server`);
    }
    for (const { key, fallback } of [...Object.values(one_time_keys ?? {}), ...Object.values(fallback_keys ?? {})]) {
      if (!this.oneTimeKeys.has(key))
        this.oneTimeKeys.set(key, { isFallback: fallback, handedOut: 0, baseKeys: new Map() });
      if (!fallback || device.fallbackKey === key) continue;
      if (device.fallbackKey) this.oneTimeKeys.get(device.fallbackKey).replacedAt ??= world.time;
      device.fallbackKey = key;
    }
  }

  #noteMessages(from, request) {
    return eachAddress(request.body.messages).flatMap(({ userId, deviceId, value }) =>
      Object.entries(value.ciphertext ?? {}).map(
        ([curve25519, message]) =>
          this.olm.get(message.body) ?? this.#noteOlm(from, { userId, deviceId, curve25519 }, message),
      ),
    );
  }

  #noteOlm(from, address, { type, body }) {
    const { world } = this;
    const preKey = type === 0 ? decodePreKeyMessage(bytesOf(body)) : undefined;
    const { ratchetKey, index, ciphertext } = decodeNormalMessage(preKey?.message ?? bytesOf(body));
    const owner = world.deviceAt(address.userId, address.deviceId);
    const sent = {
      from,
      address,
      restores: from.restores,
      /** Undefined unless an honest device holds the key that it was encrypted for. */
      to: owner?.curve25519 === address.curve25519 ? owner : undefined,
      oneTimeKey: preKey && this.oneTimeKeys.get(base64Of(preKey.oneTimeKey)),
      baseKey: preKey && base64Of(preKey.baseKey),
    };
    this.olm.set(body, sent);
    from.unusedClaims.delete(owner);
    if (!from.isOurs) return sent;

    this.usedOnce(from, base64Of(ratchetKey), index, body);
    this.#checkOneTimeKey(sent);
    const name = `${address.userId} ${address.deviceId}`;
    const isPinned = (from.memory.sentTo.get(name) ?? address.curve25519) === address.curve25519;
    world.expect(isPinned, "safety/key-to-wrong-device", () => `${from} followed a change of ${name}'s keys`);
    from.memory.sentTo.set(name, address.curve25519);

    sent.payload = JSON.parse(plaintextOf(ciphertext));
    const { type: kind, content } = sent.payload;
    world.trace?.(`      ${kind} for ${name}: type ${type}, chain ${base64Of(ratchetKey).slice(0, 4)} at ${index}`);
    checkSecret(sent);
    if (isBundle(sent)) checkBundle(sent);
    if (kind === "m.room_key") {
      sent.roomKey = { sessionId: content.session_id, index: decodeSessionKey(bytesOf(content.session_key)).index };
      for (const message of this.messages.values()) {
        if (message.author === from && message.sessionId === content.session_id) checkHolder(message, sent);
      }
    }
    return sent;
  }

  #checkOneTimeKey({ from, oneTimeKey: key, baseKey }) {
    if (!key || key.isFallback) return;
    key.baseKeys.set(baseKey, from);
    const isClaimed = key.baseKeys.size <= key.handedOut;
    this.world.expect(isClaimed, "safety/one-time-key-reused", () => `${from} began two sessions from one claim`);
  }
}
