import { Account, InboundGroupSession, Session } from "olm-ts";
import { describe, expect, test } from "vitest";
import { openJson, seal, sealJson } from "../../support/core/pickle-plaintext.mjs";
import { codeOf, errorOf } from "../../support/errors.mjs";
import { KEY, read, recorded, write } from "../../support/core/recorded-pickles.mjs";

const SECRET = "a secret that no error may show";

/** Every member and element, as a list of steps. Arrays of bytes count as one field. */
function* paths(value, path = []) {
  if (path.length > 0) yield path;
  if (typeof value !== "object" || value === null || typeof value[0] === "number") return;
  for (const [name, member] of Object.entries(value)) {
    yield* paths(member, [...path, Array.isArray(value) ? Number(name) : name]);
  }
}

const spell = (path) =>
  path
    .map((step) => (typeof step === "number" ? `[${step}]` : `.${step}`))
    .join("")
    .slice(1);

/** The recording, with its JSON changed by `change`. */
function altered(id, change) {
  const recording = recorded(id);
  const json = openJson(recording.pickle);
  change(json);
  return { ...recording, pickle: sealJson(json, recording.format) };
}

const wrongValuesFor = (value) =>
  typeof value === "number"
    ? [SECRET, -1, 0.5, 2 ** 32 + 1, null]
    : typeof value === "string"
      ? [SECRET, value.slice(4), `AAAA${value}`, 7]
      : typeof value?.[0] === "number"
        ? [SECRET, value.slice(1), [0, ...value], [256, ...value.slice(1)], [SECRET, ...value.slice(1)]]
        : [SECRET, 7];

describe("a field of the wrong type, size or range is refused by name, without its value", () => {
  const unused = {
    // For vodozemac's logs only.
    vodozemac: /ratchet_count/,
    // What goolm writes for a sender chain that is not set.
    "goolm-0.23.2/goolm-json/session-receiving": /sender_chain\.(ratchet|chain)_key/,
  };
  for (const prefix of ["vodozemac/vodozemac", "goolm-0.23.2/goolm-json"]) {
    for (const name of ["account", "session-sending", "session-receiving", "outbound", "inbound"]) {
      const id = `${prefix}/${name}`;
      test(id, () => {
        const original = openJson(recorded(id).pickle);
        const fields = [...paths(original)].filter((path) => !(unused[id] ?? unused.vodozemac).test(spell(path)));
        expect(fields.length).toBeGreaterThan(5);
        for (const path of fields) {
          const parentIn = (json) => path.slice(0, -1).reduce((value, step) => value[step], json);
          for (const wrong of wrongValuesFor(parentIn(original)[path.at(-1)])) {
            const error = errorOf(() => read(altered(id, (json) => (parentIn(json)[path.at(-1)] = wrong))));
            expect(error.code).toBe("CORRUPTED_PICKLE");
            expect(error.message).toContain(` ${spell(path)} must be`);
            expect(error.message).not.toMatch(/secret|\d+,\d+|[\w+/]{40}/);
            expect(error.cause).toBeUndefined();
          }
        }
      });
    }
  }
});

test("broken JSON is refused without being quoted", () => {
  for (const plaintext of [`{"key": ${SECRET}}`, `\x01{"key": ${SECRET}}`, "{", "\x01{\0\0", '{"a":1}x']) {
    const error = errorOf(() => Account.fromPickle(seal(plaintext), KEY));
    expect([error.code, error.cause]).toEqual(["CORRUPTED_PICKLE", undefined]);
    expect(error.message).toMatch(
      /^The (vodozemac|goolm) account pickle's key is right, but it does not hold valid JSON$/,
    );
  }
});

test("a first byte of no known format is an unknown version", () => {
  for (const plaintext of ["\x02{}  ", "\x01[]  ", "[1,2]"]) {
    expect(codeOf(() => Account.fromPickle(seal(plaintext), KEY))).toBe("UNKNOWN_PICKLE_VERSION");
  }
});

describe("vodozemac's JSON", () => {
  const account = "vodozemac/vodozemac/account";

  test.each(["01", "-1", "1.5", "4294967296", "", "__proto__", SECRET])("has no key id %j", (id) => {
    const change = (json) =>
      Object.defineProperty(json.one_time_keys.private_keys, id, { value: [], enumerable: true });
    expect(errorOf(() => read(altered(account, change))).message).toBe(
      "In the vodozemac account pickle, one_time_keys.private_keys must be at most 5000 keys, " +
        "under ids from 0 to 4294967295",
    );
  });

  test("has at most 5,000 one-time keys", () => {
    const change = (json) => (json.one_time_keys.private_keys = { ...Array(5001).fill([]) });
    expect(errorOf(() => read(altered(account, change))).message).toContain("at most 5000 keys");
  });

  test("may have counted more fallback keys than one-time keys", () => {
    const [restored] = read(altered(account, (json) => (json.fallback_keys.key_id = 9)));
    expect(Object.keys(restored.generateOneTimeKeys(1).created)).toEqual(["AAAACQ"]);
  });

  test("may use the old name of the counter, and unknown members", () => {
    const [old] = read(
      altered(account, (json) => {
        json.one_time_keys = { ...json.one_time_keys, next_key_id: undefined, key_id: 9, later: true };
      }),
    );
    expect(Object.keys(old.generateOneTimeKeys(1).created)).toEqual(["AAAACQ"]);
  });

  test.each(["session-sending", "session-receiving", "outbound", "inbound"])(
    "%s may lack the newer members",
    (name) => {
      const recording = recorded(`vodozemac/vodozemac/${name}`);
      const newer = ["config", "ratchet_count", "parent_ratchet_key"];
      const pickle = seal(JSON.stringify(openJson(recording.pickle), (k, v) => (newer.includes(k) ? undefined : v)));
      expect(write(read({ ...recording, pickle })[0])).toEqual(write(read(recording)[0]));
    },
  );

  test("must answer its newest chain", () => {
    for (const keyOf of [(chains) => chains[1].ratchet_key, () => Array(32).fill(9)]) {
      const change = (json) => (json.sending_ratchet.ratchet_key = keyOf(json.receiving_chains.inner));
      const error = errorOf(() => read(altered("vodozemac/vodozemac/session-receiving", change)));
      expect(error.message).toContain("sending_ratchet.ratchet_key must be the key of the newest receiving chain");
    }
  });
});

describe("goolm's JSON", () => {
  test("must have a chain", () => {
    const change = (json) => (json.ratchet.receiver_chains = null);
    const { pickle } = altered("goolm-0.23.2/goolm-json/session-receiving", change);
    expect(errorOf(() => Session.fromPickle(pickle, KEY)).message).toContain("has no chain");
  });

  test("keeps the verified flag", () => {
    const { pickle } = altered("goolm-0.23.2/goolm-json/inbound", (json) => (json.signing_key_verified = false));
    expect(InboundGroupSession.fromPickle(pickle, KEY).signingKeyVerified).toBe(false);
  });
});
