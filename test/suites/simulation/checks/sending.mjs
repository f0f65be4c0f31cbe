// What must hold when one of our devices sends: who may get a key, and who must get it or be reported.
import { MINUTE } from "../world/constants.mjs";
import { checkAfterBundles } from "./history.mjs";
import { haveMet, mayVerify } from "./trust.mjs";

const LONGEST_BACK_OFF = 15 * MINUTE;

/** Notes what the author had been told when the call began. Nothing that it learns during the call can bind it. */
export function beginMessage(author, roomId) {
  const { world, memory } = author;
  return {
    author,
    roomId,
    type: "m.room.message",
    body: `message ${world.serial()}`,
    members: world.members(roomId),
    restores: author.restores,
    noticed: new Map(memory.noticed),
    queried: new Set(memory.queried),
    masterKeys: new Map(memory.masterKeys),
    ended: new Set(memory.ended),
    blocked: new Set(memory.blocked),
    bundled: [...world.ledger.invitations.values()].filter(({ keys }) => keys),
    position: world.server.state.position,
  };
}

/** Whether the author must know of what happened to a user's devices at a position of the server. */
const mustKnow = ({ author, noticed, queried, position }, userId, happenedAt) =>
  !author.world.ledger.liedAbout.has(userId) &&
  happenedAt <= (queried.has(userId) ? (noticed.get(userId) ?? 0) : position);

const names = (skipped, { userId, deviceId }) =>
  skipped.some((entry) => entry.userId === userId && (entry.deviceId ?? deviceId) === deviceId);

/** Why the policy denies a message to the device that an Olm message was for, if it does. */
function denial(message, { to, address: { userId } }) {
  const { author, members, skipped, masterKeys } = message;
  if (userId !== author.userId && !members.includes(userId)) return "whose user is not a member";
  if (message.blocked.has(String(to))) return "which is blocked";
  if (message.strategy === "verified" && !mayVerify(author, to)) return "which is not verified";
  if (author.isStrict && !to?.isSigned) return "which is not cross-signed";
  // While a user's list cannot be fetched the last one is used, and the caller is told.
  if (skipped.some((entry) => entry.userId === userId && entry.deviceId === undefined)) return undefined;
  if (to?.loggedOutAt && mustKnow(message, userId, to.loggedOutAt)) return "which has logged out";
  const identity = author.world.identities.get(userId);
  const isChanged = identity?.since && masterKeys.has(userId) && masterKeys.get(userId) !== identity.masterKey;
  const isAccepted =
    author.memory.masterKeys.get(userId) !== masterKeys.get(userId) || haveMet(author.world, author.userId, userId);
  if (isChanged && !isAccepted && mustKnow(message, userId, identity.since) && identity.since <= message.position) {
    return "whose master key has changed";
  }
  return undefined;
}

/** A device that is given a session's key can read every message from that index on, sent before or after. */
export function checkHolder(message, share) {
  const { author, body } = message;
  // A store that was put back has forgotten whom it gave the key.
  if (share.roomKey.index > message.index || share.restores !== message.restores) return;
  const { userId, deviceId } = share.address;
  const reason = denial(message, share);
  author.world.expect(
    !reason,
    "safety/key-to-wrong-device",
    () => `${userId}/${deviceId}, ${reason}, can read "${body}"`,
  );
}

/** Whether the author owes this device the message, as far as it can know. */
export function isOwed(message, device) {
  const { author, members } = message;
  const isMember = device.userId === author.userId || members.includes(device.userId);
  if (device === author || !isMember || !device.published || device.loggedOutAt) return false;
  if (!mustKnow(message, device.userId, device.published.at)) return false;
  if (!author.isStrict) return true;
  const isFirstIdentity = !author.world.identities.get(device.userId)?.since;
  return isFirstIdentity && device.signedAt !== undefined && mustKnow(message, device.userId, device.signedAt);
}

/** Being reported is not enough: a device may be left out only for a fault of its own user's, or by our user's choice. */
function checkSkipped(author, skipped, body) {
  const { world } = author;
  for (const { userId, deviceId, code } of skipped) {
    if (!world.users.includes(userId) || world.ledger.liedAbout.has(userId)) continue;
    const device = world.deviceAt(userId, deviceId);
    const hasReason =
      (deviceId !== undefined && (!device?.published || device.loggedOutAt)) ||
      world.time - world.troubledAt.get(userId) <= LONGEST_BACK_OFF ||
      (world.troubledAt.has(userId) && (author.hasClockJumped || author.restores > 0)) ||
      (code === "MASTER_KEY_CHANGED" && world.identities.get(userId).since) ||
      // A dehydrated device gets no keys once the identity that signed it has been replaced.
      (code === "KEY_WITHHELD" && device?.signer && world.identities.get(userId).since) ||
      author.memory.everBlocked.has(String(device));
    world.expect(
      hasReason,
      "liveness/left-out",
      () => `${author} skipped ${userId}/${deviceId} for "${body}": ${code}`,
    );
  }
}

export function encrypted(message, { content, skipped }) {
  const { author, body } = message;
  const { world } = author;
  world.ledger.addMessage(Object.assign(message, { skipped }), content);
  const { sessionId, index } = message;
  world.ledger.usedOnce(author, sessionId, index, content.ciphertext);
  world.expect(
    !message.ended.has(sessionId),
    "safety/no-rotation",
    () => `"${body}" is in a session from before a departure`,
  );
  checkSkipped(
    author,
    skipped.filter(({ code }) => !message.strategy || code !== "KEY_WITHHELD"),
    body,
  );
  author.memory.used.set(sessionId, message.roomId);

  checkAfterBundles(message);
  const shares = world.ledger.sharesOf(author, sessionId);
  for (const share of shares) checkHolder(message, share);
  message.shares = shares.filter(({ acceptedAt, roomKey }) => acceptedAt && roomKey.index <= index);
  for (const device of [...world.devices, ...world.dehydrated]) {
    const isServed =
      !isOwed(message, device) || names(skipped, device) || message.shares.some(({ to }) => to === device);
    world.expect(
      isServed,
      "safety/left-out-in-silence",
      () => `${device} got no key for "${body}", and is not in skipped`,
    );
  }
}

export function beginNote(author, targets) {
  const note = { author, targets, body: `note ${author.world.serial()}`, readBy: new Set() };
  author.world.ledger.notes.set(note.body, note);
  return note;
}

export function told(note, { skipped }) {
  const { world } = note.author;
  checkSkipped(note.author, skipped, note.body);
  const sent = [...world.ledger.olm.values()].filter(({ payload }) => payload?.content.body === note.body);
  note.sent = sent.filter(({ acceptedAt }) => acceptedAt);
  for (const { userId, deviceId } of sent.map(({ address }) => address)) {
    const isWanted = note.targets.includes(world.deviceAt(userId, deviceId));
    world.expect(isWanted, "safety/key-to-wrong-device", () => `"${note.body}" went to ${userId}/${deviceId}`);
  }
  for (const device of note.targets) {
    const isSent = note.sent.some(({ address }) => world.deviceAt(address.userId, address.deviceId) === device);
    const details = () => `${device} was not sent "${note.body}", and is not in skipped`;
    world.expect(isSent || names(skipped, device), "safety/left-out-in-silence", details);
  }
}
