// MatrixCrypto and @matrix-org/matrix-sdk-crypto-wasm behind one interface, and a homeserver for them. Any runtime.
import { OlmDevice } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import { RustClient } from "../../../support/rust-sdk/rust-client.mjs";
import { MEGOLM, ROOM, SELF } from "./names.mjs";

const message = { msgtype: "m.text", body: "hello" };
const mapValues = (object, map) => Object.fromEntries(Object.entries(object).map(([k, v]) => [k, map(v, k)]));

/** It answers at once, so that a turn of the event loop is never owed to it. A sync holds 100 events, as on Synapse. */
export function newServer(directory) {
  const answer = (asked, name) => mapValues(asked, (_, userId) => mapValues(directory[userId] ?? {}, (d) => d[name]));
  const server = { uploaded: {}, inbox: [], delivered: [], request };
  let syncs = 0;

  async function request({ path, body }) {
    const counts = { signed_curve25519: 50 };
    if (path.endsWith("keys/query")) return { device_keys: answer(body.device_keys, "keys") };
    if (path.endsWith("keys/claim")) return { one_time_keys: answer(body.one_time_keys, "oneTimeKeys") };
    if (path.endsWith("keys/upload")) {
      server.uploaded.keys ??= body.device_keys?.keys;
      server.uploaded.fallbackKey ??= Object.values(body.fallback_keys ?? {})[0]?.key;
      return { one_time_key_counts: counts };
    }
    if (path.includes("/sync")) {
      return {
        next_batch: `${++syncs}`,
        to_device: { events: server.inbox.splice(0, 100) },
        device_one_time_keys_count: counts,
        device_unused_fallback_key_types: server.uploaded.fallbackKey ? ["signed_curve25519"] : [],
      };
    }
    for (const [userId, contents] of Object.entries(body.messages)) {
      for (const [deviceId, content] of Object.entries(contents)) server.delivered.push({ userId, deviceId, content });
    }
    return {};
  }
  return server;
}

export const clients = {
  async ours(server, members) {
    // The other side converts each body, reply and event once, since it speaks JSON text.
    const copy = (value) => JSON.parse(JSON.stringify(value));
    const request = async (call) => copy(await server(copy(call)));
    const device = await OlmDevice.open({ pickleKey: crypto.getRandomValues(new Uint8Array(32)) });
    const client = await MatrixCrypto.open({ device, userId: SELF, deviceId: "SELF", request });
    await client.flush();
    const options = { members, encryption: { algorithm: MEGOLM } };
    return {
      learnDevices: () => client.getDevices([SELF, ...members]),
      send: async () => (await client.encryptRoomEvent(ROOM, "m.room.message", message, options)).content,
      sync: async () => client.receiveSync(await request({ path: "/sync" })),
      decrypt: (event) => client.decryptRoomEvent(ROOM, copy(event)),
      close: () => device.close(),
    };
  },
  async theirs(request, members) {
    const client = await RustClient.open(SELF, "SELF", request);
    return {
      learnDevices: () => client.track(members),
      send: () => client.shareAndEncrypt(ROOM, members, message),
      sync: () => client.sync(),
      decrypt: (event) => client.decrypt(ROOM, event),
      close: () => client.machine.close(),
    };
  },
};
