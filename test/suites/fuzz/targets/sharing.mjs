// Secrets and room keys among one user's devices: what the server, a verified device and an unverified one can send.
import assert from "node:assert/strict";
import { InboundGroupSession, OutboundGroupSession } from "olm-ts";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { createCrossSigningKeys, MatrixCrypto } from "olm-ts/matrix";
import { dispatch } from "../../../../src/matrix/machine/olm/receiving/dispatch.js";
import { getUser } from "../../../../src/matrix/machine/devices/users.js";
import { keyRequests } from "../../../../src/matrix/machine/key-requests/subject.js";
import { owedOlmMessages } from "../../../../src/matrix/machine/olm/owed-messages.js";
import { openMachine } from "../../../../src/matrix/machine/open.js";
import { secretSharing } from "../../../../src/matrix/machine/secrets/subject.js";
import { getPrivateKeys, importPrivateKeys } from "../../../../src/matrix/machine/trust/private-keys.js";
import { Homeserver } from "../../../support/homeserver/index.mjs";
import { attemptAsync, KEY } from "../checks.mjs";
import { jsonCase } from "../input.mjs";

const [USER, ROOM, MEGOLM] = ["@alice:test", "!room:test", "m.megolm.v1.aes-sha2"];
const [server, keys] = [new Homeserver(), createCrossSigningKeys()];

async function logIn(deviceId) {
  const store = new MemoryStore();
  const [device, request] = [await OlmDevice.open({ store, pickleKey: KEY }), server.login(USER, deviceId)];
  const options = { device, userId: USER, deviceId, request, shareSecrets: true, keyRequests: true };
  const matrix = await MatrixCrypto.open(options);
  await matrix.flush();
  return { store, device, matrix };
}

// OURS holds one room key and the master key, and has asked for another room key and the other secrets.
await logIn("EVIL");
await (await logIn("GOOD")).matrix.crossSign(keys);
const { store, device, matrix } = await logIn("OURS");
await matrix.crossSign(keys, { keepSigningKeys: false });
const held = await matrix.encryptRoomEvent(
  ROOM,
  "m.room.message",
  {},
  { members: [], encryption: { algorithm: MEGOLM } },
);
const group = OutboundGroupSession.create();
const session_key = InboundGroupSession.fromSessionKey(group.sessionKey()).exportAt(0);
const content = { algorithm: MEGOLM, session_id: group.id, ciphertext: group.encrypt("{}") };
const event = { type: "m.room.encrypted", sender: USER, content, event_id: "$1", origin_server_ts: 1 };
await attemptAsync(() => matrix.decryptRoomEvent(ROOM, event));
await matrix.crossSigning.requestSecrets();

const subjects = [secretSharing, keyRequests({ asks: true, answers: true })];
const machine = await openMachine(device, { userId: USER, deviceId: "OURS", policy: {}, subjects });
await machine.database.transact((tx) =>
  importPrivateKeys(machine, tx, { "m.cross_signing.master": keys["m.cross_signing.master"] }),
);
const records = new Map((await store.list("", { limit: 1000 })).map(({ key, value }) => [key, value]));

const asked = server.device(USER, "GOOD").inbox.flatMap(({ event }) => (event.content.name ? event.content : []));
const request = { action: "request", requesting_device_id: "GOOD", request_id: "1" };
const body = { algorithm: MEGOLM, room_id: ROOM, session_id: held.content.session_id };
const claims = { sender_key: group.id, sender_claimed_ed25519_key: group.id };
const contents = [
  ...asked.map(({ name, request_id }) => ["m.secret.send", { request_id, secret: keys[name] ?? group.id }]),
  ["io.element.msc4385.secret.push", { name: "m.megolm_backup.v1", secret: group.id }],
  [
    "m.forwarded_room_key",
    { ...body, ...claims, session_id: group.id, session_key, forwarding_curve25519_key_chain: [group.id] },
  ],
  ["m.secret.request", { ...request, name: "m.cross_signing.master" }],
  ["m.room_key_request", { ...request, body }],
  ["m.room_key_request", { ...request, action: "request_cancellation" }],
];
const documents = contents.flatMap(([type, content]) => [
  { type, content, from: "GOOD" },
  { type, content, from: undefined },
  { type, content: { ...content, requesting_device_id: "EVIL" }, from: "EVIL" },
]);

const KEPT = /^(key\/|json\/matrix-(cross-signing-keys|secret-inbox|owed\/olm-message))/;

/** Only the content is edited, and handed over as if it had passed Olm's checks, which the `events` target covers. */
async function receive({ type, from }, content) {
  const copy = new MemoryStore();
  await copy.commit({ conditions: new Map(), writes: records });
  const opened = await OlmDevice.open({ store: copy, pickleKey: KEY });
  const ours = await openMachine(opened, { ...machine.self, policy: {}, subjects });
  const kept = async () => (await copy.list("", { limit: 1000 })).filter(({ key }) => KEPT.test(key));
  const before = await kept();
  const verdict = await ours.database.transact(async (tx) => {
    const user = await getUser(ours, tx, USER);
    const olm = from && { user, device: user.devices.find(({ deviceId }) => deviceId === from) };
    return dispatch(ours, tx, { type, content, sender: USER, olm });
  });
  assert(verdict, "An event was left to the application");
  if (verdict !== true || from === "EVIL" || (!from && !type.endsWith("request"))) {
    assert.deepEqual(await kept(), before, "An event that had to be refused stored or sent a key");
  }
  for (const { data } of await owedOlmMessages.list(ours)) assert.equal(data.deviceId, "GOOD", "A key went astray");
  const secrets = await ours.database.transact((tx) => getPrivateKeys(ours, tx));
  assert("m.cross_signing.master" in secrets, "The master key was lost");
  await opened.close();
  return verdict;
}

for (const { content, ...origin } of documents.filter(({ from }) => from === "GOOD")) {
  assert.equal(await receive(origin, content), true, `The seed of ${origin.type} is refused`);
}

export const cases = {
  event: jsonCase(documents, async (changed, original) => {
    const content = changed?.content;
    if (typeof content === "object" && content !== null && !Array.isArray(content)) await receive(original, content);
  }),
};
