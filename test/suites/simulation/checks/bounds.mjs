// What one party can make our devices spend. Work is counted, never timed.
import { meter } from "../world/engine.mjs";

/** Opening a session takes one key and so does each repair, of which there may be one an hour. */
export function checkClaims(device, claimed) {
  const { world } = device;
  for (const { userId, deviceId } of claimed) {
    const peer = world.deviceAt(userId, deviceId);
    if (!peer || world.ledger.liedAbout.has(userId)) continue;
    const count = (device.claims ??= new Map()).get(peer) ?? 0;
    device.claims.set(peer, count + 1);
    const sessions = 2 + world.hoursBegun + device.mishaps + 2 * device.restores;
    // A store that looks restored takes up to 100 of its own keys off the server, at most once an hour.
    const allowed = peer === device && device.restores > 0 ? 100 * sessions : sessions;
    world.expect(count < allowed, "bounds/claims", () => `${device} has spent ${count + 1} one-time keys of ${peer}`);
  }
}

const bytesIn = (records) => records.reduce((sum, { key, value }) => sum + key.length + value.length, 0);

/** What the victim spends on `attack`, which includes its syncs. */
export async function costOf(victim, attack) {
  const reading = async () => ({
    requests: victim.requests,
    curveOperations: meter.curveOperations,
    bytes: bytesIn(await victim.records()),
  });
  const before = await reading();
  await attack();
  return Object.fromEntries(Object.entries(await reading()).map(([name, value]) => [name, value - before[name]]));
}

export function checkCost(victim, attack, cost, bounds) {
  for (const [name, bound] of Object.entries(bounds)) {
    const details = () => `${attack} cost ${victim} ${cost[name]} ${name}, and the bound is ${bound}`;
    victim.world.expect(cost[name] <= bound, `bounds/${name}`, details);
  }
}
