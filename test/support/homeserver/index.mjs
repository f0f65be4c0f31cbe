import { ed25519 } from "@noble/curves/ed25519.js";
import { routes as account } from "./account.mjs";
import { routes as backup } from "./backup.mjs";
import { overTheWire, refuse, utf8 } from "./common.mjs";
import { routes as crossSigning } from "./cross-signing.mjs";
import { routes as keys } from "./keys.mjs";
import { routes as rooms } from "./rooms.mjs";
import { addDevice, deviceOf, emptyState, noteKeyChange, removeDevice, userOf } from "./state.mjs";
import { routes as sync } from "./sync.mjs";
import { deliver, routes as toDevice } from "./to-device.mjs";

/** Each `*` of a route is one segment of the path, which its handler gets as an argument. */
const ROUTES = Object.entries({ ...keys, ...sync, ...toDevice, ...rooms, ...crossSigning, ...backup, ...account }).map(
  ([route, handle]) => ({ pattern: new RegExp(`^${route.replaceAll("*", "([^/]*)")}$`), handle }),
);
const PREFIX = /^\/_matrix\/(?:client|media)\/(?:v\d|r0|unstable\/org\.matrix\.[^/]+|unstable)\//;

const fromBase64 = (text) => Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
function verifyWithNoble(publicKey, text, signature) {
  try {
    return ed25519.verify(fromBase64(signature), utf8(text), fromBase64(publicKey));
  } catch {
    return false;
  }
}

/** A homeserver in memory that follows Synapse wherever encryption depends on it. It runs on any runtime. */
export class Homeserver {
  /** Plain data, laid out in state.mjs. */
  state = emptyState();
  /** Names of servers that are down: key queries and claims for their users come back under `failures`. */
  unreachable = new Set();
  #waiting = new Set();

  constructor({ now = Date.now, verify = verifyWithNoble } = {}) {
    Object.assign(this, { now, verify });
  }

  /**
   * Adds the device unless it exists, and returns its transport, `request({ method, path, body })`. That rejects with
   * an error that has `status`, `errcode` and `body`. `signal` ends a sync that is waiting.
   */
  login(userId, deviceId, signal) {
    addDevice(this.state, userId, deviceId);
    this.#wake();
    return async (request) => overTheWire(await this.#handle(userId, deviceId, signal, request));
  }

  logout(userId, deviceId) {
    removeDevice(this.state, userId, deviceId);
    this.#wake();
  }

  /** What the server holds for a user, to read or to tamper with. */
  user(userId) {
    return userOf(this.state, userId);
  }

  /** What the server holds for a device: `keys`, `oneTimeKeys`, `fallbackKey` and `inbox`. */
  device(userId, deviceId) {
    return deviceOf(this.state, userId, deviceId);
  }

  /** Puts any event in a device's inbox, as a hostile server can. */
  deliver(userId, deviceId, event) {
    deliver(this.state, userId, deviceId, overTheWire(event));
    this.#wake();
  }

  /** Tells those who share a room with the user that the user's keys have changed. */
  announceKeyChange(userId) {
    noteKeyChange(this.state, userId);
    this.#wake();
  }

  #handle(userId, deviceId, signal, { method, path, body }) {
    const { state } = this;
    const device = deviceOf(state, userId, deviceId) ?? refuse(401, "M_UNKNOWN_TOKEN", "Invalid access token passed.");
    const [pathname, search] = path.split("?");
    const route = `${method} ${pathname.replace(PREFIX, "")}`;
    const { pattern, handle } =
      ROUTES.find(({ pattern }) => pattern.test(route)) ?? refuse(404, "M_UNRECOGNIZED", `No such endpoint: ${route}`);
    if (device.transactions.has(route)) return device.transactions.get(route);

    const call = {
      server: this,
      state,
      userId,
      deviceId,
      user: userOf(state, userId),
      device,
      body: overTheWire(body),
      query: search ? Object.fromEntries(new URLSearchParams(search)) : {},
      nextChange: (timeout) => this.#nextChange(timeout, signal),
    };
    const before = state.position;
    const reply = handle(call, ...pattern.exec(route).slice(1).map(decodeURIComponent));
    if (/^PUT (sendToDevice|rooms\/[^/]+\/send)\//.test(route)) device.transactions.set(route, reply);
    if (state.position !== before) this.#wake();
    return reply;
  }

  /** Resolves to whether something changed within `timeout` real milliseconds. */
  #nextChange(timeout, signal) {
    signal?.throwIfAborted();
    return new Promise((resolve, reject) => {
      const settle = (changed) => {
        clearTimeout(timer);
        this.#waiting.delete(settle);
        signal?.removeEventListener("abort", settle);
        if (signal?.aborted) reject(signal.reason);
        else resolve(changed);
      };
      const timer = setTimeout(settle, timeout, false);
      signal?.addEventListener("abort", settle);
      this.#waiting.add(settle);
    });
  }

  #wake() {
    for (const settle of [...this.#waiting]) settle(true);
  }
}
