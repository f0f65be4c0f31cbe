// What the step functions promise to the classes, to compat and to OlmDevice, which all stand on them.
import { createPrivateKey, createPublicKey, diffieHellman, hkdfSync } from "node:crypto";
import { Account, Session } from "olm-ts";
import { decodePreKeyMessage } from "olm-ts/codec";
import Compat from "olm-ts/compat";
import { describe, expect, test } from "vitest";
import { runSync } from "../../../src/crypto/procedure.js";
import { addOneTimeKeys, createAccount, markAsPublished, rotateFallbackKey } from "../../../src/olm/account-keys.js";
import { acceptPreKeyMessage } from "../../../src/olm/handshake.js";
import { normalMessageIn, readMessage } from "../../../src/olm/message.js";
import { decryptMessage } from "../../../src/olm/receive.js";
import { encryptMessage } from "../../../src/olm/send.js";
import { DEFAULT_LIMITS } from "../../../src/state/limits.js";
import { openSession, seal } from "../../support/core/pickle-plaintext.mjs";
import { hmac } from "../../support/core/envelope.mjs";
import { codeOf } from "../../support/errors.mjs";
import { Olm, seededRandom } from "../../support/libolm.mjs";
import { b64, intoLibolm, KEY, libolmAccount, libolmSessionTo, olmPair } from "../../support/pairs.mjs";
import { expectRefusal } from "../../support/core/refusal.mjs";

const idsOf = (keys) => keys.map(({ id }) => id);

/** libolm's first message to a new account's fallback key, and what we make of it. */
function handshake() {
  const random = seededRandom("steps");
  const account = runSync(rotateFallbackKey(runSync(createAccount(random)), random));
  const identityKeys = { curve25519: b64(account.identityKey.publicKey) };
  const { session: theirs } = libolmSessionTo({ identityKeys }, b64(account.fallbackKeys[0].keyPair.publicKey));
  const message = readMessage(theirs.encrypt("first"));
  return { random, theirs, message, ...runSync(acceptPreKeyMessage(account, message, undefined, 1, DEFAULT_LIMITS)) };
}

describe("one-time keys", () => {
  const limits = { ...DEFAULT_LIMITS, oneTimeKeys: 2 };
  const withThree = (random) =>
    runSync(addOneTimeKeys(runSync(createAccount(random)), 3, random, DEFAULT_LIMITS)).account;

  test("past the limit are evicted, oldest first, but only to make room for new ones", () => {
    const random = seededRandom(1);
    const account = withThree(random);
    expect(runSync(addOneTimeKeys(account, 0, random, limits))).toEqual({ account, created: [], evicted: [] });
    const { account: next, evicted } = runSync(addOneTimeKeys(account, 1, random, limits));
    expect([idsOf(next.oneTimeKeys), idsOf(evicted)]).toEqual([
      [4, 3],
      [2, 1],
    ]);
  });

  test("are marked as published only if picked", () => {
    const { oneTimeKeys } = markAsPublished(withThree(seededRandom(1)), ({ id }) => id === 2);
    expect(idsOf(oneTimeKeys.filter(({ published }) => published))).toEqual([2]);
  });

  test("may be asked for up to the capacity itself", () => {
    const draws = [];
    const random = (length) => (draws.push(length), length === 64 ? seededRandom(1)(length) : undefined);
    const account = Account.create({ random });
    expect(codeOf(() => account.generateOneTimeKeys(5000))).toBe("NO_SECURE_RANDOM");
    expect(draws).toEqual([64, 5000 * 32]);
  });

  test("draw a warning from the 101st, which libolm drops on reading", () => {
    const account = Account.create();
    const outcomes = [100, 1].map((count) => {
      const warnings = [];
      account.generateOneTimeKeys(count);
      const theirs = intoLibolm(Olm.Account, account.pickle(KEY, { onWarning: (warning) => warnings.push(warning) }));
      return [Object.keys(JSON.parse(theirs.one_time_keys()).curve25519).length, ...warnings];
    });
    const warning = { code: "LIBOLM_WOULD_TRIM", message: expect.stringContaining("only 100 of these 101 one-time") };
    expect(outcomes).toEqual([[100], [100, warning]]);
  });
});

test("compat begins a session and then removes its one-time key, each as libolm does", () => {
  const { account, identity, keys } = libolmAccount(3);
  const { body } = libolmSessionTo({ identityKeys: identity }, keys[1]).session.encrypt("hi");
  const [ours, theirs] = [Compat, Olm].map((library) => {
    const [copy, session] = [intoLibolm(library.Account, account.pickle(KEY)), new library.Session()];
    session.create_inbound(copy, body);
    copy.remove_one_time_keys(session);
    return [session.pickle(KEY), copy.pickle(KEY)];
  });
  expect(ours).toEqual(theirs);
});

test("a handshake's id is the HMAC that docs/reference/formats.md gives, under the specification's first root key", () => {
  const { account, message, fallbackHandshakeId } = handshake();
  const jwk = (key) => ({ format: "jwk", key: { kty: "OKP", crv: "X25519", ...key } });
  const text = (bytes) => Buffer.from(bytes).toString("base64url");
  const exchange = (ours, theirs) =>
    diffieHellman({
      privateKey: createPrivateKey(jwk({ d: text(ours.privateKey), x: text(ours.publicKey) })),
      publicKey: createPublicKey(jwk({ x: text(theirs) })),
    });
  const { identityKey, baseKey } = decodePreKeyMessage(message.bytes);
  const { keyPair } = account.fallbackKeys[0];
  const S = [exchange(keyPair, identityKey), exchange(account.identityKey, baseKey), exchange(keyPair, baseKey)];
  const rootKey = Buffer.from(hkdfSync("sha256", Buffer.concat(S), Buffer.alloc(0), "OLM_ROOT", 32));
  expect(b64(fallbackHandshakeId)).toBe(b64(hmac(rootKey, Buffer.from("olm-ts handshake id"))));
});

test("encrypting leaves the state that it was given as it is, for a commit that fails", () => {
  const { session, random } = handshake();
  const sending = runSync(encryptMessage(session, Uint8Array.of(1), random)).session;
  for (const state of [session, sending]) {
    const before = structuredClone(state);
    runSync(encryptMessage(state, Uint8Array.of(2), random));
    expect(state).toEqual(before);
  }
});

test("a session holds no view into a message, which would keep up to 64 MiB alive", () => {
  const { session: first, theirs, random } = handshake();
  const receive = (state) =>
    runSync(decryptMessage(state, normalMessageIn(readMessage(theirs.encrypt("")), 1), DEFAULT_LIMITS));
  const rescued = receive({
    ...first,
    receiverChains: [{ ...first.receiverChains[0], ratchetKey: new Uint8Array(32) }],
  });
  const { session: sending, message } = runSync(encryptMessage(first, Uint8Array.of(1), random));
  theirs.decrypt(message.type, message.body);
  const chains = [rescued, receive(sending)].flatMap(({ session }) => session.receiverChains);
  const keys = [...Object.values(first.keys), ...chains.map(({ ratchetKey }) => ratchetKey)];
  expect(keys.map(({ buffer }) => buffer.byteLength)).toEqual(Array(6).fill(32));
});

describe("a session that lost their ratchet key", () => {
  function withoutRatchetKey(session) {
    const { plaintext, chains } = openSession(session.pickle(KEY), KEY);
    chains[0].fill(0, 0, 32);
    return Session.fromPickle(seal(plaintext, KEY), KEY);
  }

  test("says what to do instead of encrypting", () => {
    const session = withoutRatchetKey(olmPair().ours);
    expectRefusal(session, "INVALID_KEY", () => session.encrypt("hi"), /lost in a pickle: decrypt their next message/);
  });

  test("takes an unknown one for a new chain's, once it has answered", () => {
    const { ours, theirs } = olmPair();
    theirs.decrypt(1, ours.encrypt("answer").body);
    expect(withoutRatchetKey(ours).decrypt(theirs.encrypt("new chain")).text).toBe("new chain");
  });
});

describe("skipped keys", () => {
  /** On a new chain for each length, libolm sends that many messages and `read` is given them. */
  function converse(theirs, answer, lengths, read) {
    return lengths.map((length) => {
      theirs.decrypt(1, answer().body);
      const messages = Array.from({ length }, (_, i) => theirs.encrypt(`${i}`));
      read(messages);
      return messages;
    });
  }

  test.each([0, 1])("stay at 40 for chain %i, however many the other holds", (which) => {
    const { ours, theirs } = olmPair();
    const read = (messages) => ours.decrypt(messages[40]);
    const messages = converse(theirs, () => ours.encrypt(""), [43, 43], read)[which];
    ours.decrypt(messages[42]);
    expect(codeOf(() => ours.decrypt(messages[0]))).toBe("MESSAGE_KEY_UNAVAILABLE");
    expect(ours.decrypt(messages[1]).text).toBe("1");
  });

  test("whose chain is gone are dropped on reading a pickle", () => {
    const { ours, theirs } = olmPair();
    converse(
      theirs,
      () => ours.encrypt(""),
      [3],
      (messages) => ours.decrypt(messages[2]),
    );
    const { plaintext, skipped } = openSession(ours.pickle(KEY), KEY);
    skipped[0][0] ^= 1;
    expect(Session.fromPickle(seal(plaintext, KEY), KEY).describe()).toMatch(/skipped message keys: 0$/);
  });

  test("under libolm's limits are those that libolm keeps: 40 in all, even of dropped chains", () => {
    const { ours, theirs } = olmPair();
    const compat = intoLibolm(Compat.Session, ours.pickle(KEY));
    converse(
      theirs,
      () => compat.encrypt(""),
      [30, 30, 1, 1, 1, 1, 1],
      (messages) => {
        const peer = intoLibolm(Olm.Session, compat.pickle(KEY));
        for (const session of [compat, peer]) session.decrypt(1, messages.at(-1).body);
        expect(compat.pickle(KEY)).toBe(peer.pickle(KEY));
      },
    );
  });
});
