import { excuse } from "./excuses.mjs";
import { History } from "./history.mjs";
import { normalizer } from "./normalize.mjs";

/** The observations of each step of one history: `{ step, seen: [[device, what, value]] }`. */
export async function play(api, original, seed, length) {
  const normalize = normalizer(api, original);
  let seen = [];
  const name = `${api === original ? "theirs" : "ours"} ${seed}`;
  const note = (peer, what, value) => seen.push([peer.deviceId, what, normalize(value)]);
  const history = new History(api, seed, { name, note, describe: normalize });
  const steps = [];
  while (steps.length < length) {
    const step = await history.step();
    steps.push({ step, seen: excuse(step, seen) });
    seen = [];
  }
  for (const peer of history.peers) peer.machine.close();
  return steps;
}
