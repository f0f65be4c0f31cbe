import { Account, dehydrateAccount, InboundGroupSession, OutboundGroupSession, Session } from "olm-ts";
import { describe, expect, test } from "vitest";
import { openAccount, openJson, openSession, seal, sealJson } from "../../support/core/pickle-plaintext.mjs";
import { codeOf, errorOf } from "../../support/errors.mjs";
import { seededRandom } from "../../support/libolm.mjs";
import {
  connect,
  convert,
  FORMATS,
  KEY,
  read,
  recorded,
  recordings,
  write,
} from "../../support/core/recorded-pickles.mjs";

const random = seededRandom("conversions");

function sessions(options) {
  const bob = Account.create({ random });
  const [key] = Object.values(bob.generateOneTimeKeys(1).created);
  return connect(Account.create({ random }), bob, key, options);
}

/** A libolm-format account with made-up published keys, which costs no curve arithmetic. */
function accountWith(count, counter = count) {
  const { plaintext } = openAccount(Account.create({ random }).pickle(KEY));
  const list = Buffer.concat([Buffer.alloc(4), random(69 * count), Buffer.alloc(5)]);
  list.writeUInt32BE(count);
  for (let i = 0; i < count; i++) list.writeUIntBE((count - i) * 256 + 1, 4 + 69 * i, 5);
  list.writeUInt32BE(counter, list.length - 4);
  return Account.fromPickle(seal(Buffer.concat([plaintext.subarray(0, 164), list])), KEY, { random });
}

describe("what a peer wrote", () => {
  test("is written back as vodozemac wrote it, but for its step counts and the lower key counter", () => {
    const own = recordings.filter(({ id, format }) => format === "vodozemac" && !/taken-from|new-account/.test(id));
    expect(own.length).toBeGreaterThan(10);
    const withoutCounts = (json) => JSON.stringify(json, (name, value) => (name === "ratchet_count" ? 0 : value));
    for (const recording of own) {
      const theirs = openJson(recording.pickle);
      if (theirs.fallback_keys) theirs.fallback_keys.key_id = theirs.one_time_keys.next_key_id;
      const [pickle, warnings] = write(read(recording)[0], "vodozemac");
      expect([withoutCounts(openJson(pickle)), warnings]).toEqual([withoutCounts(theirs), []]);
    }
  });

  test("keeps libolm's order of chains, which vodozemac did not turn round", () => {
    const recording = recorded("vodozemac/vodozemac/taken-from-libolm");
    const { chains, skippedIndices } = openSession(write(read(recording)[0])[0]);
    const theirs = openJson(recording.pickle).receiving_chains.inner;
    expect(chains.map((chain) => [...chain.subarray(0, 32)])).toEqual(theirs.map((chain) => chain.ratchet_key));
    expect(skippedIndices).toEqual([1, 0, 1, 0, 1, 0]);
  });

  test("comes through every other format unchanged", () => {
    const movable = recordings.filter(({ id }) => /^(vodozemac|goolm-0.23)/.test(id) && !/v2|many|new-acc/.test(id));
    expect(movable.length).toBeGreaterThan(20);
    for (const recording of movable) {
      const [object] = read(recording);
      // vodozemac has no room for an inbound session's cached ratchet.
      const state = (object) => (object instanceof InboundGroupSession ? write(object, "vodozemac") : write(object))[0];
      for (const format of FORMATS) expect(state(convert(object, format)), recording.id).toBe(state(object));
    }
  });
});

describe("the Ed25519 seed", () => {
  const key = new Uint8Array(32);

  test("survives vodozemac's format only", () => {
    const account = Account.create({ random });
    expect(() => dehydrateAccount(convert(account, "vodozemac"), key)).not.toThrow();
    for (const format of ["libolm", "goolm-json"]) {
      const restored = convert(convert(account, format), "vodozemac");
      expect(restored.sign("hello")).toBe(account.sign("hello"));
      expect(codeOf(() => dehydrateAccount(restored, key))).toBe("SEED_UNKNOWN");
    }
  });

  test("is kept from goolm 0.18", () => {
    const [account] = read(recorded("goolm-0.18.0/libolm/new-account"));
    expect(() => dehydrateAccount(account, key)).not.toThrow();
  });
});

describe("refusals", () => {
  function expectRefusal(object, format, reason) {
    const warnings = [];
    const error = errorOf(() => object.pickle(KEY, { format, onWarning: (warning) => warnings.push(warning) }));
    expect([error.code, error.message, warnings]).toEqual([
      "UNSUPPORTED_BY_FORMAT",
      `The ${format} format cannot hold ${reason}`,
      [],
    ]);
  }

  test("only vodozemac's format holds version 2", () => {
    const outbound = OutboundGroupSession.create({ random, version: 2 });
    const inbound = InboundGroupSession.fromSessionKey(outbound.sessionKey(), { version: 2 });
    for (const object of [sessions({ version: 2 })[0], outbound, inbound]) {
      for (const format of ["libolm", "goolm-json"])
        expectRefusal(object, format, 'a version 2 session; use "vodozemac"');
    }
  });

  test("vodozemac's holds 5 chains", () => {
    const [session] = read(recorded("goolm-0.23.2/goolm-json/many-chains"));
    expectRefusal(session, "vodozemac", "7 receiver chains, only 5");
    expect(write(session, "libolm")[1]).toEqual(["LIBOLM_WOULD_TRIM", "LIBOLM_WOULD_TRIM"]);
    expect(openSession(write(convert(session, "libolm"))[0]).skipped).toHaveLength(56);
  });

  test("vodozemac's holds 40 skipped keys a chain", () => {
    const json = openJson(recorded("goolm-0.23.2/goolm-json/session-receiving").pickle);
    const [key] = json.ratchet.skipped_message_keys;
    const withKeys = (length) => {
      json.ratchet.skipped_message_keys = Array.from({ length }, (_, index) => ({
        ...key,
        message_key: { ...key.message_key, index },
      }));
      return Session.fromPickle(sealJson(json, "goolm-json"), KEY);
    };
    expect(write(withKeys(40), "vodozemac")[1]).toEqual([]);
    expectRefusal(withKeys(41), "vodozemac", "41 skipped message keys in a chain, only 40");
  });

  test("vodozemac's holds 5,000 one-time keys", () => {
    expectRefusal(accountWith(5001), "vodozemac", "5001 one-time keys, only 5000");
  });

  test("goolm's counter cannot say that every id is used, but vodozemac's can", () => {
    const account = accountWith(0, 2 ** 32 - 1);
    expectRefusal(account, "goolm-json", "an account that has run out of key ids");
    expect(codeOf(() => convert(account, "vodozemac").generateOneTimeKeys(1))).toBe("LIMIT_EXCEEDED");
  });

  test("a key that the format's own library would not take", () => {
    const account = Account.create({ random });
    for (const [format, key, message] of [
      ["vodozemac", "short", "The vodozemac format needs a key of 32 bytes, not 5"],
      ["vodozemac", "é".repeat(32), "The vodozemac format needs a key of 32 bytes, not 64"],
      ["goolm-json", "", "The goolm-json format needs a key of at least 1 byte, not 0"],
    ]) {
      expect(errorOf(() => account.pickle(key, { format }))).toMatchObject({ code: "INVALID_ARGUMENT", message });
    }
  });
});

describe("warnings on writing", () => {
  test("goolm would trim past 100 one-time keys, but the pickle has them all", () => {
    expect(write(accountWith(100), "goolm-json")[1]).toEqual([]);
    expect(write(accountWith(101), "goolm-json")[1]).toEqual(["GOOLM_WOULD_TRIM"]);
    expect(convert(accountWith(101), "goolm-json").storedOneTimeKeyCount).toBe(101);
  });

  test("the text of an id changes only for keys that are still on offer", () => {
    const [theirs] = read(recorded("vodozemac/vodozemac/account"));
    const ours = Account.create({ random });
    ours.generateFallbackKey();
    const warnings = (account) => FORMATS.map((format) => write(account, format)[1].join());
    expect(warnings(theirs)).toEqual(["KEY_ID_TEXT_CHANGED", "", "KEY_ID_TEXT_CHANGED"]);
    expect(warnings(ours)).toEqual(["", "KEY_ID_TEXT_CHANGED", ""]);
    for (const account of [theirs, ours]) {
      account.markKeysAsPublished();
      expect(warnings(account)).toEqual(["", "", ""]);
    }
  });
});
