// Dehydrated devices, and what a hostile user sends them.
import { checkInherited, currentDehydrated, storageIdOf } from "../checks/dehydration.mjs";
import { malloryIn } from "../parties/mallory.mjs";
import { MALLORY } from "../world/constants.mjs";
import { crossSign } from "./honest.mjs";
import { pick } from "./pick.mjs";

/** How `start` may fail when no fault strikes it. */
function excusedCodes({ world, userId }) {
  const former = currentDehydrated(world, userId);
  if (world.ledger.liedAbout.has(userId)) return "any";
  // Its key went with a secret storage that has been replaced, perhaps by a call that then failed.
  const isOrphan = former && former.storageId !== storageIdOf(world, userId);
  const isKeyStale = world.storageIds.get(userId) !== storageIdOf(world, userId);
  return [...(isOrphan ? ["BAD_SECRET", "BAD_PICKLE_KEY"] : []), ...(isKeyStale ? ["BAD_RECOVERY_KEY"] : [])];
}

export async function rehydrate(device, replace = false) {
  const { world, userId } = device;
  if ((await world.sparing(() => crossSign(world, device))).error) return;
  const start = (crypto) => crypto.dehydration.start({ recoveryKey: world.recoveryKeys.get(userId), replace });
  device.starting = { replace };
  const { value, error } = await device.call("dehydration.start", start, { codes: excusedCodes(device) });
  device.starting = undefined;
  world.tally(`rehydrate: ${value ? "done" : (error.code ?? "failed")}`);
  await checkInherited(device);
}

export const stopDehydration = (device) => device.call("dehydration.stop", (crypto) => crypto.dehydration.stop());

const canRecover = (world) => world.ours.filter(({ userId }) => world.recoveryKeys.has(userId));

export const dehydrationSteps = {
  rehydrate: (world, which) => rehydrate(pick(canRecover(world), which)),
  dehydrateAfresh: (world, which) => rehydrate(pick(canRecover(world), which), true),
  stopDehydration: (world, which) => stopDehydration(pick(world.ours, which)),

  /** More than a page of events, so that honest keys lie behind them, and one that cannot be decrypted. */
  floodDehydrated(world, which) {
    const victim = pick(world.users.map((userId) => currentDehydrated(world, userId)).filter(Boolean), which);
    malloryIn(world).sendJunk(victim);
    for (let n = 0; n < 120; n++)
      world.server.deliver(victim.userId, victim.deviceId, { type: "org.example.spam", sender: MALLORY, content: {} });
  },
};
