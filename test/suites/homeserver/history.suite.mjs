// History on invitation and dehydrated devices, with matrix-sdk-crypto-wasm in each role.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";
import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";
import { SecretStorageKey } from "olm-ts/matrix";
import { httpMedia, httpTransport } from "../../../docs/examples/bot/http-transport.mjs";
import { API, Client, createRoom, openRust, postEncrypted, roomPath, text } from "./clients.mjs";
import { login, register } from "../../support/synapse/synapse.mjs";

const { SYNAPSE_URL } = process.env;
const DEHYDRATED = "/_matrix/client/unstable/org.matrix.msc3814.v1/dehydrated_device";
const SECRET = "org.matrix.msc3814";
const user = ({ userId }) => new sdk.UserId(userId);
const logOut = ({ request }) => request({ method: "POST", path: `${API}/logout`, body: {} });
const open = (account) => Client.open(account, { media: httpMedia(httpTransport(account)) });

async function newClient(name) {
  const client = await open(await register(SYNAPSE_URL, name));
  return Object.assign(client, await client.crypto.setUpRecovery({ keepSigningKeys: true }));
}

async function newRust(name) {
  const rust = await openRust(await register(SYNAPSE_URL, name));
  await rust.bootstrapCrossSigning();
  await rustQueries(rust, rust);
  return rust;
}

const rustQueries = (rust, whom) => rust.send(rust.machine.queryKeysForUsers([user(whom)]));

async function rustSays(rust, roomId, body, members, visibility = sdk.HistoryVisibility.Shared) {
  const settings = Object.assign(new sdk.EncryptionSettings(), { historyVisibility: visibility });
  for (const member of members) await rustQueries(rust, member);
  const claim = await rust.machine.getMissingSessions(members.map(user));
  if (claim) await rust.send(claim);
  const requests = await rust.machine.shareRoomKey(new sdk.RoomId(roomId), members.map(user), settings);
  for (const outgoing of requests) await rust.send(outgoing);
  return postEncrypted(rust.request, roomId, await rust.encrypt(roomId, text(body)));
}

/** Gives the event as the invitee is shown it. */
async function joinAndFetch(inviter, invitee, roomId, { event_id }) {
  await inviter.request({ method: "POST", path: roomPath(roomId, "invite"), body: { user_id: invitee.userId } });
  await invitee.sync();
  await invitee.request({ method: "POST", path: roomPath(roomId, "join"), body: {} });
  return invitee.request({ method: "GET", path: roomPath(roomId, "event", event_id) });
}

async function rustShares(rust, roomId, invitee) {
  const bundle = await rust.machine.buildRoomKeyBundle(new sdk.RoomId(roomId));
  const url = await httpMedia(rust.request).upload(bundle.encryptedData);
  await rust.track([invitee.userId]);
  await rustQueries(rust, invitee);
  await rust.send(await rust.machine.getMissingSessions([user(invitee)]));
  const [info, strategy] = [bundle.mediaEncryptionInfo, sdk.CollectStrategy.identityBasedStrategy()];
  const requests = await rust.machine.shareRoomKeyBundleData(
    user(invitee),
    new sdk.RoomId(roomId),
    url,
    info,
    strategy,
  );
  for (const outgoing of requests) await rust.send(outgoing);
}

async function rustAccepts(rust, roomId, inviter) {
  await rustQueries(rust, inviter);
  const offer = await rust.machine.getReceivedRoomKeyBundleData(new sdk.RoomId(roomId), user(inviter));
  const download = await new Response(await httpMedia(rust.request).download(offer.url)).arrayBuffer();
  await rust.machine.receiveRoomKeyBundle(offer, new Uint8Array(download));
}

test("history passes from the Rust SDK to us, and on with our own to the Rust SDK", async () => {
  const [alice, bob, carol] = [await newRust("alice"), await newClient("bob"), await newRust("carol")];
  const roomId = await createRoom(alice.request, []);
  const unmarked = await rustSays(alice, roomId, "not for later", [], sdk.HistoryVisibility.Joined);
  const marked = await rustSays(alice, roomId, "from Alice", []);

  await rustShares(alice, roomId, bob);
  const shown = await joinAndFetch(alice, bob, roomId, marked);
  await assert.rejects(bob.crypto.decryptRoomEvent(roomId, shown), { code: "UNKNOWN_SESSION" });
  assert.equal(await bob.crypto.history.accept(roomId, alice.userId), 1);
  const { content, trust, sharedBy } = await bob.crypto.decryptRoomEvent(roomId, shown);
  assert.deepEqual([content, trust, sharedBy], [text("from Alice"), "unknown", alice.userId]);
  await assert.rejects(bob.crypto.decryptRoomEvent(roomId, unmarked), { reason: "m.history_not_shared" });

  const shared = { historyVisibility: "shared" };
  const ourUnmarked = await bob.say(roomId, "nor this", [], { historyVisibility: "joined" });
  const ours = await bob.say(roomId, "from Bob", [], shared);
  const unsigned = await openRust(await login(SYNAPSE_URL, carol.userId));
  assert.deepEqual(await bob.crypto.history.share(roomId, carol.userId, shared), {
    keys: 2,
    deviceIds: [carol.deviceId],
    skipped: [{ userId: carol.userId, deviceId: unsigned.deviceId, code: "KEY_WITHHELD" }],
  });
  await carol.track([bob.userId]);
  await joinAndFetch(bob, carol, roomId, ours);
  await rustAccepts(carol, roomId, bob);
  assert.deepEqual((await carol.decrypt(roomId, marked)).content, text("from Alice"));
  const settings = new sdk.DecryptionSettings(sdk.TrustRequirement.Untrusted);
  const read = await carol.machine.decryptRoomEvent(JSON.stringify(ours), new sdk.RoomId(roomId), settings);
  assert.deepEqual([JSON.parse(read.event).content, read.forwarder.toString()], [text("from Bob"), bob.userId]);
  for (const event of [unmarked, ourUnmarked]) {
    await assert.rejects(carol.decrypt(roomId, event), { withheldCode: "m.history_not_shared" });
  }
  assert.deepEqual(await unsigned.sync(), []);
  assert.deepEqual(bob.warnings, []);
});

test("each side passes on a key that the other marked for sharing", async () => {
  const [rust, ours, ourGuest] = [await newRust("alice"), await newClient("bob"), await newClient("carol")];
  const [first, second] = [await createRoom(rust.request, []), await createRoom(ours.request, [])];
  const shared = { historyVisibility: "shared" };
  await rust.track([ours.userId]);
  const fromRust = await rustSays(rust, first, "marked by Rust", [ours]);
  await ours.sync();
  const fromUs = await ours.say(second, "marked by us", [rust.userId], shared);
  await rust.sync();

  await ours.crypto.history.share(first, ourGuest.userId, shared);
  await rustShares(rust, second, ourGuest);
  await ourGuest.sync();
  await ourGuest.crypto.history.accept(first, ours.userId);
  await ourGuest.crypto.history.accept(second, rust.userId);
  assert.deepEqual((await ourGuest.read(first, fromRust)).content, text("marked by Rust"));
  assert.deepEqual((await ourGuest.read(second, fromUs)).content, text("marked by us"));
});

test("a dehydrated device passes from us to the Rust SDK and back, with keys from both", async () => {
  const [alice, dave, bob] = [await newRust("alice"), await newClient("dave"), await newClient("bob")];
  const { recoveryKey, userId } = bob;
  const roomId = await createRoom(alice.request, []);
  const daveRoom = await createRoom(dave.request, []);
  await alice.track([userId]);
  async function bothWrite(body) {
    await dave.crypto.getDevices([userId], { refresh: true });
    const fromUs = await dave.say(daveRoom, body, [userId], { strategy: "cross-signed" });
    return [await rustSays(alice, roomId, body, [bob]), fromUs];
  }
  await bob.crypto.dehydration.start({ recoveryKey });
  await logOut(bob);
  const first = await bothWrite("while away");

  const rust = await openRust(await login(SYNAPSE_URL, userId));
  const get = (path) => rust.request({ method: "GET", path });
  const data = (type) => get(`${API}/user/${userId}/account_data/${type}`);
  const keyId = (await data("m.secret_storage.default_key")).key;
  const storage = await SecretStorageKey.fromRecoveryKey(
    keyId,
    await data(`m.secret_storage.key.${keyId}`),
    recoveryKey,
  );
  const secret = async (name) => storage.decrypt(name, await data(name));
  const key = sdk.DehydratedDeviceKey.createKeyFromArray(Buffer.from(await secret(SECRET), "base64"));
  const { device_id, device_data } = await get(DEHYDRATED);
  const devices = rust.machine.dehydratedDevices();
  const rehydrated = await devices.rehydrate(key, new sdk.DeviceId(device_id), JSON.stringify(device_data));
  await rehydrated.receiveEvents(
    JSON.stringify((await get(`${DEHYDRATED}/${encodeURIComponent(device_id)}/events`)).events),
  );
  assert.deepEqual((await rust.decrypt(roomId, first[0])).content, text("while away"));
  assert.deepEqual((await rust.decrypt(daveRoom, first[1])).content, text("while away"));
  const seenByAlice = await alice.device(userId, device_id);
  assert.deepEqual([seenByAlice.isDehydrated, seenByAlice.isCrossSignedByOwner()], [true, true]);

  await rustQueries(rust, rust);
  const seeds = ["master", "self_signing", "user_signing"].map((usage) => secret(`m.cross_signing.${usage}`));
  await rust.machine.importCrossSigningKeys(...(await Promise.all(seeds)));
  const upload = await (await devices.create()).keysForUpload("From Rust", key);
  await rust.request({ method: "PUT", path: DEHYDRATED, body: JSON.parse(upload.body) });
  await logOut(rust);
  const second = await bothWrite("away again");

  const back = await open(await login(SYNAPSE_URL, userId));
  await back.crypto.recover({ recoveryKey, keepSigningKeys: true });
  assert.deepEqual(await back.crypto.dehydration.start({ recoveryKey }), { roomKeys: 2, failures: [] });
  for (const [i, room] of [roomId, daveRoom].entries()) {
    const { content } = await back.crypto.decryptRoomEvent(room, second[i], { requireTrust: "cross-signed" });
    assert.deepEqual(content, text("away again"));
  }
  await back.crypto.dehydration.stop();
  await assert.rejects(back.request({ method: "GET", path: DEHYDRATED }), { errcode: "M_NOT_FOUND" });
});

test("Synapse's pages of a dehydrated device's events are read to the end", async () => {
  const [alice, bob] = [await newClient("alice"), await newClient("bob")];
  const { recoveryKey, userId } = bob;
  await bob.crypto.dehydration.start({ recoveryKey });
  const { device_id } = await bob.request({ method: "GET", path: DEHYDRATED });
  const body = { messages: { [userId]: { [device_id]: {} } } };
  for (let i = 0; i < 100; i++)
    await alice.request({ method: "PUT", path: `${API}/sendToDevice/org.example/${i}`, body });
  await alice.say(await createRoom(alice.request, []), "on the second page", [userId]);
  assert.equal((await bob.crypto.dehydration.start({ recoveryKey })).roomKeys, 1);
});

test("the manual's examples run", async () => {
  const run = (name, env) =>
    execFileSync(process.execPath, [`docs/examples/homeserver/${name}.mjs`], { env, encoding: "utf8" });
  const account = async (name) => JSON.stringify(await register(SYNAPSE_URL, name));
  run("history", { ALICE: await account("alice"), BOB: await account("bob") });

  const [alice, { recoveryKey, userId, crypto }] = [await newClient("alice"), await newClient("bob")];
  await crypto.dehydration.start({ recoveryKey });
  await alice.say(await createRoom(alice.request, []), "while away", [userId]);
  const LOGIN = JSON.stringify(await login(SYNAPSE_URL, userId));
  assert.match(run("dehydration", { LOGIN, RECOVERY_KEY: recoveryKey }), /logged in: 1\n$/);
});
