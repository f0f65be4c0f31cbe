// Two instances of one device on one store, through either face, and a server whose devices really decrypt their keys.
import { OlmDevice } from "olm-ts/device";
import { MatrixCrypto } from "olm-ts/matrix";
import * as sdk from "olm-ts/matrix-sdk-crypto";
import { openMachine } from "../../../../../src/matrix/machine/open.js";
import { verifyOwnIdentity } from "../../../../../src/matrix/machine/trust/decisions.js";
import { HookedStore } from "../../../../support/device.mjs";
import { ALICE, BOB, CAROL, deviceOf, identityOf, many, MEGOLM, ROOM } from "../steps/support.js";

const STORE_KEY = new Uint8Array(32);

class Server {
  identities = { [ALICE]: identityOf(ALICE), [BOB]: identityOf(BOB), [CAROL]: identityOf(CAROL) };
  devices = [];
  claims = [];
  /** By Megolm session id. */
  #holders = new Map();

  /** Device ids are unique among all users. */
  add(userId, deviceId, { hasKeys = true } = {}) {
    const device = { ...deviceOf(deviceId, userId), hasKeys, sessions: [] };
    this.devices.push(Object.assign(device, { keys: this.identities[userId].vouch(device.keys) }));
    return device;
  }

  device = (id) => this.devices.find(({ deviceId }) => deviceId === id);
  remove = (id) => void this.devices.splice(this.devices.indexOf(this.device(id)), 1);

  /** The devices that could read this event, listed or not. */
  readersOf = ({ session_id }) => [...(this.#holders.get(session_id) ?? [])].sort();

  request = async ({ path, body }) => {
    if (path.endsWith("keys/query")) return this.#query(Object.keys(body.device_keys));
    if (path.endsWith("keys/claim")) return this.#claim(body.one_time_keys);
    if (path.includes("sendToDevice/m.room.encrypted")) {
      for (const [id, content] of Object.values(body.messages).flatMap(Object.entries)) this.#deliver(id, content);
    }
    return { one_time_key_counts: { signed_curve25519: 50 } };
  };

  #query(userIds) {
    const table = (valueOf) => Object.fromEntries(userIds.map((userId) => [userId, valueOf(userId)]));
    const devicesOf = (id) => this.devices.filter(({ userId }) => userId === id).map((d) => [d.deviceId, d.keys]);
    return {
      device_keys: table((userId) => Object.fromEntries(devicesOf(userId))),
      master_keys: table((userId) => this.identities[userId]?.master),
      self_signing_keys: table((userId) => this.identities[userId]?.selfSigning),
      user_signing_keys: { [ALICE]: this.identities[ALICE].userSigning },
    };
  }

  #claim(asked) {
    const keys = {};
    for (const deviceId of Object.values(asked).flatMap(Object.keys)) {
      const { userId, hasKeys, sign, oneTimeKey } = this.device(deviceId);
      this.claims.push(deviceId);
      if (hasKeys) (keys[userId] ??= {})[deviceId] = { "signed_curve25519:A": sign({ key: oneTimeKey() }) };
    }
    return { one_time_keys: keys };
  }

  #deliver(deviceId, { ciphertext }) {
    const { account, curve25519, sessions } = this.device(deviceId);
    const message = ciphertext[curve25519];
    const known = sessions.find((session) => session.matches(message));
    const { session, plaintext } = known
      ? { plaintext: known.decrypt(message) }
      : account.createInboundSession(message);
    if (session) sessions.push(session);
    const { session_id } = JSON.parse(plaintext.text).content;
    this.#holders.set(session_id, new Set(this.#holders.get(session_id)).add(deviceId));
  }
}

async function matrixCrypto(store, { request }) {
  const device = await OlmDevice.open({ store, pickleKey: STORE_KEY });
  const crypto = await MatrixCrypto.open({ device, userId: ALICE, deviceId: "OWN", request });
  return {
    crypto,
    async send({ members, strategy, visibility = "shared", messages }) {
      const encryption = { algorithm: MEGOLM, rotation_period_msgs: messages };
      const options = { members, strategy, encryption, historyVisibility: visibility };
      return (await crypto.encryptRoomEvent(ROOM, "m.room.message", {}, options)).content;
    },
    async learn(userId) {
      await crypto.receiveSync({ device_lists: { changed: [userId] } });
      await crypto.getDevices([userId]);
    },
    trust: (userId, deviceId, trust) => crypto.setDeviceTrust({ userId, deviceId }, trust),
    discard: () => crypto.discardRoomKey(ROOM),
  };
}

let storeCount = 0;

/** Driven as matrix-js-sdk drives it. */
async function dropIn(store, server) {
  sdk.configure({ openStore: () => store });
  const handle = await sdk.StoreHandle.openWithKey(`store ${storeCount++}`, STORE_KEY.slice());
  const machine = await sdk.OlmMachine.initFromStore(new sdk.UserId(ALICE), new sdk.DeviceId("OWN"), handle);
  const usersOf = (userIds) => userIds.map((userId) => new sdk.UserId(userId));
  const paths = { [sdk.RequestType.KeysQuery]: "keys/query", [sdk.RequestType.KeysClaim]: "keys/claim" };
  async function deliver(requests) {
    for (const { id, type, event_type, body } of requests) {
      const reply = await server.request({ path: paths[type] ?? `sendToDevice/${event_type}`, body: JSON.parse(body) });
      await machine.markRequestAsSent(id, type, JSON.stringify(reply));
    }
  }
  const query = async () =>
    deliver((await machine.outgoingRequests()).filter(({ type }) => type === sdk.RequestType.KeysQuery));
  const strategies = { all: "allDevices", verified: "onlyTrustedDevices", "cross-signed": "identityBasedStrategy" };
  const trusts = { verified: "Verified", blocked: "BlackListed", unset: "Unset" };
  return {
    async send({ members, strategy = "all", visibility = "shared", messages = 100 }) {
      await machine.updateTrackedUsers(usersOf(members));
      await query();
      await deliver([(await machine.getMissingSessions(usersOf(members))) ?? []].flat());
      const settings = Object.assign(new sdk.EncryptionSettings(), {
        sharingStrategy: sdk.CollectStrategy[strategies[strategy]](),
        historyVisibility: sdk.HistoryVisibility[visibility === "shared" ? "Shared" : "Joined"],
        rotationPeriodMessages: BigInt(messages),
      });
      await deliver(await machine.shareRoomKey(new sdk.RoomId(ROOM), usersOf(members), settings));
      return JSON.parse(await machine.encryptRoomEvent(new sdk.RoomId(ROOM), "m.room.message", "{}"));
    },
    async learn(userId) {
      await machine.receiveSyncChangesMsc4186("[]", new sdk.DeviceLists(usersOf([userId])), new Map());
      await query();
    },
    async trust(userId, deviceId, trust) {
      const device = await machine.getDevice(new sdk.UserId(userId), new sdk.DeviceId(deviceId));
      await device.setLocalTrust(sdk.LocalTrust[trusts[trust]]);
    },
    discard: () => machine.invalidateGroupSession(new sdk.RoomId(ROOM)),
  };
}

export const FACES = { MatrixCrypto: matrixCrypto, "the drop-in": dropIn };

/** Alice's room with Bob's B1 and B2 and Carol's C1, all cross-signed. The other members have no devices. */
export async function roomOf(face, size) {
  const [store, server] = [new HookedStore(), new Server()];
  for (const deviceId of ["B1", "B2"]) server.add(BOB, deviceId);
  server.add(CAROL, "C1");
  const members = [ALICE, BOB, CAROL, ...many(size - 3, (i) => `@user${i}:test`)];
  const [sender, other] = [await FACES[face](store, server), await FACES[face](store, server)];
  const send = (options) => sender.send({ members, ...options });
  await send();

  // For what neither face has a call for.
  const device = await OlmDevice.open({ store, pickleKey: STORE_KEY });
  const machine = await openMachine(device, { userId: ALICE, deviceId: "OWN", policy: {}, subjects: [] });
  const step = (part, ...values) => machine.database.transact((tx) => part(machine, tx, ...values));
  await step(verifyOwnIdentity, server.identities[ALICE].masterKey);

  /** Sends until all that can be cached is. Gives the last event. */
  async function settle(options) {
    for (let i = 0; i < 2; i++) await send(options);
    return send(options);
  }
  const readers = async (options) => server.readersOf(await send(options));
  return { store, server, members, sender, other, send, settle, readers, step };
}
