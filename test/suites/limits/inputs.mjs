// Sessions in known states, and messages that nobody holding a key made.
import { Account, InboundGroupSession, OutboundGroupSession } from "olm-ts";
import { encodeMegolmMessage, encodeNormalMessage, encodePreKeyMessage, fromBase64 } from "olm-ts/codec";

export const MIB = 2 ** 20;
export const MAX_MESSAGE = 64 * MIB + 1024;

const toBase64 = (bytes) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("base64");

/** `receiver` has read one message of `sender`'s. */
export function olmPair() {
  const [alice, bob] = [Account.create(), Account.create()];
  const [key] = Object.values(bob.generateOneTimeKeys(1).created);
  const sender = alice.createOutboundSession(bob.identityKeys.curve25519, key);
  return { sender, receiver: bob.createInboundSession(sender.encrypt("first")).session };
}

export function groupPair() {
  const outbound = OutboundGroupSession.create();
  return { outbound, inbound: InboundGroupSession.fromSessionKey(outbound.sessionKey()) };
}

export const somePublicKey = () => fromBase64(Account.create().identityKeys.curve25519);

/** Grows a message to `size` bytes with what is dearest to parse: unknown fields of two bytes each. */
function stuffed(message, size) {
  const bytes = new Uint8Array(Math.max(size, message.length));
  const room = bytes.length - message.length;
  bytes[0] = message[0];
  // One field of three bytes makes up an odd number.
  if (room % 2 === 1) bytes[2] = 0x80;
  bytes.set(message.subarray(1), 1 + room);
  return bytes;
}

const [ciphertext, mac] = [new Uint8Array(16), new Uint8Array(8)];

/** On a new chain, as far ahead as is allowed. */
const normalBytes = (size) =>
  stuffed(encodeNormalMessage({ ratchetKey: somePublicKey(), index: 2000, ciphertext, mac }), size);

export const forgedNormal = (size) => ({ type: 1, body: toBase64(normalBytes(size)) });

export function forgedPreKey(oneTimeKey, identityKey, size) {
  const keys = { oneTimeKey: fromBase64(oneTimeKey), baseKey: somePublicKey(), identityKey: fromBase64(identityKey) };
  // The version byte, the three keys, and the inner message's tag and length take at most 108 bytes.
  return { type: 0, body: toBase64(encodePreKeyMessage({ ...keys, message: normalBytes(size - 108) })) };
}

/** With a well-formed signature of something else, so that no check is cut short. */
export function forgedMegolm(size) {
  const signature = fromBase64(Account.create().sign("other"));
  return toBase64(stuffed(encodeMegolmMessage({ index: 2 ** 32 - 1, ciphertext, mac, signature }), size));
}
