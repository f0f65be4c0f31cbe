// Runs each call on real libolm and on compat, with the same random bytes, and compares all that a caller can see.
import assert from "node:assert";
import Compat from "olm-ts/compat";
import { Olm, seededRandom, withLibolmRandom } from "../../support/libolm.mjs";

/** An object in both libraries. */
export class Twin {
  constructor(kind, theirs, ours) {
    Object.assign(this, { kind, theirs, ours });
  }
}

/** An argument that libolm gets in one spelling and compat in another. */
export class Spellings {
  constructor(theirs, ours) {
    Object.assign(this, { theirs, ours });
  }
}

/** What has been compared so far: "Class.method" for each success, and each error message. */
export const seen = new Set();

let calls = 0;
export const restartRandom = () => (calls = 0);

function observe(side, work) {
  const stream = seededRandom(calls);
  let drawn = 0;
  const random = (length) => ((drawn += length), stream(length));
  try {
    if (side === "ours") void Compat.init({ random });
    return { value: side === "ours" ? work() : withLibolmRandom(random, work), drawn };
  } catch (error) {
    return { error: error.message, name: error.name, drawn };
  }
}

function argumentFor(side, argument) {
  if (argument instanceof Twin || argument instanceof Spellings) return argument[side];
  // libolm zeroes some arrays.
  return argument instanceof Uint8Array ? argument.slice() : argument;
}

export function construct(kind) {
  calls++;
  const theirs = observe("theirs", () => new Olm[kind]());
  const ours = observe("ours", () => new Compat[kind]());
  assert.equal(ours.drawn, theirs.drawn);
  return new Twin(kind, theirs.value, ours.value);
}

/** Undefined for an object that is empty or has no pickle. */
const ourPickle = (twin) => observe("ours", () => twin.ours.pickle("")).value;

/** After a difference that is meant, gives libolm our state again. */
function realign(twin, pickle) {
  twin.theirs.free();
  twin.theirs = new Olm[twin.kind]();
  twin.theirs.unpickle("", pickle);
}

// As text, so that the order of an object's members counts.
const show = (outcome) => JSON.stringify(outcome, (_, v) => (v instanceof Uint8Array ? `bytes ${v.join()}` : v));

/**
 * Gives `{ ok, value }`, where `ok` means that both succeeded alike.
 * @param excuse Given both outcomes where they differ, names the documented difference that explains it, if any.
 */
export function call(twin, method, args = [], excuse = () => undefined) {
  calls++;
  const before = twin.pickle;
  const [theirs, ours] = ["theirs", "ours"].map((side) =>
    observe(side, () => twin[side][method](...args.map((argument) => argumentFor(side, argument)))),
  );
  const where = `${twin.kind}.${method}`;
  twin.pickle = ourPickle(twin);
  if (ours.error && method !== "free") assert.equal(twin.pickle, before, `${where} failed, yet changed its object`);

  const sameOutcome = show(ours) === show(theirs);
  if (sameOutcome && (twin.pickle === undefined || twin.pickle === twin.theirs.pickle(""))) {
    seen.add(ours.error ?? where);
    return { ok: !ours.error, value: ours.value };
  }
  const difference = excuse(theirs, ours);
  const detail = sameOutcome ? "the pickles differ" : `libolm ${show(theirs)}, compat ${show(ours)}`;
  assert(difference, `${where}(${show(args.filter((argument) => !(argument instanceof Twin)))}): ${detail}`);
  seen.add(`difference: ${difference}`);
  if (twin.pickle !== undefined) realign(twin, twin.pickle);
  return { ok: false, differed: true };
}
