// Alice, whose device the fuzzer attacks, in a room with Bob and Carol. Every input gets a fresh copy of her store.
import assert from "node:assert/strict";
import { Account, OutboundGroupSession, Session } from "olm-ts";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { createCrossSigningKeys, MatrixCrypto, signJson } from "olm-ts/matrix";
import { MemoryHomeserver } from "../../../docs/examples/bot/memory-homeserver.mjs";
import { attemptAsync, KEY } from "./checks.mjs";

export const [ALICE, BOB, CAROL, ROOM] = ["@alice:test", "@bob:test", "@carol:test", "!room:test"];
const [OLM, MEGOLM] = ["m.olm.v1.curve25519-aes-sha2", "m.megolm.v1.aes-sha2"];
export const ENCRYPTION = { algorithm: MEGOLM, rotation_period_msgs: 100, rotation_period_ms: 1000 };

const server = new MemoryHomeserver();
const post = (request, endpoint, body) =>
  request({ method: "POST", path: `/_matrix/client/v3/keys/${endpoint}`, body });

async function open(userId, store, request) {
  const device = await OlmDevice.open({ store, pickleKey: KEY });
  return { device, matrix: await MatrixCrypto.open({ device, userId, deviceId: "DEVICE", request }) };
}

async function join(userId) {
  const [store, request] = [new MemoryStore(), server.login(userId, "DEVICE")];
  const client = await open(userId, store, request);
  await client.matrix.crossSign(createCrossSigningKeys());
  return { store, request, ...client };
}

const [alice, carol] = [await join(ALICE), await join(CAROL)];

// Bob has the bare protocol objects, so that he can encrypt and sign anything.
const bob = Account.create();
export const bobsKey = bob.identityKeys.curve25519;
export const signAsBob = (object) => signJson(object, bob, BOB, "ed25519:DEVICE");
export const signAsCarol = (object) => signJson(object, carol.device, CAROL, "ed25519:DEVICE");
const bobsDevice = await signAsBob({
  user_id: BOB,
  device_id: "DEVICE",
  algorithms: [OLM, MEGOLM],
  keys: { "curve25519:DEVICE": bobsKey, "ed25519:DEVICE": bob.identityKeys.ed25519 },
});
await post(server.login(BOB, "DEVICE"), "upload", { device_keys: bobsDevice });

const claim = (userId) =>
  post(alice.request, "claim", { one_time_keys: { [userId]: { DEVICE: "signed_curve25519" } } });
const alicesKey = alice.device.deviceCurve25519Key;
const sessionOn = (key) => bob.createOutboundSession(alicesKey, key).pickle(KEY);
const oneTimeKey = async () => Object.values((await claim(ALICE)).one_time_keys[ALICE].DEVICE)[0].key;

/** Honest replies, by the endpoint. */
export const REPLIES = {
  query: await post(alice.request, "query", { device_keys: { [ALICE]: [], [BOB]: [], [CAROL]: [] } }),
  claim: await claim(CAROL),
  upload: { one_time_key_counts: { signed_curve25519: 49 } },
};

export const payloadOf = (type, content) => ({
  type,
  content,
  sender: BOB,
  keys: { ed25519: bob.identityKeys.ed25519 },
  recipient: ALICE,
  recipient_keys: { ed25519: alice.device.deviceEd25519Key },
  sender_device_keys: bobsDevice,
});

export const roomKeyPayload = (group) =>
  payloadOf("m.room_key", { algorithm: MEGOLM, room_id: ROOM, session_id: group.id, session_key: group.sessionKey() });

const olmEvent = (session, text) => ({
  type: "m.room.encrypted",
  sender: BOB,
  content: { algorithm: OLM, sender_key: bobsKey, ciphertext: { [alicesKey]: session.encrypt(text) } },
});

const group = OutboundGroupSession.create();
const session = Session.fromPickle(sessionOn(await oneTimeKey()), KEY);
const first = [roomKeyPayload(group), payloadOf("org.example.test", { a: 1 })];
export const firstSync = { to_device: { events: first.map((payload) => olmEvent(session, JSON.stringify(payload))) } };
const pickles = { known: session.pickle(KEY), new: sessionOn(await oneTimeKey()), group: group.pickle(KEY) };

/** Bob's next Olm event, on the session that Alice knows or on a new one. */
export const toDevice = (text, which = "known") => olmEvent(Session.fromPickle(pickles[which], KEY), text);

export const MESSAGE = { type: "m.room.message", room_id: ROOM, content: { body: "hello", "m.relates_to": { a: 1 } } };

export function roomEvent(text, session = OutboundGroupSession.fromPickle(pickles.group, KEY)) {
  const content = { algorithm: MEGOLM, session_id: group.id, ciphertext: session.encrypt(text), "m.relates_to": {} };
  return { type: "m.room.encrypted", room_id: ROOM, sender: BOB, event_id: "$1", origin_server_ts: 1, content };
}

/** One that Alice has read. */
export const seenEvent = roomEvent(JSON.stringify(MESSAGE), group);
pickles.group = group.pickle(KEY);

export const say = (matrix, members, encryption = ENCRYPTION) =>
  matrix.encryptRoomEvent(ROOM, "m.room.message", { body: "hi" }, { members, encryption });

assert.deepEqual((await alice.matrix.receiveSync(firstSync)).failures, []);
await alice.matrix.decryptRoomEvent(ROOM, seenEvent);
export const outboundId = (await say(alice.matrix, [BOB])).content.session_id;

export const alicesRecords = new Map(
  (await alice.store.list("", { limit: 1000 })).map(({ key, value }) => [key, value]),
);

class CountingStore extends MemoryStore {
  commits = 0;

  commit(commit) {
    this.commits++;
    return super.commit(commit);
  }
}

/**
 * Lends `use` a copy of Alice, with some `records` and `replies` replaced, if she opens. Its `step` runs a call that
 * must commit nothing if it is refused.
 */
export async function withAlice({ records = [], replies = {} }, use) {
  const store = new CountingStore();
  await store.commit({ conditions: new Map(), writes: new Map([...alicesRecords, ...records]) });
  const request = async ({ path }) => {
    const endpoint = path.split("/").at(-1);
    return endpoint in replies ? replies[endpoint] : (REPLIES[endpoint] ?? {});
  };
  const step = async (work) => {
    const before = store.commits;
    const result = await attemptAsync(async () => ({ value: await work() }));
    if (!result) assert.equal(store.commits, before, "A call that was refused changed the store");
    return result?.value;
  };
  const client = await step(() => open(ALICE, store, request));
  if (!client) return;
  try {
    await use({ ...client, store, step });
  } finally {
    await client.device.close();
  }
}
