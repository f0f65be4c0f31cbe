// What a hostile user does, alone or with a server's help.
import { checkCost, costOf } from "../checks/bounds.mjs";
import { HostileDevice, malloryIn } from "../parties/mallory.mjs";
import { CUSTOM_EVENT, ENCRYPTED, MALLORY, MEGOLM, OLM } from "../world/constants.mjs";
import { NOTHING_TO_DO, others, pick, published } from "./pick.mjs";
import { lieAbout } from "./server.mjs";

const victimIn = (world, which) => pick(published(world.ours), which);
export const honestMessages = (world) => [...world.ledger.messages.values()].filter(({ event }) => event);

/** The server writes an event into a room under any name, as state if it has a state key. */
export function inject(world, roomId, sender, content, stateKey) {
  const { state } = world.server;
  const position = ++state.position;
  const event = { type: ENCRYPTED, sender, content, event_id: `$${position}`, origin_server_ts: world.time };
  if (stateKey !== undefined) event.state_key = stateKey;
  state.rooms.get(roomId).push({ position, event });
}

/** Replaces Mallory's other devices with `count` that are properly signed, and `malformed` that are not. */
function listDevices(world, count, idOf, malformed = 0) {
  const mallory = malloryIn(world);
  const { devices } = world.server.user(MALLORY);
  for (const id of devices.keys()) if (id !== mallory.deviceId) devices.delete(id);
  const add = (id, keys) => devices.set(id, { keys, oneTimeKeys: new Map(), inbox: [], transactions: new Map() });
  for (let n = 0; n < count; n++) add(idOf(n), mallory.keysFor(idOf(n)));
  for (let n = 0; n < malformed; n++) add(idOf(count + n), { user_id: MALLORY, keys: n });
  world.server.announceKeyChange(MALLORY);
}

/** Bounds are measured with nothing else going on, so that all of the cost is the attack's. */
async function calmVictim(world, which) {
  if (world.faults.size > 0 || world.mishap || world.isInterleaving) throw NOTHING_TO_DO;
  const victim = victimIn(world, which);
  await victim.catchUp();
  await victim.sync();
  return victim;
}

const MALFORMED = [
  () => ({ type: ENCRYPTED, content: null }),
  () => ({ type: ENCRYPTED, content: { algorithm: OLM, sender_key: 1, ciphertext: [] } }),
  (victim) => ({
    type: ENCRYPTED,
    content: {
      algorithm: OLM,
      sender_key: "A".repeat(43),
      ciphertext: { [victim.curve25519]: { type: 0, body: "Aw" } },
    },
  }),
  () => ({ type: ENCRYPTED, content: { algorithm: MEGOLM } }),
  () => ({ type: "m.room_key", content: { algorithm: MEGOLM, room_id: "!0:one", session_id: "", session_key: "" } }),
  () => ({ type: "m.room_key.withheld", content: { algorithm: MEGOLM, code: {}, room_id: 1 } }),
  () => ({ type: "m.key.verification.start", content: { transaction_id: "t", method: [] } }),
];

export const hostileSteps = {
  async malloryJoins(world, room) {
    malloryIn(world);
    await world.asUser(MALLORY, "POST", `rooms/${pick(world.rooms, room).roomId}/join`, {});
  },
  malloryLeaves: (world, room) => world.asUser(MALLORY, "POST", `rooms/${pick(world.rooms, room).roomId}/leave`, {}),

  /** Under an unknown key, her own, or an honest device's. With the server's help it also bears that device's user id. */
  sendJunk(world, which, kind, other) {
    const [mallory, victim] = [malloryIn(world), victimIn(world, which)];
    const honest = pick(others(published(world.live), victim), other);
    const senderKey = pick([undefined, mallory.curve25519, honest.curve25519, honest.curve25519], kind);
    (kind % 4 === 3 ? new HostileDevice(world, honest.userId, "NOBODY") : mallory).sendJunk(victim, senderKey);
  },

  sendMalformed(world, which, kind) {
    const victim = victimIn(world, which);
    world.server.deliver(victim.userId, victim.deviceId, { sender: MALLORY, ...pick(MALFORMED, kind)(victim) });
  },

  /** More than a sync's worth of events, so that honest messages wait behind them. */
  flood(world, which) {
    const { userId, deviceId } = victimIn(world, which);
    for (let n = 0; n < 150; n++)
      world.server.deliver(userId, deviceId, { type: "org.example.spam", sender: MALLORY, content: {} });
  },

  /** Claims every one-time key of a device, and then its fallback key. */
  async drainKeys(world, which) {
    const victim = pick(published(world.live), which);
    for (let left = victim.onServer.oneTimeKeys.size; left >= 0; left--) await malloryIn(world).claim(victim);
  },

  /** Lists an honest device's Curve25519 key as hers, with one-time keys of her own, and provokes a repair. */
  copyIdentityKey(world, which, other) {
    const victim = victimIn(world, which);
    const { curve25519 } = Object.assign(pick(others(published(world.live), victim), other), { isCopied: true });
    new HostileDevice(world, MALLORY, `COPY${other % 3}`, { curve25519 }).publish().sendJunk(victim, curve25519);
  },

  /** Her keys to claim are unsigned, of small order, or gone. */
  spoilOwnKeys(world, kind) {
    const mallory = malloryIn(world);
    const key = pick([{ key: mallory.randomKey() }, mallory.sign({ key: "A".repeat(43) }), undefined], kind);
    world.server.device(MALLORY, mallory.deviceId).fallbackKey = key && { id: "signed_curve25519:F", key };
  },

  /** Sends a room key and an event that claim, in one way or another, to come from an honest device. */
  async impersonate(world, which, other, kind) {
    const [mallory, victim] = [malloryIn(world), victimIn(world, which)];
    const honest = pick(others(published(world.live), victim), other);
    const { roomId } = pick(world.roomsOf(victim.userId), other);
    const { keys } = honest.onServer;
    const theirs = { keys: { ed25519: keys.keys[`ed25519:${honest.deviceId}`] } };
    const [changes, sender] = pick(
      [
        [{}, MALLORY],
        [{ sender: honest.userId }, MALLORY],
        [{ ...theirs, sender_device_keys: keys }, MALLORY],
        [{ ...theirs, sender_device_keys: keys }, honest.userId],
        [{ ...theirs, sender_device_keys: undefined }, honest.userId],
        [{ sender_device_keys: undefined }, honest.userId],
        [{}, honest.userId],
      ],
      kind,
    );
    const { roomKey, content } = mallory.write(roomId);
    await mallory.send(victim, "m.room_key", roomKey, changes, sender);
    const note = { author: mallory, body: `forged note ${world.serial()}`, readBy: new Set() };
    world.ledger.notes.set(note.body, note);
    await mallory.send(victim, CUSTOM_EVENT, { body: note.body }, changes, sender);
    for (const name of [honest.userId, MALLORY]) inject(world, roomId, name, content);
  },

  /** Posts an honest member's ciphertext as her own. */
  repost(world, number) {
    const { roomId, event } = pick(honestMessages(world).reverse(), number);
    inject(world, roomId, MALLORY, event.content, event.state_key);
  },

  /** The server shows an event again, under another id, and perhaps in another room. */
  replayEvent(world, number, room) {
    const { event } = pick(honestMessages(world), number);
    world.ledger.replayed.add(event.content.ciphertext);
    inject(world, pick(world.rooms, room).roomId, event.sender, event.content, event.state_key);
  },

  /** Passes on, as her own, a room key that she was given. */
  async stealKey(world, which, number) {
    const given = [...world.ledger.olm.values()].filter(
      ({ address, roomKey, acceptedAt }) => address.userId === MALLORY && roomKey && acceptedAt,
    );
    const [victim, { from, payload, roomKey }] = [victimIn(world, which), pick(given, number)];
    // A device that already has the key from its author must not be moved by hers.
    if (victim !== from && (!victim.memory.roomKeys.has(roomKey.sessionId) || victim.copy))
      world.ledger.stolen.add(roomKey.sessionId);
    await malloryIn(world).send(victim, "m.room_key", payload.content);
  },

  /** The server adds a device to an honest user. */
  async addGhostDevice(world, user, which) {
    const ghost = new HostileDevice(world, pick(world.users, user), "GHOST").publish();
    const victim = victimIn(world, which);
    const { roomId } = pick(world.roomsOf(victim.userId), user);
    const { roomKey, content } = ghost.write(roomId);
    await ghost.send(victim, "m.room_key", roomKey);
    inject(world, roomId, ghost.userId, content);
  },

  /**
   * For a while the server shows other keys for a device, to those who have already written to it. To anyone else
   * these would be the first keys seen, and nothing in Matrix could tell them from the true ones.
   */
  swapDeviceKeys(world, which) {
    const { userId, deviceId } = pick(published(world.live), which);
    const { keys } = new HostileDevice(world, userId, deviceId);
    const rewrites = (asker, _, reply) => {
      const knowsIt = asker.memory.sentTo.has(`${userId} ${deviceId}`);
      if (knowsIt && reply.device_keys?.[userId]?.[deviceId]) reply.device_keys[userId][deviceId] = keys;
    };
    world.faults.set(`the keys of ${userId}/${deviceId} are swapped`, { rewrites });
    lieAbout(world, userId);
  },

  /** Junk under ever new keys, from a user with many devices, must not have them fetched and checked each time. */
  async besiegeWithJunk(world, which) {
    const [devices, rounds] = [40, 8];
    const victim = await calmVictim(world, which);
    listDevices(world, devices, (n) => `MANY${n}`);
    const round = () => (malloryIn(world).sendJunk(victim), victim.sync());
    await round();
    const cost = await costOf(victim, async () => {
      for (let n = 0; n < rounds; n++) await round();
    });
    checkCost(victim, "junk under unknown keys", cost, { requests: 2, curveOperations: devices, bytes: rounds * 2000 });
  },

  /** Notices of a change that changes nothing must not have every device checked again. */
  async besiegeWithNotices(world, which) {
    const [devices, rounds] = [40, 4];
    const victim = await calmVictim(world, which);
    await world.asUser(MALLORY, "POST", `rooms/${pick(world.roomsOf(victim.userId), which).roomId}/join`, {});
    listDevices(world, devices, (n) => `MANY${n}`);
    const round = async () => {
      world.server.announceKeyChange(MALLORY);
      await victim.sync();
      await victim.call("getDevices", (crypto) => crypto.getDevices([MALLORY]));
    };
    await round();
    const cost = await costOf(victim, async () => {
      for (let n = 0; n < rounds; n++) await round();
    });
    checkCost(victim, "empty notices", cost, { requests: rounds + 1, curveOperations: devices, bytes: 1000 });
  },

  /** Messages of a known device that do not decrypt are worth one repair, however many there are. */
  async besiegeWithRepairs(world, which) {
    const rounds = 8;
    const [victim, mallory] = [await calmVictim(world, which), malloryIn(world)];
    const cost = await costOf(victim, async () => {
      for (let n = 0; n < rounds; n++) await (mallory.sendJunk(victim, mallory.curve25519), victim.sync());
    });
    // At worst she has no key: a query, a claim and its two immediate retries, and a query to see if she is still there.
    checkCost(victim, "junk under her own key", cost, { requests: 5, bytes: 50_000 });
  },

  /** Anyone may send room keys and notices that keys are withheld. Each may cost a little, and none a request. */
  async besiegeWithKeys(world, which) {
    const count = 20;
    const [victim, mallory] = [await calmVictim(world, which), malloryIn(world)];
    for (let n = 0; n < count; n++) {
      const { roomKey } = mallory.write(`!${n}:evil`);
      await mallory.send(victim, "m.room_key", { ...roomKey, padding: "x".repeat(10_000) });
      const content = {
        ...roomKey,
        session_id: mallory.randomKey(),
        sender_key: mallory.curve25519,
        code: "m.unverified",
        reason: "x".repeat(10_000),
      };
      world.server.deliver(victim.userId, victim.deviceId, { type: "m.room_key.withheld", sender: MALLORY, content });
    }
    const cost = await costOf(victim, () => victim.sync());
    checkCost(victim, "room keys", cost, {
      requests: 4,
      curveOperations: 20 + 3 * count,
      bytes: 20_000 + 2000 * count,
    });
  },

  /** Lists whose ids take six bytes a character as JSON, and which together would pass the size of a record. */
  async besiegeWithDevices(world, which) {
    const victim = await calmVictim(world, which);
    await world.asUser(MALLORY, "POST", `rooms/${pick(world.roomsOf(victim.userId), which).roomId}/join`, {});
    const idOf = (n) => String(n).padEnd(512, "\x01");
    const cost = await costOf(victim, async () => {
      for (const [valid, malformed] of [
        [600, 0],
        [0, 5000],
      ]) {
        listDevices(world, valid, (n) => idOf(valid + n), malformed);
        await victim.sync();
        await victim.call("getDevices", (crypto) => crypto.getDevices([MALLORY]));
      }
    });
    checkCost(victim, "huge device lists", cost, { requests: 6, curveOperations: 1500, bytes: 4_000_000 });
    listDevices(world, 0);
  },
};
