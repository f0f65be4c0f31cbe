// Two sets of flows joined by hand, so that a test can read, change, hold back or forge any message between them.
import { createHash } from "node:crypto";
import { curve25519KeyPair } from "../../../src/crypto/curve25519.js";
import { runSync } from "../../../src/crypto/procedure.js";
import { METHODS, readVerificationEvent, roomRequestContent } from "../../../src/matrix/formats/verification/events.js";
import { Flows } from "../../../src/matrix/machine/verification/flows.js";

export const ROOM = "!room:test";
export const MINUTE = 60_000;
export const keyOf = (name) => createHash("sha256").update(name).digest("base64").slice(0, 43);

/** Hands an event to the flows as the machine does, with the curve work done first. */
export function hand(flows, event, keys, random) {
  const exchange = flows.exchangeFor(event);
  if (exchange) runSync(exchange);
  const meeting = keys && { keys, ephemeralKey: runSync(curve25519KeyPair(random(32))) };
  try {
    return flows.receive(event, meeting);
  } finally {
    meeting?.ephemeralKey.privateKey.fill(0);
  }
}

export class Party {
  changes = 0;

  constructor(clock, userId, deviceId) {
    let draws = 0;
    const random = (length) =>
      new Uint8Array(Buffer.from(keyOf(`${userId}${deviceId}${++draws}`), "base64").subarray(0, length));
    Object.assign(this, { clock, userId, deviceId, masterKey: keyOf(userId), ed25519: keyOf(userId + deviceId) });
    this.world = { self: { userId, deviceId, ed25519: this.ed25519 }, now: () => clock.now, random };
    this.flows = new Flows(this.world, () => this.changes++);
  }

  get flow() {
    return this.flows.all().at(-1);
  }

  /** What the store would say of another party's device. `this.believes` stands for a server's lies. */
  keysOf({ world, masterKey }) {
    const keys = { theirDevice: world.self, theirMasterKey: masterKey, trustedMasterKey: this.masterKey };
    return { ...keys, hasAmbiguousDevice: false, ...this.believes };
  }

  eventFrom(sender, { type, content, roomId, flowId }, more = {}) {
    const event = { type, content, sender: sender.userId, event_id: flowId, origin_server_ts: this.clock.now, ...more };
    return readVerificationEvent(event, { roomId });
  }

  /** Returns our answers. */
  take(sender, ...messages) {
    return messages.flat().flatMap((message) => {
      const event = this.eventFrom(sender, message);
      if (!event) return [];
      return this.receive(event, this.flows.needsKeys(event) ? this.keysOf(sender) : undefined);
    });
  }

  receive(event, keys) {
    return hand(this.flows, event, keys, this.world.random);
  }

  /** Returns the request, as a message. */
  ask(other, { roomId, methods = METHODS, flowId = "$request" } = {}) {
    if (!roomId) return this.flows.requestDevices(other.userId, [other.deviceId], methods)[1][0];
    this.flows.requestInRoom(other.userId, roomId, flowId, methods);
    return { type: "m.room.message", content: roomRequestContent(this, other.userId, methods), roomId, flowId };
  }

  /** A message of our latest flow, with any content. */
  forge(kind, content = {}) {
    const { flowId, roomId } = this.flow;
    const reference = roomId
      ? { "m.relates_to": { rel_type: "m.reference", event_id: flowId } }
      : { transaction_id: flowId };
    return { type: `m.key.verification.${kind}`, content: { ...content, ...reference }, roomId, flowId };
  }
}

export function pair({ ownUser = false, aBelieves, bBelieves } = {}) {
  const clock = { now: 1_700_000_000_000 };
  const a = Object.assign(new Party(clock, "@alice:test", "A"), { believes: aBelieves });
  const b = Object.assign(new Party(clock, ownUser ? "@alice:test" : "@bob:test", "B"), { believes: bBelieves });
  return { clock, a, b };
}

/** Passes messages back and forth until neither side has more to say. */
export function deliver(from, to, messages) {
  if (messages.length > 0) deliver(to, from, to.take(from, messages));
}

/** `a` has asked, and `b` has agreed. */
export function ready(options = {}) {
  const world = pair(options);
  const { a, b } = world;
  b.take(a, a.ask(b, options));
  a.take(b, b.flow.accept(options.bMethods ?? METHODS));
  return world;
}

/** `a` has started SAS, and both show their codes. */
export function comparing(options) {
  const world = ready(options);
  const { a, b } = world;
  b.take(a, a.flow.startSas());
  deliver(b, a, b.flow.acceptSas());
  return world;
}

export const changed = ([message], changes) => ({ ...message, content: { ...message.content, ...changes } });
export const kinds = (messages) => messages.map(({ type }) => type.replace("m.key.verification.", ""));
