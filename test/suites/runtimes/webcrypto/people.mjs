// Clients on a homeserver in the page, which notes every request.
import { OlmDevice } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import { Homeserver } from "../../../support/homeserver/index.mjs";
import { RustClient } from "../../../support/rust-sdk/rust-client.mjs";

export const ROOM = "!room:example.org";
export const SHARED = { historyVisibility: "shared" };
export const idOf = (name) => `@${name}:example.org`;

export const openDevice = (options) =>
  OlmDevice.open({ ...options, pickleKey: crypto.getRandomValues(new Uint8Array(32)) });

export class Town {
  requests = [];
  // The server's own check of signatures would count as a call of noble.
  #server = new Homeserver({ verify: () => true });
  #files = [];
  #events = 0;
  #media = {
    upload: async (data) => `mxc://example.org/${this.#files.push(data) - 1}`,
    download: async (url) => this.#files[url.split("/").at(-1)],
  };

  #logIn(userId, deviceId) {
    const forward = this.#server.login(userId, deviceId);
    return (request) => {
      if (request.body) this.requests.push(JSON.stringify(request.body));
      return forward(request);
    };
  }

  #event(sender, content) {
    const number = ++this.#events;
    return {
      type: "m.room.encrypted",
      room_id: ROOM,
      sender,
      content,
      event_id: `$${number}`,
      origin_server_ts: number,
    };
  }

  /** Someone on `MatrixCrypto`. */
  async join(name, deviceId = "FIRST", options = {}) {
    const userId = idOf(name);
    const request = this.#logIn(userId, deviceId);
    const device = await openDevice();
    const client = await MatrixCrypto.open({ device, userId, deviceId, request, media: this.#media, ...options });
    await client.flush();
    let since = "";
    return {
      client,
      async sync() {
        const sync = await request({ method: "GET", path: `/_matrix/client/v3/sync?timeout=0${since}` });
        since = `&since=${sync.next_batch}`;
        await client.receiveSync(sync);
        await client.flush();
      },
      say: async (body, names) => {
        const room = { members: names.map(idOf), encryption: { algorithm: "m.megolm.v1.aes-sha2" }, ...SHARED };
        return this.#event(userId, (await client.encryptRoomEvent(ROOM, "m.room.message", { body }, room)).content);
      },
      read: async (event) => (await client.decryptRoomEvent(ROOM, event)).content.body,
    };
  }

  /** Someone on the drop-in, which the bundle has in the WebAssembly package's place. */
  async joinOnDropIn(name, deviceId = "FIRST") {
    const client = await RustClient.open(idOf(name), deviceId, this.#logIn(idOf(name), deviceId));
    return {
      client,
      sync: () => client.sync(),
      say: async (body, names) => {
        await client.track(names.map(idOf));
        return this.#event(client.userId, await client.shareAndEncrypt(ROOM, names.map(idOf), { body }));
      },
      read: async (event) => (await client.decrypt(ROOM, event)).content.body,
    };
  }
}
