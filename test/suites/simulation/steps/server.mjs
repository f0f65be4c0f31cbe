// What goes wrong on servers: they go down, refuse, omit, repeat, delay, forget and roll back.
import { serverOf } from "../../../support/homeserver/common.mjs";
import { MALLORY } from "../world/constants.mjs";
import { endpointOf, injected, usersNamedIn } from "../world/network.mjs";
import { others, pick, published } from "./pick.mjs";

const ENDPOINTS = ["keys/upload", "keys/query", "keys/claim", "sendToDevice"];
/** Each is a late request of a call that makes many. */
const REQUESTS = [
  /^GET .*\/media\/download/,
  /^GET .*\/events/,
  /^PUT .*dehydrated_device/,
  /^PUT .*account_data.*msc3814/,
];
const ERRORS = [[], [502, "M_UNKNOWN"], [429, "M_LIMIT_EXCEEDED"], [403, "M_FORBIDDEN"]];

function begin(world, name, fault) {
  world.trace?.(`  from now on: ${name}`);
  world.faults.set(name, fault);
}

/** A lie about a user's devices. A server that stops lying says that they have changed, as Synapse does on a resync. */
export function lieAbout(world, userId) {
  world.ledger.liedAbout.add(userId);
  world.server.announceKeyChange(userId);
}

/** Takes a message out of a device's inbox before the device has seen it. */
function takeMessage(world, which, number) {
  const unseen = (device) => device.onServer.inbox.filter(({ position }) => position > device.memory.toDeviceSince);
  const device = pick(
    world.live.filter((device) => unseen(device).length > 0),
    which,
  );
  const item = pick(unseen(device), number);
  device.onServer.inbox.splice(device.onServer.inbox.indexOf(item), 1);
  const sent = world.ledger.olmOf(item.event) ?? {};
  world.trace?.(`  the server takes ${sent.payload?.type ?? "an event"} of ${sent.from} for ${device}`);
  return {
    sent,
    event: item.event,
    deliver: (event = item.event) => world.server.deliver(device.userId, device.deviceId, event),
  };
}

export const serverSteps = {
  goDown(world, which, error) {
    const device = pick(world.live, which);
    const refuses = (asker) => asker === device && injected("The server is down", ...pick(ERRORS, error));
    begin(world, `${device} has no server`, { refuses });
  },

  refuseEndpoint(world, which, number, error) {
    const [device, endpoint] = [pick(world.live, which), pick(ENDPOINTS, number)];
    const refuses = (asker, request) =>
      asker === device && endpointOf(request) === endpoint && injected("The endpoint is down", ...pick(ERRORS, error));
    begin(world, `${endpoint} fails for ${device}`, { refuses });
  },

  refuseRequest(world, which, number, error) {
    const [device, pattern] = [pick(world.ours, which), pick(REQUESTS, number)];
    const refuses = (asker, { method, path }) =>
      asker === device && pattern.test(`${method} ${path}`) && injected("The endpoint is down", ...pick(ERRORS, error));
    begin(world, `${pattern} fails for ${device}`, { refuses });
  },

  refuseUser(world, user) {
    const userId = pick([...world.users, MALLORY], user);
    const refuses = (_, request) =>
      usersNamedIn(request).includes(userId) && injected(`It names ${userId}`, 403, "M_FORBIDDEN");
    begin(world, `whatever names ${userId} is refused`, { refuses, onlyFor: userId });
  },

  cutFederation(world, user) {
    const down = serverOf(pick(world.users, user));
    begin(world, `the server ${down} cannot be reached`, { down });
  },

  omitUser(world, user) {
    const userId = pick(world.users, user);
    lieAbout(world, userId);
    const rewrites = (_, request, reply) => {
      for (const part of ["device_keys", "master_keys", "self_signing_keys", "one_time_keys"])
        delete reply[part]?.[userId];
    };
    begin(world, `replies leave out ${userId}`, { rewrites });
  },

  /** Until healed, queries give the user's devices as they are now. */
  freezeDeviceList(world, user) {
    const userId = pick(world.users, user);
    world.ledger.liedAbout.add(userId);
    let frozen;
    const rewrites = (_, request, reply) => {
      if (!reply.device_keys?.[userId]) return;
      const parts = ["device_keys", "master_keys", "self_signing_keys"];
      frozen ??= structuredClone(parts.map((part) => reply[part][userId]));
      for (const [i, part] of parts.entries()) reply[part][userId] = structuredClone(frozen[i]);
    };
    begin(world, `the list of ${userId} is stale`, { rewrites });
  },

  omitNotices(world, which) {
    const device = pick(world.live, which);
    const rewrites = (asker, _, reply) => {
      const lists = reply.device_lists ?? reply.extensions?.e2ee.device_lists;
      if (asker === device && lists)
        for (const userId of lists.changed.splice(0)) (device.missed ??= new Set()).add(userId);
    };
    begin(world, `${device} hears of no device changes`, { rewrites });
  },

  heal(world, which) {
    const name = pick([...world.faults.keys()], which);
    world.trace?.(`  no longer: ${name}`);
    world.faults.delete(name);
  },

  dropMessage(world, which, number) {
    takeMessage(world, which, number).sent.isDestroyed = true;
  },

  repeatMessage(world, which, number, when) {
    const { sent, deliver } = takeMessage(world, which, number);
    sent.isRepeated = true;
    deliver();
    if (when % 2 === 0) deliver();
    else world.afterHealing.push(deliver);
  },

  /** It goes behind the rest, or waits until faults stop. */
  delayMessage(world, which, number, when) {
    const { sent, deliver } = takeMessage(world, which, number);
    sent.isDelayed = true;
    if (when % 2 === 0) return deliver();
    // A device that lost its sync token has had this message already, so what comes later is a second copy.
    if (sent.wasHandedOver) sent.isRepeated = true;
    world.afterHealing.push(deliver);
  },

  /** The server hands a message over under another user's name first, and then as it was. */
  relabelMessage(world, which, number, user) {
    const { sent, deliver, event } = takeMessage(world, which, number);
    // The Rust SDK does not read the true copy after it has refused the false one, and asks for no repair.
    if (sent.to?.isOurs === false) sent.isDestroyed = true;
    deliver({ ...event, sender: pick(others([...world.users, MALLORY], event.sender), user) });
    deliver();
  },

  /** The server's database is put back, and the last messages that a device has read come again. */
  rollBackInbox(world, which) {
    const device = pick(world.ours, which);
    const read = [...world.ledger.olm.values()].filter(({ to, wasHandedOver }) => to === device && wasHandedOver);
    for (const sent of read.slice(-4)) {
      sent.isRepeated = true;
      world.server.deliver(device.userId, device.deviceId, sent.event);
    }
  },

  forgetOneTimeKeys(world, which, fallback) {
    const { onServer } = pick(world.live, which);
    onServer.oneTimeKeys.clear();
    if (fallback % 2 === 0) onServer.fallbackKey = undefined;
  },

  /** The Rust SDK never publishes its keys again, so only ours are forgotten. */
  forgetDeviceKeys(world, which) {
    const device = pick(published(world.ours), which);
    world.trace?.(`  the server forgets the keys of ${device}`);
    device.onServer.keys = undefined;
    lieAbout(world, device.userId);
  },

  copyServerKeys(world, which) {
    const device = pick(published(world.live), which);
    const { oneTimeKeys, fallbackKey } = device.onServer;
    device.keysOnServer = structuredClone({ oneTimeKeys, fallbackKey });
  },

  /** The server's database is put back, so it hands out keys that have been spent or replaced. */
  rollBackKeys(world, which) {
    const device = pick(
      world.ours.filter(({ keysOnServer }) => keysOnServer),
      which,
    );
    world.trace?.(`  the server rolls back the one-time keys of ${device}`);
    Object.assign(device.onServer, structuredClone(device.keysOnServer));
    const { fallbackKey } = device.onServer;
    if (fallbackKey) world.ledger.oneTimeKeys.get(fallbackKey.key.key).isRevived = true;
  },
};
