// Once the faults stop: everyone reads what everyone then sends, nothing stays owed, and requests die down.
import { crossSign } from "../steps/honest.mjs";
import { others } from "../steps/pick.mjs";
import { beginVerification, converse } from "../steps/trust.mjs";
import { DAY, ENCRYPTED, HOUR, MALLORY } from "../world/constants.mjs";
import { checkBackup, resumeBackup } from "./backup.mjs";
import { checkHistory, checkRehydration } from "./latecomers.mjs";
import { inspectTrust } from "./trust.mjs";

/** A round lasts over an hour, which is how often a session may be repaired. A repair may itself meet a spent key. */
const MAX_ROUNDS = 4;
const [MAX_SYNCS_TO_QUIET, MAX_SYNCS_TO_GIVE_UP] = [5, 25];

async function syncEveryone(world) {
  for (const device of world.live) await device.catchUp();
}

/**
 * A device learns of another from a notice, or from that one's first message. So a notice that was lost is sent again
 * only where no such message can make up for it.
 */
function resendNotices(world) {
  for (const device of world.live) {
    for (const userId of device.missed ?? []) {
      const theirs = world.live.filter((other) => other.userId === userId);
      const isSilent = (other) => other.isStrict || !other.isOurs || other.missed?.has(device.userId);
      const needsIt = device.isStrict || !device.isOurs || world.identities.get(userId)?.since || theirs.some(isSilent);
      if (needsIt) world.server.announceKeyChange(userId);
    }
  }
}

/**
 * Matrix has no receipt for a room key or a repair. Where one was destroyed, by the server or with a store, or a thief
 * passed a key on first, nothing mends that before the next rotation. So that is brought forward for just those
 * sessions, and for those of a restored store, which may not be able to tell that it reuses their indexes.
 */
async function rotateLostSessions(world) {
  const { ledger } = world;
  const destroyed = [...ledger.olm.values()].filter(({ isDestroyed }) => isDestroyed);
  // The ledger cannot see into the Rust SDK's messages.
  const mayBe = ({ payload }, type) => !payload || payload.type === type;
  for (const device of world.live) {
    for (const { roomId } of world.rooms) {
      const isItsKey = (sent) =>
        sent.from === device && mayBe(sent, "m.room_key") && (sent.payload?.content.room_id ?? roomId) === roomId;
      const isRepair = (sent) => sent.to === device && mayBe(sent, "m.dummy");
      const isStolen = (message) =>
        message.author === device && message.roomId === roomId && ledger.stolen.has(message.sessionId);
      const isLost =
        destroyed.some(isItsKey) || destroyed.some(isRepair) || [...ledger.messages.values()].some(isStolen);
      if (isLost || device.restores > 0) await device.discardRoomKey(roomId);
    }
  }
}

/**
 * A store that has not noticed its restore writes on Olm sessions that have moved on. The Rust SDK then opens a new one,
 * but never hands out the `m.dummy` that it makes for it, so the store learns nothing before the SDK's next room key.
 * That key is brought forward for just such a pair, and then the rotation that makes good what the SDK could not read.
 */
async function revealSilentRepairs(world) {
  for (const rust of world.live.filter(({ isOurs }) => !isOurs)) {
    const unaware = world.ours.filter((ours) => ours.restores > ours.restoresNoticed && rust.unusedClaims.has(ours));
    for (const device of unaware) {
      const shared = world.roomsOf(rust.userId).filter((room) => world.roomsOf(device.userId).includes(room));
      world.trace?.(`  ${rust} has not told ${device} of their new session`);
      world.tally("silent repair by the Rust SDK");
      for (const room of shared) {
        await rust.discardRoomKey(room.roomId);
        await rust.say(room);
        await device.discardRoomKey(room.roomId);
      }
    }
  }
}

async function heal(world) {
  world.faults.clear();
  for (const action of world.afterHealing) await action();
  for (const userId of world.ledger.liedAbout) world.server.announceKeyChange(userId);
  resendNotices(world);
  for (const device of world.ours) device.clockError = 0;
  world.wait(HOUR + 1000);
  await syncEveryone(world);
  if (world.hasTrust) for (const device of world.ours) await inspectTrust(device);
  // What the users do about the warnings that they were shown.
  for (const [userId, { masterKey, since }] of world.identities) {
    const own = world.ours.filter((device) => device.userId === userId && device.isSigned);
    if (since) for (const device of world.ours) await device.acceptMasterKey(userId, masterKey);
    for (const device of own) await crossSign(world, device);
  }
  for (const device of world.ours) {
    for (const other of world.devices)
      if (device.memory.everBlocked.has(String(other))) await device.block(other, false);
  }
  // The second time is for those whose backup another device has just replaced.
  for (const device of [...world.ours, ...world.ours]) await resumeBackup(device);
  await rotateLostSessions(world);
}

/** Everyone writes in each of their rooms. Returns what could not be read. */
async function roomRound(world) {
  const [messages, missing] = [[], []];
  for (const device of world.live)
    for (const room of world.roomsOf(device.userId)) messages.push(await device.say(room));
  await syncEveryone(world);
  for (const { author, body, members, roomId, event } of messages.filter(Boolean)) {
    for (const reader of world.live) {
      const isEntitled = members.includes(reader.userId) && (!author.isStrict || reader.isSigned || reader === author);
      if (!isEntitled || reader.memory.read.has(`${roomId} ${event.sender} ${event.event_id}`)) continue;
      if (!(await reader.read(roomId, event))) missing.push(`${reader}: "${body}" of ${author}`);
    }
  }
  return missing;
}

/** Each of our devices writes to every other device. This comes second, since it would set off repairs that were forgotten. */
async function toDeviceRound(world) {
  const notes = [];
  for (const device of world.ours) notes.push(await device.tell(others(world.live, device)));
  await syncEveryone(world);
  return notes.flatMap(({ author, body, targets, readBy }) =>
    targets.filter((to) => to.isOurs && !readBy.has(to)).map((to) => `${to}: "${body}" of ${author}`),
  );
}

async function repeatUntilRead(world, round) {
  for (let count = 1; !world.violation; count++) {
    world.trace?.(`${round.name} ${count}`);
    await syncEveryone(world);
    const missing = await round(world);
    if (missing.length === 0) return world.tally(`all read in ${round.name} ${count}`);
    world.expect(count < MAX_ROUNDS, "liveness/unreadable", () => missing.join("; "));
    if (round === roomRound) await revealSilentRepairs(world);
    world.wait(HOUR + 1000);
  }
}

/** Every earlier verification has ended, a new one succeeds, and among one user's devices the secrets follow it. */
async function checkVerification(world) {
  for (const device of world.ours) {
    const isHanging = ({ process, keys, error }) => !process.isDead && !keys && !error;
    world.expect(
      !device.person.verifications.some(isHanging),
      "liveness/verification",
      () => `one of ${device} never ends`,
    );
  }
  const asker = world.ours.at(-1);
  const peers = others(world.ours, asker);
  const peer = peers.find(({ userId }) => userId === asker.userId) ?? peers[0];
  if (!peer) return;
  const hasKeys = async (device) => (await device.call("hasKeys", (crypto) => crypto.crossSigning.hasKeys())).value;
  const isOwed = peer.userId === asker.userId && (await hasKeys(peer));
  const verification = await beginVerification(asker, peer.userId, { deviceId: peer.deviceId }, false);
  for (let round = 0; round < 10 && !verification.keys; round++) await converse(world, 1);
  await converse(world, 2);
  const isDone = verification.keys && peer.person.verifications.at(-1).keys;
  world.expect(
    isDone,
    "liveness/verification",
    () => `${asker} and ${peer} cannot verify: ${verification.error?.message}`,
  );
  world.expect(!isOwed || (await hasKeys(asker)), "liveness/secrets", () => `${asker} never got the keys of ${peer}`);
}

/** Work that a hostile party has made impossible is given up after a week and 20 attempts. All else takes a few syncs. */
async function checkQuiet(world) {
  for (let syncs = 1, busy = [true]; busy.length > 0 && !world.violation; syncs++) {
    world.wait(syncs === MAX_SYNCS_TO_QUIET ? 8 * DAY : HOUR + 1000);
    const before = new Map(world.ours.map((device) => [device, device.requests]));
    await syncEveryone(world);
    busy = [];
    for (const device of world.ours) {
      const { value: owed = [] } = await device.call("owedWork", (crypto) => crypto.owedWork());
      if (owed.length === 0 && device.requests === before.get(device)) continue;
      busy.push(device);
      const isHostile = ({ userIds }) => userIds.includes(MALLORY);
      const isLate = syncs >= (owed.every(isHostile) && world.mallory ? MAX_SYNCS_TO_GIVE_UP : MAX_SYNCS_TO_QUIET);
      world.expect(!isLate, "liveness/never-quiet", () => `${device} makes requests, and owes ${JSON.stringify(owed)}`);
    }
  }
}

async function checkSupply(world) {
  // A fallback key that a fast clock dated ahead is not replaced until that time has come, or for a week at most.
  if (world.ours.some(({ hasClockJumped, onServer }) => hasClockJumped && !onServer.fallbackKey)) {
    world.wait(8 * DAY);
    for (let syncs = 0; syncs < 2; syncs++) await syncEveryone(world);
  }
  for (const device of world.ours) {
    const { keys, oneTimeKeys, fallbackKey } = device.onServer;
    const details = () =>
      `the server has ${oneTimeKeys.size} one-time keys of ${device}, and fallback key ${fallbackKey?.id}`;
    world.expect(keys && oneTimeKeys.size > 0 && fallbackKey, "liveness/keys-not-published", details);
  }
}

/** What was sent must have been read, or its loss shown to the reader, or be the server's doing. */
async function checkNothingLost(world) {
  const isAccountedFor = (sent) => sent.failure || sent.isDestroyed;
  for (const { author, body, sent = [], readBy } of world.ledger.notes.values()) {
    for (const each of sent.filter(({ to }) => world.ours.includes(to))) {
      world.expect(
        readBy.has(each.to) || isAccountedFor(each),
        "safety/lost-in-silence",
        () => `${each.to} never got "${body}" of ${author}`,
      );
    }
  }
  for (const device of world.ours) {
    device.stop();
    for (const message of world.ledger.messages.values()) {
      const { author, body, roomId, event, shares = [], position } = message;
      if (event?.type !== ENCRYPTED || position > world.healedAt) continue;
      const own = shares.filter(({ to }) => to === device);
      const hadRead = device.memory.read.has(`${roomId} ${event.sender} ${event.event_id}`);
      if ((own.length === 0 && !hadRead) || (await device.read(roomId, event))) continue;
      const isReported = own.some(isAccountedFor) || world.ledger.isContested(message);
      world.expect(
        isReported,
        "safety/lost-in-silence",
        () => `${device} was sent the key, and cannot read "${body}" of ${author}`,
      );
    }
  }
}

export async function settle(world) {
  world.trace?.("The faults stop.");
  world.healedAt = world.server.state.position;
  await heal(world);
  await repeatUntilRead(world, roomRound);
  await repeatUntilRead(world, toDeviceRound);
  if (world.violation) return;
  if (world.hasTrust) await checkVerification(world);
  if (world.hasHistory) await checkHistory(world);
  if (world.dehydrated.length > 0) await checkRehydration(world);
  world.trace?.("Nobody sends any more.");
  await checkQuiet(world);
  await checkSupply(world);
  for (const device of world.ours) await checkBackup(device);
  await checkNothingLost(world);
}
