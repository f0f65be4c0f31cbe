// What must hold of a device that has moved in from a store of the recorder's scenario.
import * as sdk from "@matrix-org/matrix-sdk-crypto-wasm";
import { OlmDevice } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import { expect } from "vitest";
import { getDehydrationKey } from "../../../src/matrix/machine/dehydration/records.js";
import { evidenceRecords } from "../../../src/matrix/machine/rooms/records.js";
import { INTERNAL } from "../../../src/state/internal.js";
import { SdkClient } from "../rust-sdk/client.mjs";
import * as scenario from "../rust-sdk/scenario.mjs";
import { wasmMachine } from "../rust-sdk/wasm-machine.mjs";
import { Homeserver } from "../../support/homeserver/index.mjs";
import { counts, target } from "./clients.js";

const { OLD, BOB, CAROL, DAVE, ERIN, ROOM, UNSENT_ROOM } = scenario;
const ENCRYPTION = { algorithm: "m.megolm.v1.aes-sha2" };

/** The report on a whole store. */
export const wholeReport = ({ identityKeys, hasDehydrationKey }) => ({
  client: "matrix-rust-sdk",
  identityKeys,
  olmSessions: counts({ added: 5 }),
  outboundGroupSessions: counts({ added: 2 }),
  roomKeys: counts({ added: 8 }),
  replayRecords: counts(),
  withheldNotices: counts({ added: 1 }),
  roomSettings: counts({ added: 1 }),
  identities: counts({ added: 4 }),
  devices: counts({ added: 6 }),
  trackedUsers: counts({ added: 5 }),
  secrets: counts({ added: hasDehydrationKey ? 5 : 4 }),
});

/** The level of trust that the SDK's two shields stand for. */
function levelOf({ lax, strict }) {
  if (lax === null) return strict === null ? "verified" : "cross-signed";
  return { UnsignedDevice: "unsigned", VerificationViolation: "broken", PreviouslyVerified: "broken" }[lax] ?? lax;
}

/** The SDK makes the database itself, since it needs its indexes. Gives the prefix. */
async function restoreForSdk(dump) {
  const prefix = globalThis.crypto.randomUUID();
  (await sdk.StoreHandle.open(prefix)).free();
  const request = indexedDB.open(`${prefix}::matrix-sdk-crypto`);
  await new Promise((resolve) => (request.onsuccess = resolve));
  const transaction = request.result.transaction(Object.keys(dump), "readwrite");
  for (const [name, rows] of Object.entries(dump)) {
    for (const { key, value } of rows) transaction.objectStore(name).put(value, key);
  }
  await new Promise((resolve) => (transaction.oncomplete = resolve));
  request.result.close();
  return prefix;
}

/** The server and Bob as the old client left them, and the moved device among them. */
async function setUp(store, recorded) {
  const server = new Homeserver();
  for (const { userId, deviceId, ...request } of recorded.requests) await server.login(userId, deviceId)(request);
  const address = { userId: BOB, deviceId: "PEER" };
  const machine = await wasmMachine(sdk, { ...address, prefix: await restoreForSdk(recorded.bob.dump) });
  const request = server.login(BOB, "PEER");
  const bob = new SdkClient({ ...address, machine, request, isPeer: true, since: recorded.since.bob });

  // A recording would otherwise grow old enough for its room keys to be replaced.
  const offset = recorded.stoppedAt - Date.now();
  const world = { server, bob, requests: [], warnings: [], offset, since: recorded.since.old };
  const forward = server.login(OLD.userId, OLD.deviceId);
  const device = await OlmDevice.open({ ...target(store), now: () => Date.now() + world.offset });
  const crypto = await MatrixCrypto.open({
    ...OLD,
    device,
    request: (request) => (world.requests.push(request), forward(request)),
    onWarning: (warning) => world.warnings.push(warning),
  });
  const sync = async () => {
    const news = await forward({ method: "GET", path: `/_matrix/client/v3/sync?since=${world.since}` });
    world.since = news.next_batch;
    return crypto.receiveSync(news);
  };
  const sent = (endpoint) => world.requests.filter(({ path }) => path.includes(endpoint)).map(({ body }) => body);
  return Object.assign(world, { device, crypto, sync, sent });
}

async function expectHistory({ device, crypto }, { history, withheld }) {
  for (const [name, { roomId, event, shields }] of Object.entries(history)) {
    const read = await crypto.decryptRoomEvent(roomId, event);
    expect(read.content.body).toBe(name);
    if (name === "imported") {
      expect([shields.lax, read.origin, read.trust]).toEqual(["AuthenticityNotGuaranteed", "file", "unknown"]);
      continue;
    }
    expect([read.origin, read.device.userId], name).toEqual([name === "own" ? "own" : "direct", event.sender]);
    const { level } = await device[INTERNAL]().transact((tx) =>
      tx.get(tx.key(evidenceRecords, roomId, event.content.session_id)),
    );
    expect(level, name).toBe(levelOf(shields));
    const forged = { ...event, sender: "@mallory:example.org" };
    await expect(crypto.decryptRoomEvent(roomId, forged)).rejects.toMatchObject({ code: "SENDER_MISMATCH" });
  }
  await expect(crypto.decryptRoomEvent(ROOM, withheld)).rejects.toMatchObject({ reason: "m.blacklisted" });
}

async function expectTrust({ crypto }, { history }) {
  const statusOf = async (userId) => (await crypto.getIdentity(userId))?.status;
  // An upgrade from wasm 5 makes the SDK itself forget that Dave was verified.
  const dave = levelOf(history.daveAgain.shields) === "broken" ? "verification-broken" : "changed";
  const statuses = await Promise.all([OLD.userId, BOB, CAROL, DAVE, ERIN].map(statusOf));
  expect(statuses).toEqual(["verified", "verified", "changed", dave, undefined]);
  const devices = await crypto.getDevices([OLD.userId, BOB, ERIN]);
  expect(
    Object.fromEntries(devices.map((d) => [`${d.userId} ${d.deviceId}`, [d.trust, d.verified, d.blocked]])),
  ).toEqual({
    [`${OLD.userId} ${OLD.deviceId}`]: ["cross-signed", true, false],
    [`${BOB} PEER`]: ["cross-signed", true, false],
    [`${ERIN} PEER`]: ["unsigned", true, false],
    [`${ERIN} BLOCKED`]: ["unsigned", false, true],
  });
}

async function expectSecrets({ crypto, device }, { secrets, hasDehydrationKey }) {
  expect(await crypto.crossSigning.exportKeys()).toEqual({
    "m.cross_signing.master": secrets.master,
    "m.cross_signing.self_signing": secrets.selfSigning,
    "m.cross_signing.user_signing": secrets.userSigning,
  });
  expect(await device[INTERNAL]().transact(getDehydrationKey)).toEqual(
    hasDehydrationKey ? Uint8Array.from(scenario.DEHYDRATION_KEY) : undefined,
  );
  const { rotationMs, rotationMessages } = scenario.SETTINGS;
  expect(await crypto.roomEncryption(ROOM)).toEqual({
    ...ENCRYPTION,
    rotation_period_ms: rotationMs,
    rotation_period_msgs: rotationMessages,
  });
}

/** The keys that the backup has are not uploaded again, and the others are. */
async function expectBackup({ crypto, sent }, { history, backedUp }) {
  expect(await crypto.backup.status()).toMatchObject({ version: "1", canRestore: true, keyCount: backedUp.length });
  await crypto.backup.enable();
  await crypto.backup.upload();
  const rooms = sent("room_keys/keys").flatMap((body) => Object.values(body.rooms));
  const uploaded = rooms.flatMap(({ sessions }) => Object.keys(sessions));
  const isUploaded = (name) => uploaded.includes(history[name].event.content.session_id);
  expect(Object.keys(history).filter((name) => !isUploaded(name))).toEqual(backedUp);
  expect(uploaded).toHaveLength(8 - backedUp.length);
}

async function expectConversation({ crypto, bob, sync, sent }, { history }) {
  async function say(roomId, members) {
    const options = { members, encryption: ENCRYPTION, historyVisibility: "shared" };
    const { content } = await crypto.encryptRoomEvent(roomId, "m.room.message", { body: roomId }, options);
    const toDevice = await bob.sync([OLD.userId]);
    const event = {
      type: "m.room.encrypted",
      sender: OLD.userId,
      content,
      event_id: `$${roomId}`,
      origin_server_ts: 2,
    };
    // No shield: Bob had verified the user, and the device is still the one that they signed.
    expect(await bob.machine.decrypt({ roomId, event })).toMatchObject({
      event: { content: { body: roomId } },
      shields: { lax: null, strict: null },
    });
    return { sessionId: content.session_id, toDevice };
  }
  // All who are to read it have the key already.
  expect(await say(ROOM, [BOB, ERIN])).toEqual({ sessionId: history.own.event.content.session_id, toDevice: [] });
  expect(sent("sendToDevice")).toEqual([]);
  // The old client never sent this key, so it goes now, on the old Olm session.
  const { toDevice } = await say(UNSENT_ROOM, [BOB]);
  expect(toDevice.flatMap(({ content }) => Object.values(content.ciphertext))).toMatchObject([{ type: 1 }]);
  // Erin has the key, so it is replaced when she leaves.
  expect((await say(ROOM, [BOB])).sessionId).not.toBe(history.own.event.content.session_id);

  const event = await bob.say("!new:example.org", [OLD.userId], "welcome back");
  expect((await sync()).failures).toEqual([]);
  expect(await crypto.decryptRoomEvent("!new:example.org", event, { requireTrust: "verified" })).toMatchObject({
    content: { body: "welcome back" },
  });
  expect(sent("keys/claim")).toEqual([]);
}

export async function expectToCarryOn(store, recorded) {
  const world = await setUp(store, recorded);
  const { server, crypto } = world;
  const published = () =>
    structuredClone([server.user(OLD.userId).crossSigningKeys, server.device(OLD.userId, OLD.deviceId).keys]);
  const before = published();

  // All that the device knows at first, it knows from the old store.
  server.unreachable.add("example.org");
  await expectHistory(world, recorded);
  await expectTrust(world, recorded);
  await expectSecrets(world, recorded);
  server.unreachable.clear();
  world.offset += 120_000;

  await world.sync();
  await crypto.flush();
  await expectBackup(world, recorded);
  await expectConversation(world, recorded);
  await expectTrust(world, recorded);
  await expectHistory(world, recorded);
  expect(world.sent("keys/upload").filter((body) => body.device_keys)).toEqual([]);
  expect([published(), world.warnings]).toEqual([before, []]);
  world.bob.machine.close();
  await world.device.close();
}
