// A bundle holds exactly the room's keys that their authors marked, and only the invitee's own devices get it.
import { createDecipheriv } from "node:crypto";
import { DAY, HOUR } from "../world/constants.mjs";

const messagesIn = (world, sessionId) =>
  [...world.ledger.messages.values()].filter((message) => message.sessionId === sessionId);

export const isBundle = ({ payload }) => payload?.type === "m.room_key_bundle";

/** Notes which keys the inviter is known to hold with their author's own mark, when the call begins. */
export function beginInvitation(inviter, roomId, userId) {
  const { world, memory } = inviter;
  const direct = new Set([...memory.read.values()].filter(({ origin }) => origin === "direct").map((it) => it.message));
  const isHeld = ({ author, restores, body }) =>
    (author === inviter && restores === inviter.restores) || direct.has(body);
  const owed = [...world.ledger.messages.values()].filter(
    (it) => it.roomId === roomId && it.isShareable && isHeld(it) && !world.ledger.stolen.has(it.sessionId),
  );
  return { inviter, roomId, userId, owed, blocked: new Set(memory.blocked), restores: inviter.restores };
}

/** Opens the file as the specification says, without the library. Gives the first index of each of its sessions. */
function openBundle(world, { url, key, iv }) {
  const data = Buffer.from(world.server.state.media[url.split("/").at(-1)], "base64");
  const cipher = createDecipheriv("aes-256-ctr", Buffer.from(key.k, "base64url"), Buffer.from(iv, "base64"));
  const { room_keys } = JSON.parse(cipher.update(data));
  return new Map(room_keys.map((it) => [it.session_id, Buffer.from(it.session_key, "base64").readUInt32BE(1)]));
}

export const opens = (keys, { sessionId, index }) => keys.get(sessionId) <= index;

/** For each Olm message that tells a device of a bundle. */
export function checkBundle(sent) {
  const { from, to, address, payload } = sent;
  const { world } = from;
  const { room_id: roomId, file } = payload.content;
  const invitation = world.ledger.invitations.get(file.url);
  const isEntitled = to?.userId === invitation.userId && to.isSigned && !invitation.blocked.has(String(to));
  world.expect(
    isEntitled && roomId === invitation.roomId,
    "safety/history-to-wrong-device",
    () => `${from} tells ${address.userId}/${address.deviceId} where the history for ${invitation.userId} is`,
  );
  if (invitation.keys) return;
  invitation.keys = openBundle(world, file);
  for (const sessionId of invitation.keys.keys()) {
    world.tally("keys found in a bundle");
    for (const message of messagesIn(world, sessionId)) {
      const details = () => `the bundle of ${from} for ${roomId} opens "${message.body}" in ${message.roomId}`;
      world.expect(message.roomId === roomId, "safety/history-of-another-room", details);
      world.expect(message.isShareable, "safety/history-not-shareable", details);
    }
  }
  for (const message of invitation.owed)
    world.expect(opens(invitation.keys, message), "safety/history-left-out", () => `${from} omits "${message.body}"`);
}

/** An inviter does not go on writing under a key that it has bundled for someone who is no member. */
export function checkAfterBundles(message) {
  const { author, body, members, restores } = message;
  for (const { inviter, userId, keys, ...invitation } of message.bundled) {
    if (inviter !== author || invitation.restores !== restores || members.includes(userId)) continue;
    const details = () => `${userId}, who was invited and is no member, can read "${body}"`;
    author.world.expect(!opens(keys, message), "safety/key-to-wrong-device", details);
  }
}

/** A device fetches only what an honest inviter has made for it, and only once its user has accepted. */
export function checkDownload(device, url) {
  const { world, memory } = device;
  const invitation = world.ledger.invitations.get(url);
  const accepted = memory.accepted.get(invitation?.roomId);
  const isRight = invitation?.userId === device.userId && accepted?.inviters.includes(invitation.inviter.userId);
  world.expect(isRight, "safety/history-from-stranger", () => `${device} downloads ${url}`);
  if (isRight) accepted.url = url;
}

/** The bundle that the device began to fetch, if any, opens every message that it has a key for. */
export async function checkHistoryRead(device, roomId) {
  const { world, memory } = device;
  const { ledger } = world;
  const { keys } = ledger.invitations.get(memory.accepted.get(roomId).url);
  for (const message of ledger.messages.values()) {
    if (!message.event || !opens(keys, message) || ledger.isContested(message)) continue;
    const { isFault, error } = await device.tryToRead(roomId, message.event);
    const details = () => `${device} was given the history, and cannot read "${message.body}": ${error.code}`;
    world.expect(isFault || !error, "liveness/history-unreadable", details);
    world.tally("messages read from a bundle");
  }
}

/** A download that a fault cut short is made good, unless its day has passed or its sender is no longer trusted. */
export async function checkDownloadsFinished(device) {
  const { world, memory } = device;
  for (const [roomId, { url, at }] of memory.accepted) {
    const { inviter } = world.ledger.invitations.get(url) ?? {};
    if (!inviter || world.time - at > DAY - 2 * HOUR || device.hasClockJumped || device.hasGivenUp) continue;
    const isDoubted =
      inviter.loggedOutAt ||
      world.identities.get(inviter.userId).since ||
      world.ledger.liedAbout.has(inviter.userId) ||
      world.ledger.forgedOffers.has(`${device} ${roomId}`) ||
      memory.everBlocked.has(String(inviter));
    if (!isDoubted) await checkHistoryRead(device, roomId);
  }
}
