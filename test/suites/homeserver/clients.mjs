// What the suites share: our client and the Rust SDK's on an account of Synapse, and encrypted rooms.
import { randomUUID } from "node:crypto";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import { httpTransport } from "../../../docs/examples/bot/http-transport.mjs";
import { RustClient } from "../../support/rust-sdk/rust-client.mjs";

export const API = "/_matrix/client/v3";
export const ENCRYPTION = { algorithm: "m.megolm.v1.aes-sha2" };
export const PICKLE_KEY = "a key for tests only";
export const text = (body) => ({ msgtype: "m.text", body });
export const roomPath = (...parts) => [API, "rooms", ...parts.map(encodeURIComponent)].join("/");

export async function createRoom(request, invite) {
  const encryption = { type: "m.room.encryption", state_key: "", content: ENCRYPTION };
  const body = { preset: "private_chat", invite, initial_state: [encryption] };
  return (await request({ method: "POST", path: `${API}/createRoom`, body })).room_id;
}

/** Sends encrypted content, and gives the event as the server holds it. */
export async function postEncrypted(request, roomId, body) {
  const { event_id } = await request({
    method: "PUT",
    path: roomPath(roomId, "send", "m.room.encrypted", randomUUID()),
    body,
  });
  return request({ method: "GET", path: roomPath(roomId, "event", event_id) });
}

export const openRust = (account) => RustClient.open(account.userId, account.deviceId, httpTransport(account));

/** A `MatrixCrypto` with a sync loop that the test turns by hand. */
export class Client {
  #since;
  warnings = [];

  /** `options` are those of `MatrixCrypto.open`, and `store`. */
  static async open(account, { store = new MemoryStore(), ...options } = {}) {
    const { userId, deviceId } = account;
    const client = Object.assign(new Client(), { account, userId, deviceId, store, request: httpTransport(account) });
    const device = (client.device = await OlmDevice.open({ store, pickleKey: PICKLE_KEY }));
    const onWarning = (warning) => client.warnings.push(warning);
    client.crypto = await MatrixCrypto.open({
      device,
      userId,
      deviceId,
      request: client.request,
      onWarning,
      ...options,
    });
    await client.crypto.flush();
    return client;
  }

  /** Gives what `receiveSync` did, and the server's `reply`. */
  async sync(timeout = 0) {
    const query = new URLSearchParams({ timeout, ...(this.#since && { since: this.#since }) });
    const reply = await this.request({ method: "GET", path: `${API}/sync?${query}` });
    const result = await this.crypto.receiveSync(reply);
    this.#since = reply.next_batch;
    await this.crypto.flush();
    return { ...result, reply };
  }

  async say(roomId, body, members, options) {
    const audience = { members, encryption: ENCRYPTION, ...options };
    const { content } = await this.crypto.encryptRoomEvent(roomId, "m.room.message", text(body), audience);
    return postEncrypted(this.request, roomId, content);
  }

  async read(roomId, event) {
    await this.sync();
    return this.crypto.decryptRoomEvent(roomId, event);
  }
}
