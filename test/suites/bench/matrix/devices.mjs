// Other people's devices, and what they send. They live on Node, wherever the client that is measured runs.
import { Account, OutboundGroupSession } from "olm-ts";
import { signJson } from "olm-ts/matrix";
import { MEGOLM, OLM, ROOM, SELF } from "./names.mjs";

async function newDevice(userId, deviceId) {
  const account = Account.create();
  const sign = (object) => signJson(object, account, userId, `ed25519:${deviceId}`);
  const keys = Object.entries(account.identityKeys).map(([algorithm, key]) => [`${algorithm}:${deviceId}`, key]);
  const algorithms = [OLM, MEGOLM];
  const [[id, key]] = Object.entries(account.generateOneTimeKeys(1).created);
  return {
    userId,
    deviceId,
    account,
    keys: await sign({ user_id: userId, device_id: deviceId, algorithms, keys: Object.fromEntries(keys) }),
    oneTimeKeys: { [`signed_curve25519:${id}`]: await sign({ key }) },
  };
}

/** `count` devices, two for each user, and the `directory` of what they have published. */
export async function newDevices(count) {
  const [devices, directory] = [[], {}];
  for (let i = 0; i < count; i++) {
    const device = await newDevice(`@user${i >> 1}:example.org`, i % 2 === 0 ? "LAPTOP" : "PHONE");
    devices.push(device);
    (directory[device.userId] ??= {})[device.deviceId] = { keys: device.keys, oneTimeKeys: device.oneTimeKeys };
  }
  return { devices, directory };
}

/** A new Megolm session of `sender`, and the event that carries its key in a new Olm session with `recipient`. */
export function newRoomKey({ userId, account, keys }, recipient) {
  const session = OutboundGroupSession.create();
  const payload = {
    type: "m.room_key",
    content: { algorithm: MEGOLM, room_id: ROOM, session_id: session.id, session_key: session.sessionKey() },
    sender: userId,
    sender_device_keys: keys,
    keys: { ed25519: account.identityKeys.ed25519 },
    recipient: SELF,
    recipient_keys: { ed25519: recipient.ed25519 },
  };
  const message = account
    .createOutboundSession(recipient.curve25519, recipient.fallbackKey)
    .encrypt(JSON.stringify(payload));
  const ciphertext = { [recipient.curve25519]: message };
  const content = { algorithm: OLM, sender_key: account.identityKeys.curve25519, ciphertext };
  return { session, event: { type: "m.room.encrypted", sender: userId, content } };
}

export function roomMessage({ userId, deviceId, account }, session, number) {
  const message = { msgtype: "m.text", body: `Message ${number} `.padEnd(200, ".") };
  const content = {
    algorithm: MEGOLM,
    device_id: deviceId,
    sender_key: account.identityKeys.curve25519,
    session_id: session.id,
    ciphertext: session.encrypt(JSON.stringify({ type: "m.room.message", room_id: ROOM, content: message })),
  };
  const event = { type: "m.room.encrypted", room_id: ROOM, sender: userId, content };
  return { ...event, event_id: `$${number}`, origin_server_ts: number };
}
