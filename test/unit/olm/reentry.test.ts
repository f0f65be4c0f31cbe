// A call runs the caller's code: options.random, onWarning, a getter. If that changed the object, the call would go on
// with secrets that have since been zeroed, and hand out the same key ids or message keys twice.
import { Account, InboundGroupSession, OutboundGroupSession, PkDecryption } from "olm-ts";
import { describe, expect, test } from "vitest";
import { seededRandom } from "../../support/libolm.mjs";
import { KEY } from "../../support/pairs.mjs";
import { expectRefusal } from "../../support/core/refusal.mjs";

function setUp() {
  const stream = seededRandom("reentry");
  let pending;
  /** Runs what `during` was last given, once. */
  const interrupt = () => {
    const work = pending;
    pending = undefined;
    work?.();
  };
  const random = (length) => (interrupt(), stream(length));
  const [alice, bob] = [Account.create({ random }), Account.create({ random })];
  const keys = Object.values(bob.generateOneTimeKeys(2).created);
  const [sender, other] = keys.map((key) => alice.createOutboundSession(bob.identityKeys.curve25519, key));
  const { session } = bob.createInboundSession(sender.encrypt("first"));
  const during = (inner, outer) => () => ((pending = inner), outer());
  const withGetter = (object, name, value) =>
    Object.defineProperty(object, name, { get: () => (interrupt(), value), enumerable: true });
  return { alice, bob, sender, other, session, keys, during, withGetter };
}

const expectBusy = (object, work) => expectRefusal(object, "INVALID_STATE", work, /in use/);

describe("from options.random", () => {
  test("an account cannot make keys, which would take the same ids", () => {
    const { bob, during } = setUp();
    const generate = () => bob.generateOneTimeKeys(1);
    expectBusy(bob, during(generate, generate));
    expectBusy(
      bob,
      during(generate, () => bob.generateFallbackKey()),
    );
    expect(Object.keys(generate().created)).toEqual(["AAAAAw"]);
  });

  test("an account cannot spend a key, which would come back as zeros", () => {
    const { bob, other, during } = setUp();
    const message = other.encrypt("hello");
    expectBusy(
      bob,
      during(
        () => bob.createInboundSession(message),
        () => bob.generateOneTimeKeys(1),
      ),
    );
    expect(bob.createInboundSession(message).plaintext.text).toBe("hello");
  });

  test("an account cannot be wiped, which would begin a session from a zero identity key", () => {
    const { alice, bob, keys, during } = setUp();
    const begin = () => alice.createOutboundSession(bob.identityKeys.curve25519, keys[0]);
    expectBusy(
      alice,
      during(() => alice.wipe(), begin),
    );
  });

  test("a session cannot ratchet, which would encrypt under a zero root key", () => {
    const { sender, session, during } = setUp();
    const encrypt = () => session.encrypt("reply");
    expectBusy(session, during(encrypt, encrypt));
    expect(sender.decrypt(encrypt()).text).toBe("reply");
  });

  test("the object can be read, and others changed", () => {
    const { alice, bob, during } = setUp();
    during(
      () => (bob.pickle(KEY), alice.generateOneTimeKeys(1)),
      () => bob.generateOneTimeKeys(1),
    )();
    expect([alice.storedOneTimeKeyCount, bob.storedOneTimeKeyCount]).toEqual([1, 2]);
  });
});

describe("from a getter", () => {
  test("a session cannot decrypt, which would have the call check a MAC under a zero chain key", () => {
    const { sender, session, during, withGetter } = setUp();
    const [first, second] = [sender.encrypt("one"), sender.encrypt("two")];
    const decrypt = () => session.decrypt(withGetter({ type: 0 }, "body", second.body));
    expectBusy(
      session,
      during(() => session.decrypt(first), decrypt),
    );
  });

  test("an account cannot spend the key that the call is about to", () => {
    const { bob, other, during, withGetter } = setUp();
    const message = other.encrypt("hello");
    const accept = () => bob.createInboundSession(withGetter({ type: 0 }, "body", message.body));
    expectBusy(bob, during(accept, accept));
  });

  test("a group session cannot advance, which would bring back what it forgot", () => {
    const { during, withGetter } = setUp();
    const outbound = OutboundGroupSession.create();
    const inbound = InboundGroupSession.fromSessionKey(outbound.sessionKey());
    const messages = withGetter([], 0, outbound.encrypt("hello"));
    expectBusy(
      inbound,
      during(
        () => inbound.advanceTo(5),
        () => inbound.decryptMany(messages),
      ),
    );
  });

  test("nothing can be wiped, which would pickle zeros", () => {
    const { bob, session, during, withGetter } = setUp();
    const outbound = OutboundGroupSession.create();
    const inbound = InboundGroupSession.fromSessionKey(outbound.sessionKey());
    for (const object of [bob, session, outbound, inbound, PkDecryption.create()]) {
      expectBusy(
        object,
        during(
          () => object.wipe(),
          () => object.pickle(KEY, withGetter({}, "format", "libolm")),
        ),
      );
    }
  });
});

test("from onWarning, an account cannot make keys that the pickle would lack", () => {
  const { bob } = setUp();
  const onWarning = () => bob.generateOneTimeKeys(1);
  expectBusy(bob, () => bob.pickle(new Uint8Array(32), { format: "vodozemac", onWarning }));
});

test("what a callback throws comes out as it is, and the object goes on as before", () => {
  const { bob, during } = setUp();
  const before = bob.pickle(KEY);
  const error = new RangeError("the caller's own");
  const fail = () => {
    throw error;
  };
  expect(during(fail, () => bob.generateOneTimeKeys(1))).toThrow(error);
  expect(() => bob.pickle(new Uint8Array(32), { format: "vodozemac", onWarning: fail })).toThrow(error);
  expect(bob.pickle(KEY)).toBe(before);
  expect(Object.keys(bob.generateOneTimeKeys(1).created)).toEqual(["AAAAAw"]);
});
