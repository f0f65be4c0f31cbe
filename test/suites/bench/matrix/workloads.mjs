// A workload takes `step(name, ...parameters)`, which calls steps.mjs in some runtime, the client's name, and a size.
// It makes new keys each time, so that no cache helps, checks the client's work, and gives milliseconds by row.
import assert from "node:assert/strict";
import { newDevices, newRoomKey, roomMessage } from "./devices.mjs";

/** Has `count` known devices send a room key each, and then checks `each` messages in every `stride`th session. */
async function receive(step, name, { count, each, stride }) {
  const { devices, directory } = await newDevices(count);
  const { keys } = await step("open", name, directory);
  const roomKeys = devices.map((device) => newRoomKey(device, keys));
  const takeIn = await step(
    "takeIn",
    roomKeys.map(({ event }) => event),
  );
  const events = [];
  for (let sender = stride - 1; sender < count; sender += stride) {
    for (let i = 0; i < each; i++) events.push(roomMessage(devices[sender], roomKeys[sender].session, events.length));
  }
  const read = await step("read", events);
  assert.deepEqual(
    read.result.map((body) => Number(body.split(" ")[1])),
    [...events.keys()],
  );
  return { takeIn: takeIn.time, read: read.time };
}

export const workloads = {
  async share(step, name, count) {
    const { devices, directory } = await newDevices(count);
    const query = await step("open", name, directory);
    const { time, hold, sessionId, last, count: delivered } = await step("share");
    assert.equal(delivered, count);
    const { account } = devices.find(({ userId, deviceId }) => userId === last.userId && deviceId === last.deviceId);
    const { plaintext } = account.createInboundSession(last.content.ciphertext[account.identityKeys.curve25519]);
    assert.equal(JSON.parse(plaintext.text).content.session_id, sessionId);
    return {
      "Query and check the keys of 1,000 new devices": query.time,
      "Share a room key with them": time,
      "Longest hold on the event loop while sharing": hold,
    };
  },

  async history(step, name, count) {
    const { read } = await receive(step, name, { count: count / 100, each: 100, stride: 1 });
    return { "Read 1,000 messages of history": read };
  },

  async intake(step, name, count) {
    const { takeIn } = await receive(step, name, { count, each: 1, stride: 20 });
    return { "Take in 1,000 Olm messages that each begin a session": takeIn };
  },
};
