import { InboundGroupSession } from "olm-ts";
import { createCrossSigningKeys, encryptAttachment } from "olm-ts/matrix";
import { Homeserver } from "../../../../support/homeserver/index.mjs";
import { looseKey, newKey, Peer } from "../support.js";
import { MEGOLM, ROOM } from "../../../../support/matrix/accounts.js";

export const SHARED = { historyVisibility: "shared" };

/** A media repository that notes what is asked of it. */
export class Repository {
  files = new Map();
  downloads = [];

  upload = async (data) => {
    const url = `mxc://test/${this.files.size}`;
    this.files.set(url, data);
    return url;
  };

  download = async (url) => {
    this.downloads.push(url);
    const file = this.files.get(url);
    if (!file) throw new Error("no such file");
    return file;
  };
}

/** A cross-signed device for each name. `login` adds another, which is not signed. */
export async function signedWorld(names, options = {}) {
  const [server, media] = [new Homeserver(), new Repository()];
  const login = (name, deviceId, more) => Peer.open(server, `@${name}:test`, { deviceId, media, ...options, ...more });
  const world = { server, media, login };
  for (const name of names) {
    const peer = (world[name] = await login(name, "DEVICE"));
    peer.keys = createCrossSigningKeys();
    await peer.crypto.crossSign(peer.keys, { keepSigningKeys: true });
  }
  return world;
}

export const replaceIdentity = (peer) =>
  peer.crypto.crossSign(createCrossSigningKeys(), { replace: true, auth: {}, keepSigningKeys: true });

/** A bundle's entry for a session outside any device, and events under it. */
export function bundledKey(changes = {}) {
  const { content, event } = looseKey();
  const entry = {
    algorithm: MEGOLM,
    room_id: ROOM,
    session_id: content.session_id,
    session_key: InboundGroupSession.fromSessionKey(content.session_key).exportAt(0),
    sender_key: newKey(),
    sender_claimed_keys: { ed25519: newKey() },
    ...changes,
  };
  return { entry, event, content };
}

/** Uploads any text or value as a bundle, and gives the content of the event that would announce it. */
export async function uploadBundle(media, bundle, roomId = ROOM) {
  const { data, info } = await encryptAttachment(
    Buffer.from(typeof bundle === "string" ? bundle : JSON.stringify(bundle)),
  );
  return { room_id: roomId, file: { ...info, url: await media.upload(data) } };
}

/** Gives the result of the sync that brings the offer. */
export async function offer(from, to, content, type = "m.room_key_bundle") {
  await from.crypto.sendToDevice([to], type, content);
  return to.sync();
}

export async function storedKeys({ device }) {
  const keys = [];
  for await (const key of device.exportRoomKeys()) keys.push(key);
  return keys;
}

export const countRecords = async ({ store }, kind) =>
  (await store.list(`json/matrix-${kind}/`, { limit: 1000 })).length;
