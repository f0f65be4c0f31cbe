import { Account, InboundGroupSession, OutboundGroupSession, Session } from "olm-ts";
import { describe, expect, test } from "vitest";
import oldPickles from "../../../vectors/old-pickles.json";
import { open, openAccount, openSession, seal } from "../../support/core/pickle-plaintext.mjs";
import { BAD_BODIES, envelope } from "../../support/core/envelope.mjs";
import { codeOf, errorOf } from "../../support/errors.mjs";
import { Olm } from "../../support/libolm.mjs";
import { b64, flip, intoLibolm, KEY, unb64 } from "../../support/pairs.mjs";
import { expectRefusal } from "../../support/core/refusal.mjs";
import { libolmObjects } from "./libolm-objects.mjs";

const { account, session, outbound, inbound } = libolmObjects(2);

const kinds = [
  ["account", Account, account],
  ["session", Session, session],
  ["outbound_group_session", OutboundGroupSession, outbound],
  ["inbound_group_session", InboundGroupSession, inbound],
];

describe.each(kinds)("%s", (kind, Class, theirs) => {
  const pickle = theirs.pickle(KEY);
  const plaintext = open(pickle, KEY);
  const read = (bytes) => Class.fromPickle(seal(bytes, KEY), KEY);

  test("is written back as libolm writes it, under keys of any length", () => {
    for (const key of ["", "k", "ключ🔑", "x".repeat(200)]) {
      expect(Class.fromPickle(theirs.pickle(key), key).pickle(key)).toBe(theirs.pickle(key));
    }
    expect(Class.fromPickle(Buffer.from(pickle, "base64").toString("base64"), KEY).pickle(KEY)).toBe(pickle);
  });

  test("from old versions of libolm is written as 3.2.15 would", () => {
    const fixtures = oldPickles.fixtures.filter((fixture) => fixture.kind === kind && !fixture.expected.error);
    expect(fixtures.length).toBeGreaterThan(0);
    for (const { pickle, key, expected } of fixtures) {
      expect(Class.fromPickle(pickle, key).pickle(key)).toBe(expected.repickled);
    }
  });

  test.each([
    ["the wrong key", "BAD_PICKLE_KEY", [pickle, "another key"]],
    ["an altered first byte", "BAD_PICKLE_KEY", [flip(pickle, 0), KEY]],
    ["an altered MAC", "BAD_PICKLE_KEY", [flip(pickle, -1), KEY]],
    ["a missing byte", "CORRUPTED_PICKLE", [b64(unb64(pickle).subarray(1)), KEY]],
    ["only a MAC", "CORRUPTED_PICKLE", [b64(new Uint8Array(8)), KEY]],
    ["no text", "CORRUPTED_PICKLE", ["", KEY]],
    ["bad base64", "INVALID_BASE64", [` ${pickle}`, KEY]],
    ["no key", "INVALID_ARGUMENT", [pickle]],
    ["a number for a key", "INVALID_ARGUMENT", [pickle, 0]],
    ["bytes for a pickle", "INVALID_ARGUMENT", [unb64(pickle), KEY]],
    ["a string for onWarning", "INVALID_ARGUMENT", [pickle, KEY, { onWarning: "log" }]],
    ["more than 16 MiB", "LIMIT_EXCEEDED", ["A".repeat(2 ** 24 + 4), KEY]],
  ])("with %s gives %s", (_, code, args) => {
    expect(codeOf(() => Class.fromPickle(...args))).toBe(code);
  });

  test("cut anywhere behind a right MAC is corrupted, and says where", () => {
    for (let length = 1; length < plaintext.length; length++) {
      const error = errorOf(() => read(plaintext.subarray(0, length)));
      expect(error).toMatchObject({
        code: "CORRUPTED_PICKLE",
        message: expect.stringMatching(/ends inside its .+offset \d/),
      });
    }
    expect(codeOf(() => read(Buffer.alloc(0)))).toBe("CORRUPTED_PICKLE");
  });

  test("with a byte too many, or an unknown version, is refused", () => {
    expect(codeOf(() => read(Buffer.concat([plaintext, Buffer.alloc(1)])))).toBe("PICKLE_EXTRA_DATA");
    for (const version of [0, plaintext[3] + 1]) {
      expect(codeOf(() => read(Buffer.from([0, 0, 0, version, ...plaintext.subarray(4)])))).toBe(
        "UNKNOWN_PICKLE_VERSION",
      );
    }
  });

  test("is not written under a bad key or in an unknown format", () => {
    const object = Class.fromPickle(pickle, KEY);
    expectRefusal(object, "INVALID_ARGUMENT", () => object.pickle());
    expectRefusal(object, "INVALID_ARGUMENT", () => object.pickle(KEY, { format: "toString" }));
  });
});

test("a version 1 account is refused, with the reason", () => {
  const { pickle, key } = oldPickles.fixtures.find(({ expected }) => expected.error);
  const error = errorOf(() => Account.fromPickle(pickle, key));
  expect(error).toMatchObject({
    code: "BAD_LEGACY_ACCOUNT_PICKLE",
    message: expect.stringMatching(/half of the Ed25519 key/),
  });
});

test.each([
  [0, 0],
  [0, 1],
  [1, 0],
  [1, 1],
])("a version 3 account with slots in use %i and %i reads as in libolm", (...flags) => {
  const { plaintext, fallbackAt } = openAccount(account.pickle(KEY), KEY);
  const slots = flags.map((flag, i) => Buffer.from(plaintext.subarray(168 + 69 * i, 237 + 69 * i)).fill(flag, 4, 5));
  const head = Buffer.from([0, 0, 0, 3, ...plaintext.subarray(4, 164), 0, 0, 0, 0]);
  expect(plaintext[fallbackAt]).toBe(1);
  const pickle = seal(Buffer.concat([head, ...slots, plaintext.subarray(-4)]), KEY);
  expect(Account.fromPickle(pickle, KEY).pickle(KEY)).toBe(intoLibolm(Olm.Account, pickle).pickle(KEY));
});

test("a session of version 0x80000001 reads as in libolm", () => {
  const plaintext = Buffer.concat([open(session.pickle(KEY), KEY), Buffer.from([0, 0, 0, 7])]).fill(0x80, 0, 1);
  const pickle = seal(plaintext, KEY);
  expect(Session.fromPickle(pickle, KEY).pickle(KEY)).toBe(intoLibolm(Olm.Session, pickle).pickle(KEY));
});

test("impossible counts are refused", () => {
  const huge = openAccount(account.pickle(KEY), KEY).plaintext.fill(0xff, 164, 168);
  expect(codeOf(() => Account.fromPickle(seal(huge, KEY), KEY))).toBe("CORRUPTED_PICKLE");
  const { plaintext, fallbackAt } = openAccount(account.pickle(KEY), KEY);
  plaintext[fallbackAt] = 3;
  expect(errorOf(() => Account.fromPickle(seal(plaintext, KEY), KEY)).message).toMatch(/more than two fallback/);

  const bytes = openSession(session.pickle(KEY), KEY).plaintext;
  const twoSenders = Buffer.concat([bytes.subarray(0, 237), bytes.subarray(137)]).fill(2, 136, 137);
  expect(errorOf(() => Session.fromPickle(seal(twoSenders, KEY), KEY)).message).toMatch(/more than one sender chain/);
  expect(errorOf(() => Session.fromPickle(new Olm.Session().pickle(KEY), KEY)).message).toMatch(/no chain/);
});

test.each(BAD_BODIES)("%s behind a right MAC is a corrupted pickle", (_, body) => {
  const keys = envelope(KEY, "Pickle");
  expect(codeOf(() => Account.fromPickle(b64(keys.withMac(body(keys))), KEY))).toBe("CORRUPTED_PICKLE");
});
