// Once the faults stop: history reaches an invitee, and a dehydrated device hands over its keys.
import { rehydrate, stopDehydration } from "../steps/dehydration.mjs";
import { accept, invite } from "../steps/history.mjs";
import { crossSign } from "../steps/honest.mjs";
import { DAY } from "../world/constants.mjs";
import { checkInherited, currentDehydrated } from "./dehydration.mjs";
import { checkDownloadsFinished } from "./history.mjs";

async function checkInvitation(world) {
  const inviter = world.ours.find(({ userId }) => world.roomsOf(userId).length > 0);
  const invitee = world.ours.findLast(({ userId }) => userId !== inviter?.userId);
  if (!inviter || !invitee) return;
  for (const device of [inviter, invitee]) if (!device.isSigned) await crossSign(world, device);
  for (const [device, { userId }] of [
    [inviter, invitee],
    [invitee, inviter],
  ]) {
    // Accepting a new master key does not mend a verification that it has broken.
    if (world.identities.get(userId).since)
      await device.call("withdraw", (crypto) => crypto.withdrawVerification(userId));
  }
  const room = Object.assign(world.roomsOf(inviter.userId)[0], { historyVisibility: "shared" });
  await inviter.say(room);
  const shared = await invite(inviter, room, invitee.userId);
  // A flush would take the bundle first, if an earlier invitation is still awaited.
  await invitee.sync({ flushes: false });
  const keys = await accept(invitee, room.roomId, inviter.userId);
  const details = () => `${inviter} shared ${JSON.stringify(shared)}, and ${invitee} got ${keys} keys`;
  world.expect(keys > 0 && keys === shared?.keys, "liveness/history-unreadable", details);
}

export async function checkHistory(world) {
  for (const device of world.ours) await checkDownloadsFinished(device);
  await checkInvitation(world);
  // For so long a device waits for a bundle that never comes.
  world.wait(DAY);
}

/** Afterwards there are none, since their weekly replacement would never let requests stop. */
export async function checkRehydration(world) {
  for (const userId of world.users) {
    const heir = world.ours.findLast((device) => device.userId === userId);
    if (heir && currentDehydrated(world, userId)) await rehydrate(heir);
  }
  for (const device of world.ours) {
    await checkInherited(device);
    await stopDehydration(device);
  }
}
