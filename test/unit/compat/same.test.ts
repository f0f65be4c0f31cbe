// What compat shares with libolm, where random calls would seldom or never arrive.
import { Account } from "olm-ts";
import Compat, * as named from "olm-ts/compat";
import { expect, test } from "vitest";
import { open, seal } from "../../support/core/pickle-plaintext.mjs";
import { codeOf } from "../../support/errors.mjs";
import { Olm, seededRandom, withLibolmRandom } from "../../support/libolm.mjs";
import { b64, flip, KEY, unb64 } from "../../support/pairs.mjs";
import { account, conversation, filled, group, keysOf, messageOf } from "../../support/core/compat-objects.mjs";

/** Asserts that `work` gives the same on both libraries, from the same random bytes, and returns that. */
function same(work) {
  void Compat.init({ random: seededRandom("same") });
  const ours = work(Compat);
  expect(ours).toEqual(withLibolmRandom(seededRandom("same"), () => work(Olm)));
  return ours;
}

test("the library's own members", async () => {
  expect({ ...Compat, default: Compat }).toEqual({ ...named });
  expect(Compat.default).toBe(Compat);
  same((library) => [library.get_library_version(), library.PRIVATE_KEY_LENGTH]);
  for (const options of [undefined, null, { locateFile: () => expect.unreachable(), wasmBinary: [] }]) {
    await expect(Compat.init(options)).resolves.toBeUndefined();
  }
  same((library) => library.init() === library.init());
  expect(codeOf(() => Compat.init({ random: "no" }))).toBe("INVALID_ARGUMENT");
});

test("a later init() keeps the random source", () => {
  same((library) => (void library.init(), keysOf(account(library))));
});

test.each(["\ud800", "\ud800ab", "a\udfff\ud800", "\udc00\udc00\n", "key\0", ""])("pickle key %j opens", (key) => {
  const pickle = same((library) => account(library).pickle(key));
  expect(filled(Compat, "Account", "unpickle", key, pickle).pickle(key)).toBe(pickle);
});

test("describe() is cut as libolm cuts it, on either side of 256 characters", () => {
  const texts = same((library) => {
    const { alice, bob, first } = conversation(library);
    const session = filled(library, "Session", "create_inbound", bob, first);
    const messages = Array.from({ length: 41 }, () => alice.encrypt(""));
    session.decrypt(0, messages[40].body);
    const plaintext = open(session.pickle(KEY), KEY);
    return Array.from({ length: 16 }, (_, step) => {
      // Spreads more and more digits over the indices of the 40 skipped keys.
      const digits = 98 + step;
      for (let i = 0; i < 40; i++) {
        plaintext.writeUInt32BE(10 ** Math.floor((digits + i) / 40), plaintext.length - 4 - 68 * i);
      }
      return filled(library, "Session", "unpickle", KEY, seal(plaintext, KEY)).describe();
    });
  });
  expect(texts[0].length).toBeLessThan(255);
  expect(texts.at(-1)).toMatch(/^.{252}\.\.\.$/);
});

test("a gap of 2,000 passes and one of 2,001 does not", () => {
  const outcomes = same((library) => {
    const { alice, bob, first } = conversation(library);
    const session = filled(library, "Session", "create_inbound", bob, first);
    const messages = Array.from({ length: 2001 }, () => alice.encrypt("").body);
    return [messages[2000], messages[1999]].map((body) => messageOf(() => session.decrypt(0, body)));
  });
  expect(outcomes).toEqual(["OLM.BAD_MESSAGE_MAC", undefined]);
});

test("create_inbound checks no MAC and leaves the one-time key to its caller", () => {
  same((library) => {
    const { bob, first } = conversation(library);
    const session = filled(library, "Session", "create_inbound", bob, flip(first, -1));
    const before = bob.one_time_keys();
    bob.remove_one_time_keys(session);
    return [
      before,
      bob.one_time_keys(),
      messageOf(() => session.decrypt(0, flip(first, -1))),
      session.decrypt(0, first),
    ];
  });
});

test("empty, short and mistyped messages fail under libolm's names", () => {
  const names = same((library) => {
    const { alice, bob, first } = conversation(library);
    const session = filled(library, "Session", "create_inbound", bob, first);
    session.decrypt(0, first);
    const reply = session.encrypt("reply").body;
    const { inbound } = group(library);
    const zeros = (length) => b64([3, ...new Uint8Array(length)]);
    return [
      ...["", "A", "AA", zeros(8), zeros(50), reply, first].flatMap((body) => [
        () => session.decrypt(0, body),
        () => session.decrypt(1, body),
        () => new library.Session().create_inbound(bob, body),
      ]),
      () => alice.decrypt(1, flip(reply, 0)),
      ...["", "A", zeros(0), zeros(71), zeros(72), zeros(74)].map((body) => () => inbound.decrypt(body)),
    ].map(messageOf);
  });
  expect(names).toEqual(expect.arrayContaining(["OLM.BAD_MESSAGE_FORMAT", "OLM.BAD_MESSAGE_VERSION"]));
});

test("base64 may come as bytes, and a private key as a plain array", () => {
  same((library) => {
    const key = Buffer.from(group(library).outbound.session_key());
    const seed = [...unb64(keysOf(account(library)).ed25519)];
    return [
      filled(library, "InboundGroupSession", "create", key).session_id(),
      new library.PkSigning().init_with_seed(seed),
    ];
  });
});

test("an object works behind a proxy that wraps all it can, as Vue's does", () => {
  const reactive = (value) =>
    typeof value === "object" && Object.isExtensible(value)
      ? new Proxy(value, { get: (target, name) => reactive(target[name]) })
      : value;
  same((library) => {
    const proxy = reactive(new library.Account());
    proxy.create();
    return proxy.identity_keys();
  });
});

test("only libolm's pickle format is read", () => {
  const key = "k".repeat(32);
  const pickle = Account.create().pickle(key, { format: "vodozemac" });
  expect(same((library) => messageOf(() => new library.Account().unpickle(key, pickle)))).toBe(
    "OLM.UNKNOWN_PICKLE_VERSION",
  );
});

test("an error's cause is the exact one", () => {
  const cause = expect.objectContaining({ name: "OlmError", code: "BAD_PICKLE_KEY" });
  expect(() => new Compat.Account().unpickle("other", account(Compat).pickle(KEY))).toThrow(
    expect.objectContaining({ name: "Error", message: "OLM.BAD_ACCOUNT_KEY", cause }),
  );
});

test("base64 that comes as bytes is held to the limit before it is copied", () => {
  // More than any string can hold. It is never read, so it takes no memory.
  const huge = new Uint8Array(2 ** 30);
  const { inbound } = group(Compat);
  for (const work of [() => inbound.decrypt(huge), () => inbound.unpickle(KEY, huge)]) {
    expect(codeOf(work)).toBe("LIMIT_EXCEEDED");
  }
});
