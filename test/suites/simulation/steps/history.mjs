// History on invitation, and what a hostile server tries against it.
import { encryptAttachment } from "olm-ts/matrix";
import { currentBackup } from "../checks/backup.mjs";
import { beginInvitation, checkDownloadsFinished, checkHistoryRead } from "../checks/history.mjs";
import { HostileDevice } from "../parties/mallory.mjs";
import { HOUR } from "../world/constants.mjs";
import { crossSign } from "./honest.mjs";
import { NOTHING_TO_DO, pick, published } from "./pick.mjs";

const VISIBILITIES = ["shared", "joined", "world_readable", "invited"];

/** Resolves to what `history.share` gave, if it succeeded. */
export async function invite(device, { roomId, historyVisibility }, userId) {
  const { world } = device;
  const invitation = beginInvitation(device, roomId, userId);
  device.inviting = invitation;
  const share = (crypto) => crypto.history.share(roomId, userId, { historyVisibility });
  const { value, error } = await device.call("history.share", share, { codes: ["TRUST_REQUIRED", "M_FORBIDDEN"] });
  world.trace?.(`  ${device} invites ${userId} to ${roomId}`, value ?? error.message);
  world.expect(
    !invitation.keys || ["shared", "world_readable"].includes(historyVisibility),
    "safety/history-not-shareable",
    () => `${device} shares the history of a room whose visibility is ${historyVisibility}`,
  );
  if (!world.members(roomId).includes(userId))
    await world.asUser(device.userId, "POST", `rooms/${roomId}/invite`, { user_id: userId });
  world.invited.push({ roomId, userId, inviter: device.userId });
  return value;
}

/** Resolves to the number of keys, if a bundle had come. */
export async function accept(device, roomId, inviter) {
  const { world, memory } = device;
  await world.asUser(device.userId, "POST", `rooms/${roomId}/join`, {});
  // If the call fails, the earlier invitation may still be the one that is awaited.
  const earlier = memory.accepted.get(roomId);
  const isRepeated = earlier?.url && earlier.inviters.every((other) => other === inviter);
  if (!isRepeated) memory.accepted.set(roomId, { inviters: [inviter, ...(earlier?.inviters ?? [])], at: world.time });
  const take = (crypto) => crypto.history.accept(roomId, inviter);
  const { value, error } = await device.call("history.accept", take, { codes: ["TRUST_REQUIRED", "M_FORBIDDEN"] });
  world.tally(`accept: ${error ? (error.reason ?? "failed") : value === undefined ? "no bundle yet" : "done"}`);
  if (!error) memory.accepted.get(roomId).inviters = [inviter];
  if (value !== undefined) await checkHistoryRead(device, roomId);
  return value;
}

const devicesOf = (world, userId) => world.ours.filter((device) => device.userId === userId);

export const historySteps = {
  setVisibility(world, room, visibility) {
    pick(world.rooms, room).historyVisibility = pick(VISIBILITIES, visibility);
  },

  /** Mostly both have cross-signed a device by then. */
  async invite(world, which, number, user) {
    const device = pick(world.ours, which);
    const room = pick(world.roomsOf(device.userId), number);
    const userId = pick(world.users, user) === device.userId ? pick(world.users, user + 1) : pick(world.users, user);
    for (const each of number % 7 === 6 ? [] : [device, ...devicesOf(world, userId).slice(0, 1)])
      if (!each.isSigned) await world.sparing(() => crossSign(world, each));
    await invite(device, room, userId);
  },

  /** Sometimes before the sync that brings the offer. */
  async acceptInvitation(world, number, which, order) {
    const { roomId, userId, inviter } = pick(world.invited.toReversed(), number);
    const device = pick(devicesOf(world, userId), which);
    if (order % 3 !== 2) await world.sparing(() => device.catchUp());
    await accept(device, roomId, inviter);
  },

  /** No retry waits for longer than an hour. */
  async finishDownloads(world) {
    if (world.faults.size > 0) throw NOTHING_TO_DO;
    world.wait(HOUR);
    for (const device of world.ours) {
      await device.flush();
      await checkDownloadsFinished(device);
    }
  },

  /** A device that the server has added to the inviter offers a bundle, in place of any true one. */
  async forgeOffer(world, number, which) {
    const { roomId, userId, inviter } = pick(world.invited.toReversed(), number);
    const victim = pick(published(devicesOf(world, userId)), which);
    const { data, info } = await encryptAttachment(Buffer.from("{}"));
    const url = `mxc://evil/${world.server.state.media.push(Buffer.from(data).toString("base64")) - 1}`;
    world.ledger.forgedOffers.add(`${victim} ${roomId}`);
    const ghost = new HostileDevice(world, inviter, "GHOST").publish();
    await ghost.send(victim, "m.room_key_bundle", { room_id: roomId, file: { ...info, url } });
  },

  /** The server files every key of a backup under one room too, so that they may end up in that room's bundle. */
  refileBackup(world, user, room) {
    const { rooms } = currentBackup(world, pick(world.users, user)) ?? pick([]);
    rooms.set(pick(world.rooms, room).roomId, new Map([...rooms.values()].flatMap((sessions) => [...sessions])));
  },
};
