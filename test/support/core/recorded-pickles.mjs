// The pickles inside the vectors that vodozemac and goolm recorded, and other means that these tests share.
import { readFileSync } from "node:fs";
import { Account, InboundGroupSession, OutboundGroupSession, Session } from "olm-ts";
import { PICKLE_KEY } from "../peers/peer.mjs";

export { PICKLE_KEY as KEY };
export const FORMATS = ["libolm", "vodozemac", "goolm-json"];

const classes = { account: Account, session: Session, outbound: OutboundGroupSession, inbound: InboundGroupSession };

/** Each vector that starts from a pickle, with that step's members and the class that reads it. */
export const recordings = ["vodozemac", "goolm"]
  .flatMap((name) => JSON.parse(readFileSync(new URL(`../../../vectors/${name}.json`, import.meta.url))).vectors)
  .filter(({ steps }) => steps[0].pickle && steps[0].op.endsWith("unpickle"))
  .map(({ id, steps: [first, ...steps] }) => ({ id, format: "libolm", ...first, steps, Class: classes[first.as] }));

export function recorded(id) {
  const recording = recordings.find((other) => other.id === id);
  if (!recording) throw new Error(`No vector has the id ${id}`);
  return recording;
}

function withWarnings(work) {
  const warnings = [];
  return [work(({ code }) => warnings.push(code)), warnings];
}

/** The object, and the codes of the warnings. */
export const read = ({ Class, pickle }) =>
  withWarnings((onWarning) => Class.fromPickle(pickle, PICKLE_KEY, { onWarning }));

/** The pickle, and the codes of the warnings. */
export const write = (object, format) => withWarnings((onWarning) => object.pickle(PICKLE_KEY, { format, onWarning }));

export const convert = (object, format) => read({ Class: object.constructor, pickle: write(object, format)[0] })[0];

/** Starts a session on one of Bob's keys. Returns Alice's session and Bob's. */
export function connect(alice, bob, key, options) {
  const outbound = alice.createOutboundSession(bob.identityKeys.curve25519, key, options);
  return [outbound, bob.createInboundSession(outbound.encrypt("hello"), undefined, options).session];
}
