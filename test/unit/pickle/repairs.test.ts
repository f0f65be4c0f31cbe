import fc from "fast-check";
import { Account, Session } from "olm-ts";
import { describe, expect, test } from "vitest";
import { accountLayouts, sessionLayouts } from "../../../src/pickle/layouts.js";
import { readPickle, writePickle } from "../../../src/pickle/pickle.js";
import { idNumber, openAccount, openSession, seal } from "../../support/core/pickle-plaintext.mjs";
import { codeOf, errorOf } from "../../support/errors.mjs";
import { Olm, seededRandom, withLibolmRandom } from "../../support/libolm.mjs";
import { libolmAccount } from "../../support/pairs.mjs";
import { convert, FORMATS, KEY, read, recorded, recordings, write } from "../../support/core/recorded-pickles.mjs";

function inLibolm(Class, pickle) {
  const object = new Class();
  object.unpickle(KEY, pickle);
  return object;
}

test("the recorded pickles draw these warnings and no others", () => {
  const expected = [
    [/^goolm-0.18.0\/libolm\/(new-account|account|outbound)/, "SIGNING_KEY_REPAIRED"],
    [/^goolm-0.(18.0|21.1)\/libolm\/(session-sending|lost-ratchet-key)/, "RATCHET_KEYS_LOST"],
    [/unclamped-key/, "SIGNING_KEY_REPAIRED"],
    [/repeated-id/, "KEY_ID_REPLACED"],
  ];
  // Whether that one's key is clamped is a matter of chance.
  for (const recording of recordings.filter(({ id }) => id !== "vodozemac/libolm/account")) {
    const codes = expected.filter(([pattern]) => pattern.test(recording.id)).map(([, code]) => code);
    expect(read(recording)[1], recording.id).toEqual(codes);
  }
});

describe("signing keys", () => {
  test.each(["goolm-0.18.0/libolm/account", "vodozemac/libolm/unclamped-key"])(
    "%s: libolm signs once repaired",
    (id) => {
      const recording = recorded(id);
      const { message, result } = recording.steps.find(({ op }) => op === "account.sign");
      expect(inLibolm(Olm.Account, recording.pickle).sign(message)).not.toBe(result);
      expect(inLibolm(Olm.Account, write(read(recording)[0])[0]).sign(message)).toBe(result);
    },
  );

  test("a seed that does not give the public key is refused", () => {
    const { plaintext, privateKey } = openAccount(recorded("goolm-0.18.0/libolm/account").pickle);
    privateKey[0] ^= 1;
    expect(errorOf(() => Account.fromPickle(seal(plaintext), KEY)).message).toContain("halves do not match");
  });
});

describe("one-time keys", () => {
  test("vodozemac's are turned newest first, so that the oldest is evicted first", () => {
    const recording = recorded("vodozemac/libolm/account");
    expect(openAccount(recording.pickle).ids).toEqual([0, 1, 2, 3]);
    expect(openAccount(write(read(recording)[0])[0]).ids).toEqual([3, 2, 1, 0]);
  });

  test("the counter rises above a fallback key's id, which vodozemac counts apart", () => {
    const { plaintext, fallbackAt } = openAccount(recorded("vodozemac/libolm/account").pickle);
    plaintext.writeUInt32BE(50, fallbackAt + 1);
    const { created } = Account.fromPickle(seal(plaintext), KEY).generateOneTimeKeys(1);
    expect(Object.keys(created).map(idNumber)).toEqual([51]);
  });

  test("of two keys with one id, the published one keeps it, wherever it stands", () => {
    const { plaintext, ids, oneTimeKeys } = openAccount(recorded("goolm-0.23.2/libolm/repeated-id").pickle);
    expect(ids).toEqual([1, 1]);
    for (const unpublished of oneTimeKeys) {
      for (const entry of oneTimeKeys) entry[4] = Number(entry !== unpublished);
      const account = Account.fromPickle(seal(plaintext), KEY);
      expect(account.oneTimeKeys).toEqual({ AAAAAw: unpublished.toString("base64", 5, 37).slice(0, -1) });
      expect(convert(account, "vodozemac").storedOneTimeKeyCount).toBe(2);
    }
    plaintext.writeUInt32BE(2 ** 32 - 1, plaintext.length - 4);
    expect(errorOf(() => Account.fromPickle(seal(plaintext), KEY)).message).toContain("no id left");
  });
});

test("a one-time key that libolm listed twice, by unpickling twice into one object, is still used only once", () => {
  const { account: theirs, identity, keys } = libolmAccount(2);
  theirs.unpickle(KEY, theirs.pickle(KEY));
  const account = Account.fromPickle(theirs.pickle(KEY), KEY);
  expect(account.storedOneTimeKeyCount).toBe(4);
  const message = Account.create().createOutboundSession(identity.curve25519, keys[0]).encrypt("once");
  expect(account.createInboundSession(message).plaintext.text).toBe("once");
  expect(codeOf(() => account.createInboundSession(message))).toBe("BAD_MESSAGE_KEY_ID");
  expect(account.storedOneTimeKeyCount).toBe(2);
});

describe("Olm sessions", () => {
  test("goolm's skipped keys are turned newest first", () => {
    const recording = recorded("goolm-0.23.2/libolm/session-receiving");
    expect(openSession(recording.pickle).skippedIndices).toEqual([1, 2, 3]);
    expect(openSession(write(read(recording)[0])[0]).skippedIndices).toEqual([3, 2, 1]);
  });

  test("a skipped key with no chain is sorted last", () => {
    const { plaintext, skipped } = openSession(recorded("goolm-0.23.2/libolm/session-receiving").pickle);
    skipped[2].fill(7, 0, 32);
    const { skippedKeys } = readPickle(sessionLayouts, seal(plaintext), KEY);
    expect(skippedKeys.map(({ index }) => index)).toEqual([2, 1, 3]);
  });

  describe("that goolm stored without their ratchet keys", () => {
    const recording = recorded("goolm-0.21.1/libolm/lost-ratchet-key");
    const [message] = recording.steps;

    test.each(FORMATS)("wait for the next message, also after a trip through the %s format", (format) => {
      const [session, warnings] = read({ Class: Session, pickle: write(read(recording)[0], format)[0] });
      expect(warnings).toEqual(["RATCHET_KEYS_LOST"]);
      const before = write(session);
      expect(codeOf(() => session.encrypt("too soon"))).toBe("INVALID_KEY");
      const stranger = recorded("goolm-0.18.0/libolm/lost-ratchet-key").steps[0];
      expect(codeOf(() => session.decrypt(stranger))).toBe("BAD_MESSAGE_MAC");
      expect(write(session)).toEqual(before);

      expect(session.decrypt(message).text).toBe(message.result);
      expect(session.encrypt("at last").type).toBe(1);
      expect(read({ Class: Session, pickle: write(session)[0] })[1]).toEqual([]);
    });

    test("warn that vodozemac's format, with no chain left to show it, forgets that a message was received", () => {
      const [session] = read(recorded("goolm-0.21.1/libolm/session-sending"));
      expect([session.nextMessageType, convert(session, "vodozemac").nextMessageType]).toEqual([1, 0]);
      expect(FORMATS.map((format) => write(session, format)[1])).toEqual([[], ["RATCHET_KEYS_LOST"], []]);
    });

    test("are refused once the chain key is lost too, since what is left of it can be guessed", () => {
      const { plaintext, chains } = openSession(recording.pickle);
      for (const chain of chains) chain.copyWithin(0, 32).fill(0, 36);
      expect(errorOf(() => Session.fromPickle(seal(plaintext), KEY)).message).toContain("lost its last chain");
    });
  });
});

describe("what libolm wrote is not repaired", () => {
  function expectUntouched(layouts, object) {
    const pickle = object.pickle(KEY);
    const state = readPickle(layouts, pickle, KEY, { onWarning: expect.unreachable });
    expect(writePickle(layouts, state, KEY)).toBe(pickle);
  }

  test("at any point of any conversation, nor after unpickling twice into one object", () => {
    const turns = fc.array(fc.tuple(fc.boolean(), fc.integer({ min: 0, max: 25 })), { maxLength: 16, size: "max" });
    const converse = (turns) => {
      const [alice, bob] = [new Olm.Account(), new Olm.Account()];
      const sessions = [new Olm.Session(), new Olm.Session()];
      for (const account of [alice, bob]) account.create();
      bob.generate_one_time_keys(4);
      bob.generate_fallback_key();
      const [, key] = Object.values(JSON.parse(bob.one_time_keys()).curve25519);
      sessions[0].create_outbound(alice, JSON.parse(bob.identity_keys()).curve25519, key);
      const first = sessions[0].encrypt("hello");
      sessions[1].create_inbound(bob, first.body);
      sessions[1].decrypt(first.type, first.body);
      bob.remove_one_time_keys(sessions[1]);
      for (const [isReply, lost] of turns) {
        const [from, to] = isReply ? [sessions[1], sessions[0]] : sessions;
        for (let i = 0; i < lost; i++) from.encrypt("lost");
        const { type, body } = from.encrypt("hello");
        to.decrypt(type, body);
        expectUntouched(sessionLayouts, to);
      }
      for (const [layouts, object] of [
        [accountLayouts, bob],
        [sessionLayouts, sessions[1]],
      ]) {
        expectUntouched(layouts, object);
        object.unpickle(KEY, object.pickle(KEY));
        expectUntouched(layouts, object);
      }
    };
    withLibolmRandom(seededRandom("repairs"), () => fc.assert(fc.property(turns, converse), { seed: 1, numRuns: 20 }));
  });
});
