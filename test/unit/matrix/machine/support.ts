import { Account, OutboundGroupSession, PkSigning } from "olm-ts";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { MatrixCrypto, signJson } from "olm-ts/matrix";
import { afterEach, beforeEach, vi } from "vitest";
import { MemoryHomeserver } from "../../../../docs/examples/bot/memory-homeserver.mjs";
import { worded } from "../../../support/errors.mjs";
import { Client, contents, MEGOLM, OLM, ROOM, roomEvent, text } from "../../../support/matrix/accounts.js";

export const MINUTE = 60_000;
export const DAY = 24 * 60 * MINUTE;

export function useFakeClock() {
  beforeEach(() => void vi.useFakeTimers({ toFake: ["Date"] }));
  afterEach(() => {
    vi.useRealTimers();
    vi.restoreAllMocks();
  });
}

export const pass = (milliseconds) => vi.setSystemTime(Date.now() + milliseconds);

/** A client that keeps what it is told, and is opened with `options`. */
export class Peer extends Client {
  options = {};
  changes = [];
  warnings = [];

  static async create(server, userId, { deviceId = "DEVICE", store = new MemoryStore(), ...options } = {}) {
    const peer = Object.assign(new Peer(), {
      userId,
      deviceId,
      store,
      options,
      forward: server.login(userId, deviceId),
    });
    await peer.restart();
    return peer;
  }

  static async open(server, userId, options) {
    const peer = await Peer.create(server, userId, options);
    await peer.crypto.flush();
    return peer;
  }

  async restart() {
    this.device = await OlmDevice.open({ store: this.store, pickleKey: "a key for tests only, 32 bytes.." });
    const { device, userId, deviceId, request } = this;
    const onWarning = (warning) => this.warnings.push(worded(warning));
    this.crypto = await MatrixCrypto.open({ device, userId, deviceId, request, onWarning, ...this.options });
    this.crypto.onChange((change) => this.changes.push(change));
  }

  get deviceKeys() {
    return this.requests.find(({ body }) => body?.device_keys?.keys).body.device_keys;
  }

  /** The changes of one type since the last call. */
  told(type) {
    return this.changes.splice(0).filter((change) => change.type === type);
  }

  async owed() {
    return (await this.crypto.owedWork()).map(({ kind }) => kind);
  }

  /** Makes the server refuse, at one endpoint, whatever names the user. */
  refuse(endpoint, userId, facts = { status: 403 }) {
    this.intercept = (request, forward) =>
      request.path.includes(endpoint) && JSON.stringify(request.body).includes(userId)
        ? Promise.reject(Object.assign(new Error("refused"), facts))
        : forward(request);
  }

  /** Shows these in place of the user's devices. */
  showDevices(userId, devices) {
    this.tamper("keys/query", ({ device_keys }) => {
      if (userId in device_keys) device_keys[userId] = devices;
    });
  }

  async devicesOf({ userId }, refresh = true) {
    return this.crypto.getDevices([userId], { refresh });
  }

  decrypt(event, options) {
    return this.crypto.decryptRoomEvent(ROOM, event, options);
  }

  /** An event under this device's Curve25519 key that no session opens. */
  junkFor(to, senderKey = this.device.deviceCurve25519Key) {
    const ciphertext = { [to.device.deviceCurve25519Key]: { type: 1, body: "AAAA" } };
    return {
      type: "m.room.encrypted",
      sender: this.userId,
      content: { algorithm: OLM, sender_key: senderKey, ciphertext },
    };
  }

  /** Publishes device keys with these members in place of the true ones. */
  async republish(changes) {
    const body = { device_keys: await this.sign({ ...this.deviceKeys, signatures: undefined, ...changes }) };
    await this.forward({ method: "POST", path: "/_matrix/client/v3/keys/upload", body });
    return body.device_keys;
  }
}

/** A homeserver with a device for each name. */
export async function network(names, server = new MemoryHomeserver()) {
  const peers = {};
  for (const name of names) peers[name] = await Peer.open(server, `@${name}:test`);
  return { server, ...peers };
}

export async function copyOf(store) {
  const copy = new MemoryStore();
  const writes = new Map((await contents(store)).map(({ key, value }) => [key, value]));
  await copy.commit({ conditions: new Map(), writes });
  return copy;
}

export const codesOf = ({ failures }) => failures.map(({ error }) => worded(error).code);
export const skippedCodes = ({ skipped }) => skipped.map(({ code }) => code);
export const sessionOf = (event) => event.content.session_id;
export const newKey = () => Account.create().identityKeys.curve25519;

/** Device keys that `account` has signed. Many devices may share one account, which is cheap. */
export function deviceKeysOf(account, userId, deviceId, extra = {}) {
  const { ed25519, curve25519 } = account.identityKeys;
  const keys = { [`ed25519:${deviceId}`]: ed25519, [`curve25519:${deviceId}`]: curve25519 };
  const object = { user_id: userId, device_id: deviceId, algorithms: [OLM, MEGOLM], keys, ...extra };
  return signJson(object, account, userId, `ed25519:${deviceId}`);
}

export const signWith = (secret, userId, object) => {
  const key = PkSigning.fromSeed(Buffer.from(secret, "base64"));
  return signJson(object, key, userId, `ed25519:${key.publicKey}`);
};

/** A Megolm session outside any device: its `m.room_key` content, and events under it. */
export function looseKey() {
  const session = OutboundGroupSession.create();
  const content = { algorithm: MEGOLM, room_id: ROOM, session_id: session.id, session_key: session.sessionKey() };
  const event = (sender, change = {}) => {
    const payload = JSON.stringify({ type: "m.room.message", content: text("hi"), room_id: ROOM, ...change });
    return roomEvent(sender, { algorithm: MEGOLM, session_id: session.id, ciphertext: session.encrypt(payload) });
  };
  return { content, event };
}
