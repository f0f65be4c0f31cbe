// The limits on size. `prepare(size)` makes the input, unmetered, and returns the work.
import assert from "node:assert/strict";
import { Account, Session, verifySignature } from "olm-ts";
import { PICKLE_KEY as KEY } from "../../support/peers/peer.mjs";
import { open, openSession, seal } from "../../support/core/pickle-plaintext.mjs";
import { forgedMegolm, forgedNormal, groupPair, MAX_MESSAGE, MIB, olmPair } from "./inputs.mjs";

const expectSame = (a, b) => assert.ok(Buffer.compare(a, b) === 0, "The plaintext changed");

/** The most entries that fit in 16 MiB of base64, beside a MAC and a byte of padding. */
const mostEntries = (fixed, each) => Math.floor((12 * MIB - 16 - 1 - fixed) / each);

/** A libolm-format list of entries of `length` bytes, which `write` tells apart. */
function list(count, length, write) {
  const bytes = Buffer.alloc(4 + count * length, 7);
  bytes.writeUInt32BE(count);
  for (let i = 0; i < count; i++) write(bytes.subarray(4 + i * length), i);
  return bytes;
}

/** Oldest first, so that they have to be sorted. */
function accountPickle(count) {
  const empty = open(Account.create().pickle(KEY));
  const keys = list(count, 69, (key, i) => key.writeUInt32BE(i + 1));
  return seal(Buffer.concat([empty.subarray(0, 164), keys, empty.subarray(168)]));
}

/** Half chains and half skipped keys, two to a chain and out of order. */
function sessionPickle(count) {
  const { plaintext, chainsAt } = openSession(olmPair().receiver.pickle(KEY));
  const chains = list(count >> 1, 68, (chain, i) => chain.writeUInt32BE(i));
  const skipped = list(count - (count >> 1), 68, (key, i) => (key.writeUInt32BE(i >> 1), key.writeUInt32BE(i, 64)));
  return seal(Buffer.concat([plaintext.subarray(0, chainsAt), chains, skipped]));
}

const readAndWrite = (Class, pickle) => () =>
  assert.equal(Class.fromPickle(pickle, KEY).pickle(KEY).length, pickle.length);

export const sizes = {
  "Olm plaintext, there and back": {
    limit: 64 * MIB,
    prepare(size) {
      const { sender, receiver } = olmPair();
      const plaintext = new Uint8Array(size).fill(65);
      return () => expectSame(receiver.decrypt(sender.encrypt(plaintext)).bytes, plaintext);
    },
  },
  "Megolm plaintext, as text that is not ASCII, there and back": {
    limit: 64 * MIB,
    prepare(size) {
      const { outbound, inbound } = groupPair();
      const plaintext = "€".repeat(Math.floor(size / 3)) + "a".repeat(size % 3);
      return () => assert.ok(inbound.decrypt(outbound.encrypt(plaintext)).text === plaintext, "The text changed");
    },
  },
  "Message to sign": {
    limit: 64 * MIB,
    prepare(size) {
      const [account, message] = [Account.create(), new Uint8Array(size)];
      return () => assert.equal(account.sign(message).length, 86);
    },
  },
  "Message to verify": {
    limit: 64 * MIB,
    prepare(size) {
      const [account, message] = [Account.create(), new Uint8Array(size)];
      const signature = account.sign(message.subarray(0, 64 * MIB));
      return () => verifySignature(account.identityKeys.ed25519, message, signature);
    },
  },
  "Olm message, forged": {
    limit: MAX_MESSAGE,
    within: "BAD_MESSAGE_MAC",
    prepare(size) {
      const [{ sender }, message] = [olmPair(), forgedNormal(size)];
      return () => sender.decrypt(message);
    },
  },
  "Megolm message, forged": {
    limit: MAX_MESSAGE,
    within: "BAD_SIGNATURE",
    prepare(size) {
      const [{ inbound }, message] = [groupPair(), forgedMegolm(size)];
      return () => inbound.decrypt(message);
    },
  },
  "Account pickle, by its keys, read and written": {
    limit: mostEntries(173, 69),
    prepare: (count) => readAndWrite(Account, accountPickle(count)),
  },
  "Session pickle, by its chains and skipped keys, read and written": {
    limit: mostEntries(145, 68),
    prepare: (count) => readAndWrite(Session, sessionPickle(count)),
  },
  "Pickle key": {
    limit: 16 * MIB,
    prepare(size) {
      const [{ outbound }, key] = [groupPair(), new Uint8Array(size).fill(1)];
      return () => assert.equal(outbound.constructor.fromPickle(outbound.pickle(key), key).id, outbound.id);
    },
  },
  "One-time keys made at once": {
    limit: 5000,
    prepare(count) {
      const account = Account.create();
      return () =>
        assert.deepEqual([account.generateOneTimeKeys(count).evicted, account.storedOneTimeKeyCount], [{}, count]);
    },
  },
};
