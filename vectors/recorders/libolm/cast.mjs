// The accounts and sessions that vectors start from.
import { open, seal } from "../../../test/support/core/pickle-plaintext.mjs";
import { bytesOf, uint32 } from "../../../test/support/core/forge.mjs";
import { KEY } from "./script.mjs";

/** The pickle with its plaintext changed. */
export const repickle = (pickle, change) => seal(change(open(pickle, KEY)), KEY);

export const withUint32 = (pickle, offset, value) =>
  repickle(pickle, (bytes) => (bytes.set(uint32(value), offset < 0 ? bytes.length + offset : offset), bytes));

export function newAccount(script, count = 1) {
  const account = script.make("account.create");
  if (count > 0) account.do("generateOneTimeKeys", { count });
  const { curve25519, ed25519 } = account.do("identityKeys");
  const oneTimeKeys = Object.values(account.do("oneTimeKeys")).reverse();
  return Object.assign(account, { identityKey: curve25519, signingKey: ed25519, oneTimeKeys });
}

export const send = (session, plaintext = "hello") => session.do("encrypt", { plaintext });

/** A stranger's first message to a key of `bob`. */
export function knock(aside, bob, oneTimeKey = bob.oneTimeKeys[0]) {
  const alice = newAccount(aside, 0);
  const session = alice.make("createOutboundSession", { identityKey: bob.identityKey, oneTimeKey });
  return { session, identityKey: alice.identityKey, body: send(session).body };
}

/** Both ends of a session in which both can send normal messages, and Alice is next to. */
export function talking(aside) {
  const account = newAccount(aside);
  const { session: alice, body } = knock(aside, account);
  const bob = account.make("createInboundSession", { body });
  alice.do("decrypt", send(bob));
  return { alice, bob };
}

/** The same once Bob knows Alice's present chain, whose next index is 1. */
export function midChain(aside) {
  const { alice, bob } = talking(aside);
  bob.do("decrypt", send(alice));
  return { alice, bob };
}

/** A group session, with its secrets at index 0 and a way to send from any index. */
export function newGroup(aside) {
  const outbound = aside.make("outbound.create");
  const pickle = outbound.pickle();
  const secrets = open(pickle, KEY);
  const sessionKey = outbound.do("sessionKey");
  const exportAt = (index) => aside.make("inbound.fromSessionKey", { sessionKey }).do("exportAt", { index });
  /** No one can send 2^24 messages here, so the ratchet that libolm exports is put into the sender's pickle. */
  const pickleAt = (index) =>
    repickle(
      withUint32(pickle, 132, index),
      (bytes) => (bytes.set(bytesOf(exportAt(index)).subarray(5, 133), 4), bytes),
    );
  return {
    outbound,
    sessionKey,
    exportAt,
    pickleAt,
    messageAt: (index) => send(aside.open("outbound", pickleAt(index)), `message ${index}`),
    ratchet: secrets.subarray(4, 132),
    keyPair: { publicKey: secrets.subarray(136, 168), expandedKey: secrets.subarray(168) },
  };
}
