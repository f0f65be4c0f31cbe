// What a homeserver or another device can send: syncs, events behind valid encryption, and replies behind valid
// signatures.
import assert from "node:assert/strict";
import { OutboundGroupSession } from "olm-ts";
import { attemptAsync } from "../checks.mjs";
import { jsonCase, stringify } from "../input.mjs";
import * as world from "../world.mjs";

const { ALICE, BOB, CAROL, MESSAGE, REPLIES, ROOM, payloadOf, roomEvent, say, toDevice, withAlice } = world;

const payloads = [world.roomKeyPayload(OutboundGroupSession.create()), payloadOf("org.example.test", { a: [1] })];
payloads.push(payloadOf("m.dummy", {}));
const honest = toDevice(JSON.stringify(payloads[1]), "new");
const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** Signs `parent[name]` afresh, if it can be signed. */
async function resign(parent, name, sign) {
  if (isObject(parent?.[name])) parent[name] = (await attemptAsync(() => sign(parent[name]))) ?? parent[name];
}

const keysIn = (store) => Promise.all(["account", "olm/", "key/"].map((prefix) => store.list(prefix, { limit: 100 })));

/** An event is refused whole, spoils no other, and is safe to hand over again. */
async function receive(text) {
  const event = toDevice(text);
  await withAlice({}, async ({ matrix, store }) => {
    const before = await keysIn(store);
    const { failures } = await matrix.receiveSync({ to_device: { events: [event] } });
    if (failures.length > 0) assert.deepEqual(await keysIn(store), before, "An event that was refused changed keys");
    else assert.deepEqual([JSON.parse(text).sender, JSON.parse(text).recipient], [BOB, ALICE]);
    const again = await matrix.receiveSync({ to_device: { events: [event, honest] } });
    assert.equal(again.failures.length, failures.length);
    assert.equal(again.events.at(-1).type, "org.example.test");
  });
}

const read = (event) =>
  withAlice({}, async ({ matrix, step }) => {
    const result = await step(() => matrix.decryptRoomEvent(ROOM, event));
    if (result) assert.equal(event.sender, BOB, "An event decrypted under another sender");
  });

/** Whatever a reply held, the store must still open and work once the server is honest again. */
async function survive(replies, use) {
  await withAlice({ replies }, async ({ matrix }) => {
    await use(matrix);
    for (const endpoint of Object.keys(replies)) delete replies[endpoint];
    await matrix.receiveSync({ device_lists: { changed: [BOB, CAROL] } });
    await say(matrix, [BOB, CAROL]);
  });
}

const sync = {
  to_device: {
    events: [toDevice(JSON.stringify(payloads[0])), honest, { type: "m.room_key", sender: BOB, content: {} }],
  },
  device_lists: { changed: [BOB], left: [CAROL] },
  device_one_time_keys_count: { signed_curve25519: 49 },
  device_unused_fallback_key_types: ["signed_curve25519"],
};

const roomKeys = [];
await withAlice({}, async ({ device }) => {
  for await (const key of device.exportRoomKeys()) roomKeys.push(key);
});

export const cases = {
  sync: jsonCase([sync], (changed) =>
    withAlice({}, async ({ matrix }) => {
      if (isObject(changed)) await matrix.receiveSync(changed);
      await matrix.flush();
    }),
  ),
  "Olm payload": jsonCase(payloads, async (payload) => {
    await resign(payload, "sender_device_keys", world.signAsBob);
    await receive(stringify(payload));
  }),
  "Olm payload as text": { seeds: payloads.map(stringify), run: (bytes) => receive(bytes.toString()) },
  "room event": jsonCase([roomEvent(stringify(MESSAGE)), world.seenEvent], read),
  "Megolm payload": jsonCase([MESSAGE], (payload) => read(roomEvent(stringify(payload)))),
  "keys/query": jsonCase([REPLIES.query], async (query) => {
    await resign(query?.device_keys?.[BOB], "DEVICE", world.signAsBob);
    await resign(query?.device_keys?.[CAROL], "DEVICE", world.signAsCarol);
    await survive({ query }, async (matrix) => {
      await attemptAsync(() => matrix.receiveSync({ device_lists: { changed: [ALICE, BOB] } }));
      const devices = (await attemptAsync(() => matrix.getDevices([BOB, CAROL]))) ?? [];
      const bob = devices.find(({ userId, deviceId }) => userId === BOB && deviceId === "DEVICE");
      if (bob) assert.equal(bob.curve25519, world.bobsKey, "A known device's key was replaced");
      await attemptAsync(() => say(matrix, [BOB, CAROL]));
    });
  }),
  "keys/claim": jsonCase([REPLIES.claim], async (claim) => {
    const keys = claim?.one_time_keys?.[CAROL]?.DEVICE;
    if (isObject(keys)) for (const id of Object.keys(keys)) await resign(keys, id, world.signAsCarol);
    await survive({ claim }, (matrix) => attemptAsync(() => say(matrix, [BOB, CAROL])));
  }),
  "keys/upload and room state": jsonCase([{ upload: REPLIES.upload, encryption: world.ENCRYPTION }], (data) =>
    survive({ upload: data?.upload }, async (matrix) => {
      await matrix.receiveSync({});
      await attemptAsync(() => matrix.flush());
      await attemptAsync(() => say(matrix, [BOB], data?.encryption));
    }),
  ),
  "imported room keys": jsonCase([roomKeys], (keys) =>
    withAlice({}, async ({ device, matrix, step }) => {
      await step(() => device.importRoomKeys(keys));
      for await (const key of device.exportRoomKeys()) assert.equal(typeof key.session_key, "string");
      assert.equal((await matrix.decryptRoomEvent(ROOM, world.seenEvent)).origin, "direct");
    }),
  ),
};
