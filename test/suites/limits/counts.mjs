// The limits on what is kept, and on counters.
import assert from "node:assert/strict";
import { Account, InboundGroupSession } from "olm-ts";
import { decodeNormalMessage, decodePreKeyMessage, encodeNormalMessage, fromBase64, toBase64 } from "olm-ts/codec";
import { PICKLE_KEY as KEY } from "../../support/peers/peer.mjs";
import { open, openAccount, openSession, seal } from "../../support/core/pickle-plaintext.mjs";
import { groupPair, olmPair } from "./inputs.mjs";
import { expecting } from "./meter.mjs";

const LAST = 2 ** 32 - 1;

const send = (session, count) => Array.from({ length: count }, () => session.encrypt("hello"));

/** The object with a 32-bit counter of its pickle set to the last value but one. A negative offset is from the end. */
function nearTheEnd(object, offset) {
  const plaintext = open(object.pickle(KEY));
  plaintext.writeUInt32BE(LAST - 1, offset < 0 ? plaintext.length + offset : offset);
  return object.constructor.fromPickle(seal(plaintext), KEY);
}

/** The refusal comes before any cryptography, and changes nothing. */
async function expectRefusal(object, code, work) {
  const before = object.pickle(KEY);
  assert.deepEqual((await expecting(code, work)).counts, {});
  assert.equal(object.pickle(KEY), before);
}

export const counts = {
  async "5,000 one-time keys are stored"() {
    const account = Account.create();
    const oldest = account.generateOneTimeKeys(1).created;
    assert.deepEqual(account.generateOneTimeKeys(4999).evicted, {});
    assert.deepEqual(account.generateOneTimeKeys(1).evicted, oldest);
    assert.equal(openAccount(account.pickle(KEY)).ids.length, 5000);
  },

  async "an Olm message may be 2,000 ahead"() {
    const { sender, receiver } = olmPair();
    const messages = send(sender, 2002);
    await expectRefusal(receiver, "MESSAGE_GAP_TOO_LARGE", () => receiver.decrypt(messages[2001]));
    assert.equal(receiver.decrypt(messages[2000]).text, "hello");
  },

  async "40 skipped keys are kept in a chain"() {
    for (const skipped of [40, 41]) {
      const { sender, receiver } = olmPair();
      const messages = send(sender, skipped + 1);
      receiver.decrypt(messages.pop());
      for (const message of messages.splice(-40)) assert.equal(receiver.decrypt(message).text, "hello");
      for (const lost of messages)
        await expectRefusal(receiver, "MESSAGE_KEY_UNAVAILABLE", () => receiver.decrypt(lost));
    }
  },

  async "5 receiver chains are kept"() {
    const { sender, receiver } = olmPair();
    const [first, second, last] = send(sender, 3);
    receiver.decrypt(last);
    const turn = () => (sender.decrypt(receiver.encrypt("ping")), receiver.decrypt(sender.encrypt("pong")));
    for (let chains = 1; chains < 5; chains++) turn();
    assert.equal(receiver.decrypt(first).text, "hello");
    turn();
    await expectRefusal(receiver, "UNKNOWN_RATCHET_KEY", () => receiver.decrypt(second));
    const { chains, skipped } = openSession(receiver.pickle(KEY));
    assert.deepEqual([chains.length, skipped.length], [5, 0]);
  },

  async "Olm indices stop at 2^32 - 1"() {
    const pair = olmPair();
    const [sender, receiver] = [nearTheEnd(pair.sender, -12), nearTheEnd(pair.receiver, -8)];
    assert.equal(receiver.decrypt(sender.encrypt("the last")).text, "the last");
    await expectRefusal(sender, "LIMIT_EXCEEDED", () => sender.encrypt("one more"));
    const fields = decodeNormalMessage(decodePreKeyMessage(fromBase64(pair.sender.encrypt("any").body)).message);
    const past = { type: 1, body: toBase64(encodeNormalMessage({ ...fields, index: LAST })) };
    await expectRefusal(receiver, "LIMIT_EXCEEDED", () => receiver.decrypt(past));
  },

  async "Megolm indices stop at 2^32 - 1"() {
    const outbound = nearTheEnd(groupPair().outbound, 132);
    const inbound = InboundGroupSession.fromSessionKey(outbound.sessionKey());
    assert.equal(inbound.decrypt(outbound.encrypt("the last")).messageIndex, LAST - 1);
    await expectRefusal(outbound, "LIMIT_EXCEEDED", () => outbound.encrypt("one more"));
  },

  async "key ids stop at 2^32 - 1"() {
    const account = nearTheEnd(Account.create(), -4);
    await expectRefusal(account, "LIMIT_EXCEEDED", () => account.generateOneTimeKeys(2));
    assert.deepEqual(Object.keys(account.generateOneTimeKeys(1).created), ["/////w"]);
    await expectRefusal(account, "LIMIT_EXCEEDED", () => account.generateFallbackKey());
  },
};
