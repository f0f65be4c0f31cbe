// What honest users and their devices do.
import { PkSigning } from "olm-ts";
import { MemoryStore, OlmDevice } from "olm-ts/device";
import { MatrixCrypto, signJson } from "olm-ts/matrix";
import { OurDevice, PICKLE_KEY } from "../parties/our-device.mjs";
import { RustDevice } from "../parties/rust-device.mjs";
import { API, DAY, ENCRYPTED, HOUR, MEGOLM, MINUTE, OLM } from "../world/constants.mjs";
import { serve } from "../world/network.mjs";
import { bytesFor } from "../world/random.mjs";
import { NOTHING_TO_DO, others, pick, published } from "./pick.mjs";

const MAX_LIVE_DEVICES = 6;
const SYNC_KINDS = ["classic", "gappy", "sliding", "appservice"];
const ROTATIONS = [{}, {}, { rotation_period_msgs: 2 }, { rotation_period_ms: HOUR }];
const WAITS = [1000, 20_000, 2 * MINUTE, 20 * MINUTE, 2 * HOUR, 2 * HOUR, 2 * DAY, 8 * DAY];

function addDevice(world, Kind, user, traits) {
  if (world.live.length >= MAX_LIVE_DEVICES) throw NOTHING_TO_DO;
  const userId = pick(world.users, user);
  const deviceId = `D${world.devices.filter((device) => device.userId === userId).length}`;
  const device = new Kind(world, userId, deviceId, traits);
  world.devices.push(device);
  world.trace?.(`  ${device} logs in on ${Kind.name}`, traits);
  return device;
}

const traitsFrom = (a, b) => ({
  syncKind: pick(SYNC_KINDS, a),
  isStrict: b % 8 === 7,
  strategy: b % 5 === 4 ? "all" : undefined,
  processCount: b % 3 === 2 ? 2 : 1,
});

function newIdentity(world, userId) {
  const random = bytesFor(`identity ${userId} ${world.identities.has(userId) ? world.serial() : 0}`);
  const seeds = ["master", "self_signing", "user_signing"].map((usage) => [`m.cross_signing.${usage}`, random(32)]);
  const keys = Object.fromEntries(
    seeds.map(([name, seed]) => [name, Buffer.from(seed).toString("base64").slice(0, 43)]),
  );
  const masterKey = PkSigning.fromSeed(seeds[0][1]).publicKey;
  world.masterKeys.set(masterKey, userId);
  return { keys, masterKey };
}

export async function crossSign(world, device) {
  const { userId } = device;
  if (!world.identities.has(userId)) world.identities.set(userId, newIdentity(world, userId));
  const { keys, masterKey } = world.identities.get(userId);
  Object.assign(device, { wasGivenKeys: true, isSigned: true });
  device.memory.masterKeys.set(userId, masterKey);
  // Where the server hides a part of the user's identity, the call takes that for another identity, or cannot finish.
  const codes = world.ledger.liedAbout.has(userId) ? "any" : [];
  return device.call("crossSign", (crypto) => crypto.crossSign(keys, { replace: true, auth: {} }), { codes });
}

const membership = (action) => async (world, room, user) => {
  const [{ roomId }, userId] = [pick(world.rooms, room), pick(world.users, user)];
  world.trace?.(`  ${userId} ${action}s ${roomId}`);
  await world.asUser(userId, "POST", `rooms/${roomId}/${action}`, {});
};

export const honestSteps = {
  login: (world, user, a, b) => addDevice(world, OurDevice, user, traitsFrom(a, b)).flush(),
  loginOnRust: (world, user) => addDevice(world, RustDevice, user, { syncKind: "classic" }).flush(),

  /** A device that another library published, which lists the algorithms in the other order. */
  async loginMigrated(world, user, a, b) {
    const device = addDevice(world, OurDevice, user, traitsFrom(a, b));
    const { userId, deviceId, store, random } = device;
    const olm = await OlmDevice.open({ store, pickleKey: PICKLE_KEY, random });
    device.curve25519 = olm.deviceCurve25519Key;
    const keys = { [`curve25519:${deviceId}`]: olm.deviceCurve25519Key, [`ed25519:${deviceId}`]: olm.deviceEd25519Key };
    const unsigned = { user_id: userId, device_id: deviceId, algorithms: [MEGOLM, OLM], keys };
    const body = { device_keys: await signJson(unsigned, olm, userId, `ed25519:${deviceId}`) };
    const request = { method: "POST", path: `${API}/keys/upload`, body };
    world.ledger.serverAccepted(device, request, await device.transport(request));
    await device.flush();
  },

  logout(world, which) {
    if (world.live.length <= 2) throw NOTHING_TO_DO;
    const device = pick(world.live, which);
    world.trace?.(`  ${device} logs out`);
    world.server.logout(device.userId, device.deviceId);
    device.loggedOutAt = world.server.state.position;
  },

  /** Someone starts a client with a device's login and no database. The ledger sees it if that replaces the keys. */
  async startWithEmptyStore(world, which) {
    const device = pick(published(world.live), which);
    if (world.ledger.liedAbout.has(device.userId) || world.faults.size > 0) throw NOTHING_TO_DO;
    const { userId, deviceId } = device;
    const olm = await OlmDevice.open({ pickleKey: PICKLE_KEY, random: bytesFor("empty"), now: () => world.time });
    const request = (request) => {
      world.expect(
        !request.path.endsWith("keys/upload"),
        "safety/device-keys-replaced",
        () => `an empty store uploads as ${device}`,
      );
      return device.transport(request);
    };
    const crypto = await MatrixCrypto.open({ device: olm, userId, deviceId, request });
    const error = await crypto.flush().then(
      () => undefined,
      (error) => error,
    );
    world.expect(
      error?.code,
      "safety/device-keys-replaced",
      () => `an empty store is not told that ${device} has keys`,
    );
  },

  async createRoom(world, creator, members, rotation) {
    if (world.rooms.length >= 3) throw NOTHING_TO_DO;
    const encryption = { algorithm: MEGOLM, ...pick(ROTATIONS, rotation) };
    const body = { initial_state: [{ type: "m.room.encryption", content: encryption }] };
    const { room_id: roomId } = await world.asUser(pick(world.users, creator), "POST", "createRoom", body);
    world.rooms.push({ roomId, encryption, historyVisibility: world.hasHistory ? "shared" : undefined });
    const joining = world.users.filter((_, i) => (members >> (2 * i)) % 4 !== 3);
    for (const userId of joining) await world.asUser(userId, "POST", `rooms/${roomId}/join`, {});
    world.trace?.(`  ${roomId} has ${world.members(roomId)}`, encryption);
  },
  join: membership("join"),
  leave: membership("leave"),

  say(world, which, room, process) {
    const device = pick(world.live, which);
    return device.say(pick(world.roomsOf(device.userId), room), process);
  },
  tell(world, which, target, process) {
    const device = pick(world.ours, which);
    return device.tell([pick(others(world.devices, device), target)], process);
  },
  sync: (world, which) => pick(world.live, which).sync(),
  syncWithoutFlush: (world, which) => pick(world.ours, which).sync({ flushes: false }),
  syncAndLoseToken: (world, which) => pick(world.ours, which).sync({ isRepeated: true }),
  async syncEveryone(world) {
    for (const device of world.live) await device.sync();
  },
  flush: (world, which, process) => pick(world.ours, which).flush(process),
  async flushRepeatedly(world, which) {
    for (let count = 0; count < 8; count++) {
      await pick(world.ours, which).flush();
      world.wait(2 * MINUTE);
    }
  },
  wait: (world, length) => world.wait(pick(WAITS, length)),
  /** The device's clock is wrong from now on, or is put right. */
  setClock(world, which, error) {
    const device = pick(world.ours, which);
    Object.assign(device, {
      clockError: pick([0, 0, -2 * HOUR, 2 * HOUR, -400 * DAY, 400 * DAY], error),
      hasClockJumped: true,
    });
    world.hoursBegun += 2;
  },
  block(world, which, other, undo) {
    const device = pick(world.ours, which);
    return device.block(pick(others(world.live, device), other), undo % 3 > 0);
  },
  restart: (world, which) => pick(world.ours, which).stop(),
  discardRoomKey: (world, which, room) => pick(world.live, which).discardRoomKey(pick(world.rooms, room).roomId),

  /** The transport forgets to look at the status, and hands on the server's error as if it were a sync. */
  async syncAnError(world, which) {
    const device = pick(world.ours, which);
    const body = { errcode: "M_UNKNOWN_TOKEN", error: "Invalid access token passed." };
    const { error } = await device.call("receiveSync", (crypto) => crypto.receiveSync(body), { codes: "any" });
    world.expect(error, "safety/error-taken-for-sync", () => `${device} took an error for a sync`);
  },

  crossSign: (world, which) => crossSign(world, pick(world.ours, which)),

  /** A user who has lost their keys makes new ones. Others must not go on sending until they have accepted that. */
  async resetIdentity(world, which) {
    const device = pick(world.ours, which);
    const { userId } = device;
    if (!world.identities.has(userId) || world.faults.size > 0 || world.mishap || world.isInterleaving)
      throw NOTHING_TO_DO;
    const identity = { ...newIdentity(world, userId), since: Infinity };
    world.identities.set(userId, identity);
    await crossSign(world, device);
    identity.since = world.server.state.position;
  },

  async acceptMasterKey(world, which, user) {
    const [userId, { masterKey }] = pick([...world.identities], user);
    await pick(world.ours, which).acceptMasterKey(userId, masterKey);
  },

  async copyStore(world, which) {
    const device = pick(world.ours, which);
    const received = new Set(
      [...world.ledger.olm.values()].filter(({ to, wasHandedOver }) => to === device && wasHandedOver),
    );
    device.copy = { records: await device.records(), memory: structuredClone(device.memory), received };
  },

  /** The application's database, with its sync token, is put back to the copy. */
  async restoreStore(world, which) {
    const device = pick(
      world.ours.filter(({ copy }) => copy?.records.length > 0),
      which,
    );
    world.trace?.(`  ${device} is restored`);
    device.stop();
    device.store = new MemoryStore();
    await device.store.commit({
      conditions: new Map(),
      writes: new Map(device.copy.records.map(({ key, value }) => [key, value])),
    });
    device.memory = structuredClone(device.copy.memory);
    device.restores++;
    const stillOnServer = new Set(device.onServer.inbox.map(({ event }) => world.ledger.olmOf(event)));
    for (const sent of world.ledger.olm.values()) {
      const isGone =
        sent.to === device && sent.wasHandedOver && !device.copy.received.has(sent) && !stillOnServer.has(sent);
      if (isGone) sent.isDestroyed = true;
    }
  },

  /** Takes the room keys of another of our devices, as from a key file. */
  async importKeys(world, which, source) {
    const device = pick(world.ours, which);
    const keys = [];
    await pick(others(world.ours, device), source).call("exportRoomKeys", async (_, olm) => {
      for await (const key of olm.exportRoomKeys()) keys.push(key);
    });
    await device.call("importRoomKeys", (_, olm) => olm.importRoomKeys(keys));
  },

  /** Scrolls back through a room, newest event first. */
  async readHistory(world, which, room, process) {
    const device = pick(world.ours, which);
    const { roomId } = pick(world.roomsOf(device.userId), room);
    const path = `${API}/rooms/${roomId}/messages?dir=b&limit=20`;
    const { chunk } = await serve(world, device, { method: "GET", path }).catch(() => ({ chunk: [] }));
    for (const event of chunk) if (event.type === ENCRYPTED) await device.read(roomId, event, process);
  },
};
