// Sharing a room key with 1,000 new devices, beside @matrix-org/matrix-sdk-crypto-wasm.
import assert from "node:assert";
import { Account } from "olm-ts";
import { OlmDevice } from "olm-ts/device";
import { MatrixCrypto, signJson } from "olm-ts/matrix";
import { RustClient } from "../../support/rust-sdk/rust-client.mjs";
import { duration, interleave, median, now, table } from "../../support/measure.mjs";

const USERS = 500;
const DEVICE_IDS = ["LAPTOP", "PHONE"];
const SENDER = "@sender:example.org";
const ROOM = "!large:example.org";
const MEGOLM = "m.megolm.v1.aes-sha2";
const ROUNDS = { rounds: 5, warmUp: 1 };
const members = Array.from({ length: USERS }, (_, i) => `@user${i}:example.org`);
const message = { msgtype: "m.text", body: "hello" };

async function newDevice(userId, deviceId) {
  const account = Account.create();
  const sign = (object) => signJson(object, account, userId, `ed25519:${deviceId}`);
  const keys = Object.entries(account.identityKeys).map(([algorithm, key]) => [`${algorithm}:${deviceId}`, key]);
  const algorithms = ["m.olm.v1.curve25519-aes-sha2", MEGOLM];
  const [[id, key]] = Object.entries(account.generateOneTimeKeys(1).created);
  return {
    account,
    keys: await sign({ user_id: userId, device_id: deviceId, algorithms, keys: Object.fromEntries(keys) }),
    oneTimeKeys: { [`signed_curve25519:${id}`]: await sign({ key }) },
  };
}

/** A homeserver that answers at once, so that a turn of the event loop is never owed to it. New keys each time. */
async function newRoom() {
  const devices = {};
  for (const userId of members) {
    devices[userId] = {};
    for (const deviceId of DEVICE_IDS) devices[userId][deviceId] = await newDevice(userId, deviceId);
  }
  const mapValues = (object, map) => Object.fromEntries(Object.entries(object).map(([k, v]) => [k, map(v, k)]));
  const answer = (asked, name) => mapValues(asked, (_, userId) => mapValues(devices[userId] ?? {}, (d) => d[name]));
  const delivered = [];

  async function request({ path, body }) {
    if (path.endsWith("keys/query")) return { device_keys: answer(body.device_keys, "keys") };
    if (path.endsWith("keys/claim")) return { one_time_keys: answer(body.one_time_keys, "oneTimeKeys") };
    if (path.endsWith("keys/upload")) return { one_time_key_counts: { signed_curve25519: 50 } };
    for (const [userId, contents] of Object.entries(body.messages)) {
      for (const [deviceId, content] of Object.entries(contents)) delivered.push([devices[userId][deviceId], content]);
    }
    return {};
  }

  function check({ session_id }) {
    assert.equal(delivered.length, USERS * DEVICE_IDS.length);
    const [{ account }, { ciphertext }] = delivered.at(-1);
    const { plaintext } = account.createInboundSession(ciphertext[account.identityKeys.curve25519]);
    assert.equal(JSON.parse(plaintext.text).content.session_id, session_id);
  }
  return { request, check };
}

const clients = {
  async ours(server) {
    // The other side converts each body and reply once, since it speaks JSON text.
    const request = async (call) => JSON.parse(JSON.stringify(await server(JSON.parse(JSON.stringify(call)))));
    const device = await OlmDevice.open({ pickleKey: crypto.getRandomValues(new Uint8Array(32)) });
    const client = await MatrixCrypto.open({ device, userId: SENDER, deviceId: "SENDER", request });
    await client.flush();
    const options = { members, encryption: { algorithm: MEGOLM } };
    return {
      learnDevices: () => client.getDevices([SENDER, ...members]),
      send: async () => (await client.encryptRoomEvent(ROOM, "m.room.message", message, options)).content,
      close: () => device.close(),
    };
  },
  async theirs(request) {
    const client = await RustClient.open(SENDER, "SENDER", request);
    return {
      learnDevices: () => client.track(members),
      send: () => client.shareAndEncrypt(ROOM, members, message),
      close: () => client.machine.close(),
    };
  },
};

/** Runs `work`, and adds to `stalls` the longest time for which the event loop did not turn. */
async function watchingEventLoop(stalls, work) {
  let [last, longest] = [now(), 0];
  const tick = () => ([last, longest] = [now(), Math.max(longest, now() - last)]);
  const timer = setInterval(tick, 1);
  const result = await work();
  clearInterval(timer);
  tick();
  stalls.push(longest);
  return result;
}

export default async function () {
  const [learning, stalls] = [
    { ours: [], theirs: [] },
    { ours: [], theirs: [] },
  ];
  const contender = (name) => async () => {
    const { request, check } = await newRoom();
    const client = await clients[name](request);
    const start = now();
    await client.learnDevices();
    learning[name].push(now() - start);
    return async () => {
      const content = await watchingEventLoop(stalls[name], client.send);
      return () => (check(content), client.close());
    };
  };
  const sharing = await interleave({ ours: contender("ours"), theirs: contender("theirs") }, ROUNDS);
  const medians = ({ ours, theirs }) => ({
    ours: median(ours.slice(ROUNDS.warmUp)),
    theirs: median(theirs.slice(ROUNDS.warmUp)),
  });
  const row = (label, { ours, theirs }) => [label, duration(ours), duration(theirs), (ours / theirs).toFixed(2)];

  return `${table(
    ["1,000 new devices", "olm-ts", "matrix-sdk-crypto-wasm", "Ratio"],
    row("Query and check their keys", medians(learning)),
    row("Share a room key with them", sharing),
    row("Longest hold on the event loop while sharing", medians(stalls)),
  )}

The devices belong to ${USERS} users, and have new keys in each round. Sharing covers claiming and checking a one-time
key, opening an Olm session and encrypting the room key for each, and then encrypting one event. Both run on Node with
memory stores, against a homeserver that answers at once. Each figure is the median of ${ROUNDS.rounds} interleaved rounds.`;
}
