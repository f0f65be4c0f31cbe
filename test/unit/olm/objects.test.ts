// What the four core classes have in common: hidden secrets, wiping, randomness and arguments.
import { inspect } from "node:util";
import { runInNewContext } from "node:vm";
import { Account, InboundGroupSession, OlmError, OutboundGroupSession, Session } from "olm-ts";
import { afterEach, describe, expect, test, vi } from "vitest";
import { Vault } from "../../../src/state/vault.js";
import { codeOf, errorOf } from "../../support/errors.mjs";
import { seededRandom } from "../../support/libolm.mjs";
import { libolmAccount, olmPair } from "../../support/pairs.mjs";
import { expectRefusal } from "../../support/core/refusal.mjs";

afterEach(() => {
  vi.unstubAllGlobals();
  vi.restoreAllMocks();
});

describe.each([
  ["Account", Account, () => Account.create()],
  ["Session", Session, () => olmPair().ours],
  ["OutboundGroupSession", OutboundGroupSession, () => OutboundGroupSession.create()],
  [
    "InboundGroupSession",
    InboundGroupSession,
    () => InboundGroupSession.fromSessionKey(OutboundGroupSession.create().sessionKey()),
  ],
])("%s", (name, Class, make) => {
  test("shows nothing to console.log, JSON.stringify or structuredClone", () => {
    const object = make();
    expect(Reflect.ownKeys(object)).toEqual([]);
    expect([inspect(object, { depth: 9 }), JSON.stringify(object), structuredClone(object)]).toEqual([
      `${name} {}`,
      "{}",
      {},
    ]);
  });

  test("once wiped, refuses every use but wiping again", () => {
    const object = make();
    object.wipe();
    object.wipe();
    const members = Object.getOwnPropertyNames(Class.prototype).filter(
      (member) => !["constructor", "wipe", "oneTimeKeyCapacity"].includes(member),
    );
    for (const member of members) {
      const argument = { encrypt: "text", generateOneTimeKeys: 1 }[member];
      expect(
        codeOf(() => object[member](argument)),
        member,
      ).toBe("OBJECT_WIPED");
    }
  });

  test("takes a pickle key as text, bytes, a Buffer or another realm's bytes, and leaves it alone", () => {
    const object = make();
    const keys = [Uint8Array.of(0xc3, 0xa9, 0), Buffer.from("é\0"), runInNewContext("Uint8Array.of(0xc3, 0xa9, 0)")];
    for (const key of keys) {
      expect(Class.fromPickle(object.pickle(key), key).pickle("é\0")).toBe(object.pickle("é\0"));
      expect([...key]).toEqual([0xc3, 0xa9, 0]);
    }
  });
});

test("a secret is zeroed once a step supersedes it, and all are on wiping", () => {
  const adopt = vi.spyOn(Vault.prototype, "adopt");
  const { ours, theirs } = olmPair();
  const isZero = (secret) => secret.every((byte) => byte === 0);
  ours.encrypt("one");
  const [first] = adopt.mock.lastCall;
  const { type, body } = ours.encrypt("two");
  const [second] = adopt.mock.lastCall;
  expect([first.senderChain.chainKey, second.senderChain.chainKey, second.rootKey].map(isZero)).toEqual([
    true,
    false,
    false,
  ]);

  theirs.decrypt(type, body);
  const skipped = theirs.encrypt("skipped");
  ours.decrypt(theirs.encrypt("new chain"));
  const [third] = adopt.mock.lastCall;
  expect([second.rootKey, second.senderChain.ratchetKey.privateKey].map(isZero)).toEqual([true, true]);
  expect(isZero(third.skippedKeys[0].messageKey)).toBe(false);
  ours.decrypt(skipped);
  expect(isZero(third.skippedKeys[0].messageKey)).toBe(true);

  ours.wipe();
  expect([third.rootKey, ...third.receiverChains.map((chain) => chain.chainKey)].map(isZero)).toEqual([
    true,
    true,
    true,
  ]);
});

describe("randomness", () => {
  const bob = libolmAccount(1);
  const outbound = (account) => account.createOutboundSession(bob.identity.curve25519, bob.keys[0]);

  test.each([undefined, {}])("with crypto as %j, whatever draws throws and changes nothing", (crypto) => {
    const account = Account.create();
    const { ours } = olmPair();
    vi.stubGlobal("crypto", crypto);
    expect(errorOf(() => Account.create())).toMatchObject({
      code: "NO_SECURE_RANDOM",
      message: expect.stringMatching(/polyfill/),
    });
    expect(codeOf(() => OutboundGroupSession.create())).toBe("NO_SECURE_RANDOM");
    expectRefusal(account, "NO_SECURE_RANDOM", () => account.generateOneTimeKeys(1));
    expectRefusal(account, "NO_SECURE_RANDOM", () => account.generateFallbackKey());
    expectRefusal(account, "NO_SECURE_RANDOM", () => outbound(account));
    expectRefusal(ours, "NO_SECURE_RANDOM", () => ours.encrypt("needs a ratchet key"));
  });

  test("the platform's entropy is wiped after use", () => {
    const draw = vi.spyOn(crypto, "getRandomValues");
    const account = Account.create();
    account.generateOneTimeKeys(3);
    outbound(account);
    OutboundGroupSession.create();
    // noble draws less, for its blinding.
    const ours = draw.mock.calls.map(([bytes]) => bytes).filter((bytes) => bytes.length >= 64);
    expect(ours).toEqual([64, 96, 64, 160].map((length) => new Uint8Array(length)));
  });

  test("a caller's source is inherited by sessions, and its arrays are left alone", () => {
    const stream = seededRandom(3);
    const drawn = [];
    const random = (length) => (drawn.push(stream(length)), drawn.at(-1));
    outbound(Account.create({ random }));
    const expected = seededRandom(3);
    expect(drawn).toEqual([expected(64), expected(64)]);
  });

  test.each([
    ["too few bytes", () => new Uint8Array(1), "NO_SECURE_RANDOM"],
    ["a plain array", (length) => Array(length).fill(1), "NO_SECURE_RANDOM"],
    ["no function", new Uint8Array(64), "INVALID_ARGUMENT"],
  ])("a source that gives %s is refused", (_, random, code) => {
    expect(codeOf(() => Account.create({ random }))).toBe(code);
  });
});

test("OlmError is an Error with a code", () => {
  const error = errorOf(() => Account.create(null));
  expect(error).toBeInstanceOf(OlmError);
  expect(error).toBeInstanceOf(Error);
  expect(`${error}`).toBe("OlmError: options must be an object (got null)");
});
