// What must hold when one of our devices receives: whom it credits, and that it loses nothing.
import { CUSTOM_EVENT, HOUR } from "../world/constants.mjs";
import { checkShownDevice, isSecret } from "./trust.mjs";

/** Why Olm itself may leave an honest message unreadable. Any other failure is the library's. */
function excuseFor(sent) {
  const { from, to, oneTimeKey: key } = sent;
  if (sent.isRepeated && sent.wasHandedOver) return "it had been read before, and its key is deleted";
  if (sent.isDelayed && key?.replacedAt) return "the server held it back while its fallback key was replaced";
  if (to.hasClockJumped && key?.replacedAt) return "a wrong clock cut short the life of its fallback key";
  if (from.restores + to.restores > 0) return "a store was put back to an old copy";
  if (key && !key.isFallback && key.handedOut > 1) return "the server handed out its one-time key twice";
  if (!from.isOurs && to.isCopied) return "the Rust SDK wrote on a session with a device that copied the reader's key";
  if (sent.failure === "SENDER_MISMATCH" && to.world.ledger.stolen.has(sent.roomKey?.sessionId))
    return "a thief passed its room key on first";
  if (key?.isRevived) return "the server handed out a key that had been replaced";
  if (key?.isFallback && sent.acceptedAt >= key.replacedAt + HOUR)
    return "it was sent long after its fallback key was replaced";
  return undefined;
}

/** The Rust SDK answers a key request for its own session, and nobody verifies it. The ledger cannot see the event's type. */
const isDeclinedRustForward = ({ from, to }, { reason, message }) =>
  !from.isOurs && from.userId === to.userId && reason === "unverified" && message.includes("m.forwarded_room_key");

/** Each of the two sessions that began with one one-time key would be accepted only if the key outlived its use. */
function accepted(device, sent) {
  const { oneTimeKey: key, baseKey } = sent;
  if (!key || key.isFallback) return;
  const isFirst = key.accepted?.restores !== device.restores || key.accepted.baseKey === baseKey;
  device.world.expect(isFirst, "safety/one-time-key-reused", () => `${device} accepted two sessions on one key`);
  key.accepted = { restores: device.restores, baseKey };
}

function noteDepartures({ memory, userId }, timelines, usedBefore) {
  for (const [roomId, events] of timelines) {
    const isDeparture = ({ type, state_key, content }) =>
      type === "m.room.member" && state_key !== userId && ["leave", "ban"].includes(content.membership);
    for (const { event_id } of events.filter(isDeparture)) {
      // A sync that is repeated shows the same departure again.
      if (memory.ended.has(event_id)) continue;
      memory.ended.add(event_id);
      for (const [sessionId, room] of usedBefore) if (room === roomId) memory.ended.add(sessionId);
    }
  }
}

export function tookSync(device, { toDevice, lists, timelines, position, usedBefore }, { events, roomKeys, failures }) {
  const { world, memory } = device;
  const { ledger } = world;
  for (const userId of [...(lists?.changed ?? []), ...(lists?.left ?? [])]) memory.noticed.set(userId, position);
  noteDepartures(device, timelines, usedBefore);
  for (const { sessionId } of roomKeys) memory.roomKeys.add(sessionId);

  for (const [i, event] of toDevice.entries()) {
    const sent = ledger.olmOf(event);
    const isCopy = (other, j) => j < i && ledger.olmOf(other) === sent && other.sender === event.sender;
    if (sent?.isRepeated && toDevice.some(isCopy)) sent.wasHandedOver = true;
  }
  for (const { event, error } of failures) {
    const sent = ledger.olmOf(event);
    world.trace?.(
      `  ${device} refuses ${sent?.payload?.type ?? "an event"} from ${sent?.from ?? event?.sender}: ${error.code}`,
    );
    if (sent?.to !== device || event.sender !== sent.from.userId) continue;
    // An answer that was read, and declined: another device answered first, or this one has not verified the sender.
    if (["unrequested", "unverified"].includes(error.reason) && isSecret(sent)) continue;
    if (isDeclinedRustForward(sent, error)) continue;
    sent.failure = error.code;
    const excuse = excuseFor(sent);
    world.tally(`unreadable: ${excuse}`);
    world.expect(
      excuse,
      "safety/message-lost",
      () => `${device} cannot read ${sent.from}: ${error.code}, ${error.message}`,
    );
  }

  for (const { type, content, device: sender } of events) {
    const note = type === CUSTOM_EVENT ? ledger.notes.get(content.body) : undefined;
    if (!note) continue;
    checkCredit(device, note, sender.userId, sender, sender.trust);
    note.readBy.add(device);
  }
  for (const event of toDevice) {
    const sent = ledger.olmOf(event);
    if (sent?.to !== device || event.sender !== sent.from.userId) continue;
    Object.assign(sent, { wasHandedOver: true, event });
    if (!sent.failure && ledger.notes.get(sent.payload?.content.body)?.readBy.has(device)) accepted(device, sent);
    const isOnlyCopy = () =>
      ledger.sharesOf(sent.from, sent.roomKey.sessionId).filter(({ to }) => to === device).length === 1;
    if (!sent.failure && roomKeys.some(({ sessionId }) => sessionId === sent.roomKey?.sessionId) && isOnlyCopy())
      accepted(device, sent);
  }
}

/**
 * Where the server can add a device to a user, an event of that device is the user's with the trust `unsigned`. That
 * is all that trust claims, so the ledger counts such a device as the user's.
 */
function checkCredit(reader, { author, body }, userId, device, trust) {
  if (device) checkShownDevice(reader, device);
  const isAuthor = userId === author.userId && device?.curve25519 === author.curve25519;
  const details = () => `${reader} credits "${body}" of ${author} to ${userId}/${device?.deviceId} as ${trust}`;
  reader.world.expect(isAuthor, "safety/wrong-sender", details);
  reader.world.expect(trust !== "cross-signed" || author.isSigned, "safety/wrong-trust", details);
}

/** An event opens only as what its author wrote: a message, or state of one type under one key (MSC4362). */
function checkPlace({ world }, { type = "m.room.message", stateKey }, event, value, what) {
  const outer = stateKey === undefined ? undefined : `${type}:${stateKey}`;
  const isRight = value.type === type && value.stateKey === stateKey && event.state_key === outer;
  world.expect(isRight, "safety/state-moved", () => `${what()}, under the state key ${event.state_key}`);
  if (outer) world.tally("state events read");
}

export function triedToRead(reader, roomId, event, { value, error }) {
  const { world, memory } = reader;
  const { ledger } = world;
  const message = ledger.messages.get(event.content.ciphertext);
  const id = `${roomId} ${event.sender} ${event.event_id}`;
  const before = memory.read.get(id);
  const what = () => `${reader}: "${message?.body}" of ${message?.author}, as ${event.sender}'s ${event.event_id}`;
  world.trace?.(`  ${what()}: ${error?.code ?? value.trust}`);
  // A room key does not name its author, so whoever passes it on first is taken for its owner.
  const isStolen = ledger.stolen.has(message?.sessionId);

  if (value) {
    world.expect(value.content.body === message?.body && message.roomId === roomId, "safety/content", what);
    if (!message) return;
    checkPlace(reader, message, event, value, what);
    const isCredited = value.trust !== "unknown";
    if (isCredited && !isStolen) checkCredit(reader, message, event.sender, value.device, value.trust);
    const isProved = isCredited || (before?.trust ?? "unknown") === "unknown";
    world.expect(isProved, "safety/trust-lost", what);
    const copies = [...memory.read].filter(([other, read]) => other !== id && read.message === message.body);
    const isFirst = !copies.some(([, read]) => read.sender === event.sender);
    world.expect(isFirst, "safety/replay-accepted", what);
    memory.read.set(id, { trust: value.trust, origin: value.origin, message: message.body, sender: event.sender });
    return;
  }

  if (!message || message.isHostile || message.event?.event_id !== event.event_id) return;
  if (message.event.sender !== event.sender || message.roomId !== roomId) return;
  if (message.event.state_key !== event.state_key) return;
  const isKeyMissing =
    error.code === "UNKNOWN_MESSAGE_INDEX" ||
    (error.code === "UNKNOWN_SESSION" && !memory.roomKeys.has(message.sessionId));
  const isExcused =
    (isKeyMissing && !before) ||
    (error.code === "SENDER_MISMATCH" && isStolen) ||
    (error.code === "REPLAYED_MESSAGE" &&
      !before &&
      (ledger.replayed.has(event.content.ciphertext) || message.author.restores > 0));
  world.expect(isExcused, "safety/event-lost", () => `${what()}: ${error.code}`);
}
