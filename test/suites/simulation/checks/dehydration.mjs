// No room key that was sent to a dehydrated device is lost when that device is replaced.
import { DehydratedDevice } from "../parties/dehydrated-device.mjs";

export const currentDehydrated = (world, userId) =>
  world.dehydrated.find((it) => it.userId === userId && it.published && !it.loggedOutAt);

export const storageIdOf = (world, userId) =>
  world.server.user(userId).accountData.get("m.secret_storage.default_key")?.content.key;

/** A new device has left for the server. Only `start` may put one under another identity than the last. */
export function sawDehydrated(device, body) {
  const { world, memory, userId, starting } = device;
  const made = new DehydratedDevice(device, body);
  world.dehydrated.push(made);
  made.storageId = starting ? storageIdOf(world, userId) : currentDehydrated(world, userId)?.storageId;
  if (starting) memory.dehydrationSigners.add(made.signer);
  world.expect(
    memory.dehydrationSigners.has(made.signer),
    "safety/dehydrated-under-former-key",
    () => `${device} signs a dehydrated device for an identity that came after its key`,
  );
}

export function notePage(device, { events }) {
  for (const event of events) (device.paged ??= new Set()).add(device.world.ledger.olmOf(event));
}

/** The server has dropped the user's dehydrated device, and taken the one in `body`, if any. */
export function noteReplacement(device, body) {
  const { world, memory, userId, starting } = device;
  const { position } = world.server.state;
  const former = currentDehydrated(world, userId);
  if (former) former.loggedOutAt = position;
  if (!body) return;
  Object.assign(world.deviceAt(userId, body.device_id), { published: { at: position }, signedAt: position });
  if (!former || starting?.replace) return;
  world.tally(`dehydrated device replaced by ${starting ? "start" : "flush"}`);
  for (const sent of world.ledger.olm.values()) {
    // MSC3814 cannot save what arrives between the last page and the replacement.
    const wasThere = sent.acceptedAt && (!world.isInterleaving || device.paged?.has(sent));
    if (sent.to === former && sent.roomKey && wasThere) memory.inherited.push(sent.roomKey);
  }
}

/** The device that replaced a dehydrated one reads all that was meant for that one. */
export async function checkInherited(device) {
  const { world, memory } = device;
  for (const message of world.ledger.messages.values()) {
    const isOpened = ({ sessionId, index }) => sessionId === message.sessionId && index <= message.index;
    if (!message.event || !memory.inherited.some(isOpened) || world.ledger.isContested(message)) continue;
    const { isFault, error } = await device.tryToRead(message.roomId, message.event);
    const details = () => `${device} replaced a dehydrated device, and cannot read "${message.body}": ${error.code}`;
    world.expect(isFault || !error, "safety/lost-with-dehydrated-device", details);
    world.tally("messages read from a dehydrated device");
  }
}
