// What an inviter or a server can put in a key bundle, its offer, and a dehydrated device's data and events.
import assert from "node:assert/strict";
import { Account, dehydrateAccount, InboundGroupSession, OutboundGroupSession } from "olm-ts";
import { encryptAttachment } from "olm-ts/matrix";
import { openDeviceData, readEventsPage } from "../../../../src/matrix/formats/dehydrated-device.js";
import { readBundleFile } from "../../../../src/matrix/formats/key-bundle.js";
import { Rehydration } from "../../../../src/matrix/machine/dehydration/rehydrate.js";
import { importBundle } from "../../../../src/matrix/machine/history/receive.js";
import { buildBundle } from "../../../../src/matrix/machine/history/send.js";
import { openMachine } from "../../../../src/matrix/machine/open.js";
import { identityKeysOf } from "../../../../src/olm/account-keys.js";
import { attempt, attemptAsync } from "../checks.mjs";
import { jsonCase, stringify } from "../input.mjs";
import { ALICE, CAROL, REPLIES, ROOM, withAlice } from "../world.mjs";

const KEY = new Uint8Array(32).fill(1);
const MEGOLM = "m.megolm.v1.aes-sha2";
const machineOn = (device) => openMachine(device, { userId: ALICE, deviceId: "DEVICE", policy: {}, subjects: [] });

async function keysOf(device) {
  const keys = [];
  for await (const key of device.exportRoomKeys()) keys.push(key);
  return keys;
}

const group = OutboundGroupSession.create();
const { keys: carolsKeys } = REPLIES.query.device_keys[CAROL].DEVICE;
const [ed25519, curve25519] = [carolsKeys["ed25519:DEVICE"], carolsKeys["curve25519:DEVICE"]];
const ids = { algorithm: MEGOLM, room_id: ROOM, session_id: group.id, sender_key: curve25519 };
const session_key = InboundGroupSession.fromSessionKey(group.sessionKey()).exportAt();
const bundle = {
  room_keys: [{ ...ids, session_key, sender_claimed_keys: { ed25519 } }],
  withheld: [{ ...ids, session_id: ed25519, code: "m.history_not_shared" }],
};

/** A bundle adds keys to its own room or does nothing, and what it leaves in the store can be shared again. */
const receiveBundle = (edited) =>
  withAlice({}, async ({ device, matrix, step }) => {
    await matrix.getDevices([CAROL]);
    const [machine, before] = [await machineOn(device), await keysOf(device)];
    const { data, info } = await encryptAttachment(Buffer.from(stringify(edited) ?? ""));
    const offer = { roomId: ROOM, sender: CAROL, curve25519, ed25519, url: "mxc://test/0", info };
    const result = await step(() => importBundle(machine, offer, data));
    if (stringify(edited) === stringify(bundle)) assert.deepEqual([result.keys, result.refused], [1, 0]);
    const after = await keysOf(device);
    assert(
      after.every(({ room_id }) => room_id === ROOM),
      "A bundle planted a key in another room",
    );
    assert(after.length - before.length <= (result?.keys ?? 0), "A key was stored that was not reported");
    await buildBundle(machine, ROOM);
  });

const file = { ...(await encryptAttachment(KEY)).info, url: "mxc://example.org:8448/a_B-9" };

function readFile(edited) {
  const read = attempt(() => readBundleFile(edited));
  if (!read) return;
  const path = read.url.replace("mxc://", "/download/");
  assert.equal(new URL(path, "https://example.org").pathname, path, "An address leads out of the media repository");
  assert.equal(path.split("/").length, 4);
  assert(JSON.stringify(read).length < 1000, "An offer's size is not bounded");
  assert.deepEqual(readBundleFile({ ...read.info, url: read.url }), read);
}

const [dehydrated, sender] = [Account.create(), Account.create()];
dehydrated.generateFallbackKey();
const deviceId = dehydrated.identityKeys.curve25519;
const deviceData = dehydrateAccount(dehydrated, KEY);
const payload = {
  type: "m.room_key",
  content: { algorithm: MEGOLM, room_id: ROOM, session_id: group.id, session_key: group.sessionKey() },
  sender: "@dave:test",
  keys: { ed25519: sender.identityKeys.ed25519 },
  recipient: ALICE,
  recipient_keys: { ed25519: dehydrated.identityKeys.ed25519 },
};

function eventOf(text) {
  const ciphertext = { [deviceId]: sender.createOutboundSession(deviceId, dehydrated.fallbackKey.key).encrypt(text) };
  const content = { algorithm: "m.olm.v1.curve25519-aes-sha2", sender_key: sender.identityKeys.curve25519, ciphertext };
  return { type: "m.room.encrypted", sender: payload.sender, content };
}

const page = { events: [eventOf(JSON.stringify(payload))], next_batch: "d1" };

/** No event makes the page fail, and only those that are reported leave a key. */
async function rehydrate(reply, isHonest) {
  const events = attempt(() => readEventsPage(reply))?.events ?? [];
  await withAlice({}, async ({ device }) => {
    const before = await keysOf(device);
    const rehydration = await Rehydration.open(await machineOn(device), KEY, deviceId, deviceData);
    const { roomKeys } = await rehydration.receive(events);
    const added = (await keysOf(device)).length - before.length;
    assert(added <= roomKeys.length, "An event that was refused left a key");
    if (isHonest) assert.equal(added, 1);
  });
}

async function openData(edited) {
  const account = await attemptAsync(() => openDeviceData(edited, deviceId, KEY));
  if (account)
    assert.deepEqual(identityKeysOf(account), dehydrated.identityKeys, "Altered data opened as another device");
}

const isSame = (a, b) => stringify(a) === stringify(b);

export const cases = {
  bundle: jsonCase([bundle], receiveBundle),
  file: jsonCase([file], readFile),
  "device data": jsonCase([deviceData, { ...deviceData, algorithm: "org.matrix.msc3814.v1.olm" }], openData),
  page: jsonCase([page], (edited) => rehydrate(edited, isSame(edited, page))),
  payload: jsonCase([payload], (edited) =>
    rehydrate({ events: [eventOf(stringify(edited) ?? "")] }, isSame(edited, payload)),
  ),
};
