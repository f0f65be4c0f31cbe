import { MemoryStore, OlmDevice } from "olm-ts/device";
import { MatrixCrypto, signJson } from "olm-ts/matrix";
import { MemoryHomeserver } from "../../../docs/examples/bot/memory-homeserver.mjs";

export const ROOM = "!room:test";
export const MEGOLM = "m.megolm.v1.aes-sha2";
export const OLM = "m.olm.v1.curve25519-aes-sha2";
export const HOUR = 3_600_000;
export const text = (body) => ({ msgtype: "m.text", body });

let eventCount = 0;
export const roomEvent = (sender, content) => ({
  type: "m.room.encrypted",
  sender,
  content,
  event_id: `$${++eventCount}`,
  origin_server_ts: eventCount,
});

/** One of our devices on a homeserver in memory. `intercept` stands between the two, as a faulty server would. */
export class Client {
  requests = [];
  intercept = (request, forward) => forward(request);

  static async open(server, userId, deviceId = "DEVICE", store = new MemoryStore()) {
    const client = Object.assign(new Client(), { userId, deviceId, store, forward: server.login(userId, deviceId) });
    await client.restart();
    await client.crypto.flush();
    return client;
  }

  request = async (request) => {
    this.requests.push(request);
    // Through text, as on a network: "__proto__" then arrives as an ordinary key.
    const response = await this.intercept(JSON.parse(JSON.stringify(request)), this.forward);
    return JSON.parse(JSON.stringify(response));
  };

  async restart() {
    this.device = await OlmDevice.open({ store: this.store, pickleKey: "a key for tests only, 32 bytes.." });
    const { device, userId, deviceId, request } = this;
    this.crypto = await MatrixCrypto.open({ device, userId, deviceId, request });
  }

  /** Passes the responses of one endpoint through `change`. */
  tamper(endpoint, change) {
    this.intercept = async (request, forward) => {
      const response = await forward(request);
      return request.path.includes(endpoint) ? ((await change(response, request)) ?? response) : response;
    };
  }

  /** Makes one endpoint throw, after or before the server has acted on the request. */
  fail(endpoint, { delivered = false } = {}) {
    this.intercept = async (request, forward) => {
      if (!request.path.includes(endpoint)) return forward(request);
      if (delivered) await forward(request);
      throw new Error("connection lost");
    };
  }

  heal() {
    this.intercept = (request, forward) => forward(request);
  }

  /** The bodies sent to an endpoint since the last call. */
  sent(endpoint) {
    const matching = this.requests.filter(({ path }) => path.includes(endpoint));
    this.requests = this.requests.filter((request) => !matching.includes(request));
    return matching.map(({ body }) => body);
  }

  async fetchSync() {
    const sync = await this.forward({ method: "GET", path: `/_matrix/client/v3/sync?since=${this.since ?? 0}` });
    this.since = sync.next_batch;
    return sync;
  }

  async sync() {
    return this.crypto.receiveSync(await this.fetchSync());
  }

  async say(body, members, options = {}) {
    const recipients = { members: members.map(({ userId }) => userId), encryption: { algorithm: MEGOLM }, ...options };
    const { content, skipped } = await this.crypto.encryptRoomEvent(ROOM, "m.room.message", text(body), recipients);
    this.skipped = skipped;
    return roomEvent(this.userId, content);
  }

  async read(event) {
    await this.sync();
    return this.crypto.decryptRoomEvent(ROOM, event);
  }

  sign(object) {
    return signJson(object, this.device, this.userId, `ed25519:${this.deviceId}`);
  }

  /** An Olm event for `to` with a payload of the test's making. */
  async olmEvent(to, changes) {
    const key = to.device.deviceCurve25519Key;
    if (!(await this.device.getSessionIdForDevice(key))) {
      const body = { one_time_keys: { [to.userId]: { [to.deviceId]: "signed_curve25519" } } };
      const claimed = await this.forward({ method: "POST", path: "/_matrix/client/v3/keys/claim", body });
      await this.device.createOutboundSession(key, Object.values(claimed.one_time_keys[to.userId][to.deviceId])[0].key);
    }
    const payload = {
      type: "org.example.test",
      content: {},
      sender: this.userId,
      keys: { ed25519: this.device.deviceEd25519Key },
      recipient: to.userId,
      recipient_keys: { ed25519: to.device.deviceEd25519Key },
    };
    const plaintext = typeof changes === "string" ? changes : JSON.stringify({ ...payload, ...changes });
    const message = await this.device.encryptMessage(key, await this.device.getSessionIdForDevice(key), plaintext);
    const content = { algorithm: OLM, sender_key: this.device.deviceCurve25519Key, ciphertext: { [key]: message } };
    return { type: "m.room.encrypted", sender: this.userId, content };
  }

  receive(...events) {
    return this.crypto.receiveSync({ to_device: { events } });
  }
}

/** A homeserver with a device for each name. */
export async function world(...names) {
  const server = new MemoryHomeserver();
  const clients = {};
  for (const name of names) clients[name] = await Client.open(server, `@${name}:test`);
  return { server, ...clients };
}

/** Everything in a store, to show that a refusal changed nothing. */
export async function contents(store) {
  return store.list("", { limit: 1000 });
}
