import { Account, Session, verifySignature } from "olm-ts";
import { decodePreKeyMessage, encodePreKeyMessage } from "olm-ts/codec";
import { describe, expect, test } from "vitest";
import { openAccount, seal } from "../../support/core/pickle-plaintext.mjs";
import { codeOf } from "../../support/errors.mjs";
import { Olm, seededRandom, withLibolmRandom } from "../../support/libolm.mjs";
import {
  b64,
  flip,
  intoLibolm,
  KEY,
  libolmAccount,
  libolmSessionTo,
  LOW_ORDER_KEYS,
  unb64,
} from "../../support/pairs.mjs";
import { expectRefusal } from "../../support/core/refusal.mjs";

const withOneKey = () => {
  const account = Account.create();
  const [key] = Object.values(account.generateOneTimeKeys(1).created);
  return { account, key, ...libolmSessionTo(account, key) };
};

/** The account, as if its pickle held this key id counter. */
function withCounter(account, counter) {
  const { plaintext } = openAccount(account.pickle(KEY), KEY);
  plaintext.writeUInt32BE(counter, plaintext.length - 4);
  return Account.fromPickle(seal(plaintext, KEY), KEY);
}

test("on the same random bytes, every call gives libolm's keys, in its order, and its pickle", () => {
  const ours = Account.create({ random: seededRandom(1) });
  const theirs = new Olm.Account();
  const random = seededRandom(1);
  const calls = [
    [() => {}, () => theirs.create()],
    [() => ours.generateOneTimeKeys(0), () => theirs.generate_one_time_keys(0)],
    [() => ours.generateOneTimeKeys(3), () => theirs.generate_one_time_keys(3)],
    [() => ours.forgetOldFallbackKey(), () => theirs.forget_old_fallback_key()],
    [() => ours.generateFallbackKey(), () => theirs.generate_fallback_key()],
    [() => ours.generateFallbackKey(), () => theirs.generate_fallback_key()],
    [() => ours.markKeysAsPublished(), () => theirs.mark_keys_as_published()],
    [() => ours.generateOneTimeKeys(2), () => theirs.generate_one_time_keys(2)],
    [() => ours.generateFallbackKey(), () => theirs.generate_fallback_key()],
    [() => ours.forgetOldFallbackKey(), () => theirs.forget_old_fallback_key()],
  ];
  for (const [ourCall, theirCall] of calls) {
    ourCall();
    withLibolmRandom(random, theirCall);
    expect(ours.pickle(KEY)).toBe(theirs.pickle(KEY));
    expect(JSON.stringify(ours.identityKeys)).toBe(theirs.identity_keys());
    expect(JSON.stringify({ curve25519: ours.oneTimeKeys })).toBe(theirs.one_time_keys());
    const { id, key, published } = ours.fallbackKey ?? {};
    expect(JSON.parse(theirs.fallback_key()).curve25519).toEqual(id ? { [id]: key } : {});
    expect(JSON.parse(theirs.unpublished_fallback_key()).curve25519).toEqual(id && !published ? { [id]: key } : {});
  }
});

describe("signatures", () => {
  const { account: theirs, identity } = libolmAccount();
  const signature = theirs.sign("message");

  test("are libolm's, from a pickle that has no seed", () => {
    const ours = Account.fromPickle(theirs.pickle(KEY), KEY);
    for (const message of ["", "message", "日本語🔐\0", "x".repeat(10_000)]) {
      expect(ours.sign(message)).toBe(theirs.sign(message));
      expect(ours.sign(Buffer.from(message))).toBe(theirs.sign(message));
      verifySignature(identity.ed25519, message, theirs.sign(message));
    }
  });

  test("verify padded or not", () => {
    expect(verifySignature(`${identity.ed25519}=`, "message", `${signature}==`)).toBeUndefined();
  });

  test("S + L, which libolm accepts, is refused", () => {
    const L = 2n ** 252n + 27742317777372353535851937790883648493n;
    const bytes = Buffer.from(signature, "base64");
    const S = BigInt(`0x${Buffer.from(bytes.subarray(32)).reverse().toString("hex")}`);
    bytes.set(Buffer.from((S + L).toString(16).padStart(64, "0"), "hex").reverse(), 32);
    new Olm.Utility().ed25519_verify(identity.ed25519, "message", b64(bytes));
    expect(codeOf(() => verifySignature(identity.ed25519, "message", b64(bytes)))).toBe("BAD_SIGNATURE");
  });

  test.each([
    ["canonical", Uint8Array.of(1, ...new Uint8Array(31))],
    ["non-canonical", Uint8Array.of(0xee, ...new Uint8Array(30).fill(0xff), 0x7f)],
  ])("the %s identity point, for which libolm accepts one signature of every message, is no key", (_, key) => {
    const forgery = b64(Uint8Array.of(1, ...new Uint8Array(63)));
    new Olm.Utility().ed25519_verify(b64(key), "anything", forgery);
    expect(codeOf(() => verifySignature(b64(key), "anything", forgery))).toBe("BAD_SIGNATURE");
  });

  test.each([
    ["another message", "BAD_SIGNATURE", [identity.ed25519, "massage", signature]],
    ["another key", "BAD_SIGNATURE", [libolmAccount().identity.ed25519, "message", signature]],
    ["a short signature", "BAD_SIGNATURE", [identity.ed25519, "message", b64(unb64(signature).subarray(1))]],
    ["a long signature", "BAD_SIGNATURE", [identity.ed25519, "message", b64([...unb64(signature), 0])]],
    ["a far too long signature", "BAD_SIGNATURE", [identity.ed25519, "message", signature.repeat(2)]],
    ["a short key", "INVALID_KEY", [b64(unb64(identity.ed25519).subarray(1)), "message", signature]],
    ["a long key", "INVALID_KEY", [b64([...unb64(identity.ed25519), 0]), "message", signature]],
    ["a key that is not base64", "INVALID_BASE64", ["!".repeat(43), "message", signature]],
    ["a signature that is not base64", "INVALID_BASE64", [identity.ed25519, "message", "!".repeat(86)]],
    ["a number for a message", "INVALID_ARGUMENT", [identity.ed25519, 1, signature]],
    ["no signature", "INVALID_ARGUMENT", [identity.ed25519, "message"]],
  ])("%s gives %s", (_, code, args) => {
    expect(codeOf(() => verifySignature(...args))).toBe(code);
  });
});

describe("one-time keys", () => {
  test("are offered, the same ones, until marked as published, and work afterwards", () => {
    const account = Account.create();
    const { created, evicted } = account.generateOneTimeKeys(2);
    expect(evicted).toEqual({});
    expect(Account.fromPickle(account.pickle(KEY), KEY).oneTimeKeys).toEqual(created);
    account.markKeysAsPublished();
    expect([account.oneTimeKeys, account.storedOneTimeKeyCount]).toEqual([{}, 2]);
    const { session } = libolmSessionTo(account, created.AAAAAQ);
    expect(account.createInboundSession(session.encrypt("hi")).plaintext.text).toBe("hi");
  });

  test("are removed only once their message has decrypted", () => {
    const { account, session, identity } = withOneKey();
    const message = session.encrypt("hi");
    const forged = { type: 0, body: flip(message.body, -1) };
    expectRefusal(account, "BAD_MESSAGE_MAC", () => account.createInboundSession(forged));
    expect(account.createInboundSession(message).theirIdentityKey).toBe(identity.curve25519);
    expect(account.storedOneTimeKeyCount).toBe(0);
    expectRefusal(account, "BAD_MESSAGE_KEY_ID", () => account.createInboundSession(message));
  });

  test("never take an id that is present, whatever the pickle's counter says", () => {
    const account = Account.create();
    account.generateOneTimeKeys(2);
    expect(Object.keys(withCounter(account, 0).generateOneTimeKeys(1).created)).toEqual(["AAAAAw"]);
    account.generateFallbackKey();
    expect(Object.keys(withCounter(account, 0).generateOneTimeKeys(1).created)).toEqual(["AAAABA"]);
  });

  test("run out of ids rather than wrap", () => {
    const account = withCounter(Account.create(), 2 ** 32 - 2);
    expectRefusal(account, "LIMIT_EXCEEDED", () => account.generateOneTimeKeys(2), /key ids/);
    expect(Object.keys(account.generateOneTimeKeys(1).created)).toEqual(["/////w"]);
    expectRefusal(account, "LIMIT_EXCEEDED", () => account.generateFallbackKey(), /key ids/);
  });

  test("are kept up to 5,000; then the oldest is evicted and reported; and libolm's 100 draw a warning", () => {
    const account = Account.create();
    const warnings = [];
    const onWarning = (warning) => warnings.push(warning);
    const { created: first } = account.generateOneTimeKeys(100);
    account.pickle(KEY, { onWarning });
    expect(warnings).toEqual([]);

    expect(account.generateOneTimeKeys(account.oneTimeKeyCapacity - 100).evicted).toEqual({});
    expect(account.generateOneTimeKeys(2).evicted).toEqual({ AAAAAQ: first.AAAAAQ, AAAAAg: first.AAAAAg });
    const restored = Account.fromPickle(account.pickle(KEY, { onWarning }), KEY);
    expect(warnings).toEqual([{ code: "LIBOLM_WOULD_TRIM", message: expect.stringContaining("100 of these 5000") }]);
    expect(restored.storedOneTimeKeyCount).toBe(5000);

    const hello = (key) => restored.createInboundSession(libolmSessionTo(restored, key).session.encrypt("hi"));
    expect(codeOf(() => hello(first.AAAAAg))).toBe("BAD_MESSAGE_KEY_ID");
    expect(hello(first.AAAAAw).plaintext.text).toBe("hi");
  });

  test.each([
    [5001, "LIMIT_EXCEEDED"],
    [-1, "INVALID_ARGUMENT"],
    [1.5, "INVALID_ARGUMENT"],
    ["2", "INVALID_ARGUMENT"],
    [undefined, "INVALID_ARGUMENT"],
  ])("a count of %j gives %s", (count, code) => {
    const account = Account.create();
    expectRefusal(account, code, () => account.generateOneTimeKeys(count));
  });
});

test("a fallback key survives use and one rotation, but not two, nor being forgotten", () => {
  const account = Account.create();
  const rotate = () => (account.generateFallbackKey(), account.fallbackKey.key);
  const hello = (key) =>
    account.createInboundSession(libolmSessionTo(account, key).session.encrypt("hi")).plaintext.text;
  const first = rotate();
  expect([hello(first), hello(first)]).toEqual(["hi", "hi"]);
  const second = rotate();
  expect([hello(first), hello(second)]).toEqual(["hi", "hi"]);
  const third = rotate();
  expect(codeOf(() => hello(first))).toBe("BAD_MESSAGE_KEY_ID");
  account.forgetOldFallbackKey();
  expect(codeOf(() => hello(second))).toBe("BAD_MESSAGE_KEY_ID");
  expect(hello(third)).toBe("hi");
});

describe("the handshake", () => {
  const { account, key, session, identity } = withOneKey();
  const message = session.encrypt("hi");
  const other = libolmAccount(1);

  test("refuses a low-order key in each of its exchanges, on both sides", () => {
    for (const low of LOW_ORDER_KEYS) {
      const outbound = (...keys) => account.createOutboundSession(...keys);
      expectRefusal(account, "INVALID_KEY", () => outbound(b64(low), other.keys[0]), /identity key is a low-order/);
      expectRefusal(
        account,
        "INVALID_KEY",
        () => outbound(other.identity.curve25519, b64(low)),
        /one-time key is a low/,
      );
      for (const field of ["identityKey", "baseKey"]) {
        const body = b64(encodePreKeyMessage({ ...decodePreKeyMessage(unb64(message.body)), [field]: low }));
        expectRefusal(account, "INVALID_KEY", () => account.createInboundSession({ type: 0, body }), /low-order/);
      }
    }
  });

  test.each([
    ["another sender", "IDENTITY_KEY_MISMATCH", [message, other.identity.curve25519]],
    ["an empty sender", "INVALID_KEY", [message, ""]],
    ["a null sender", "INVALID_ARGUMENT", [message, null]],
    ["a normal message", "BAD_MESSAGE_FORMAT", [{ ...message, type: 1 }]],
    ["an unknown type", "INVALID_ARGUMENT", [{ ...message, type: 2 }]],
    ["a bare body", "INVALID_ARGUMENT", [message.body]],
    ["another outer version", "BAD_MESSAGE_VERSION", [{ type: 0, body: flip(message.body, 0) }]],
    ["the other session version", "BAD_MESSAGE_VERSION", [message, undefined, { version: 2 }]],
    ["an unknown one-time key", "BAD_MESSAGE_KEY_ID", [{ type: 0, body: flip(message.body, 3) }]],
    ["an altered base key", "BAD_MESSAGE_MAC", [{ type: 0, body: flip(message.body, 40) }]],
    ["an altered identity key", "BAD_MESSAGE_MAC", [{ type: 0, body: flip(message.body, 75) }]],
  ])("refuses %s with %s, and keeps the key", (_, code, args) => {
    expectRefusal(account, code, () => account.createInboundSession(...args));
  });

  test.each([31, 33, 64])("refuses a key of %i bytes", (length) => {
    const odd = b64(new Uint8Array(length).fill(9));
    expectRefusal(account, "INVALID_KEY", () => account.createOutboundSession(odd, key), /identity key must be 32/);
    expectRefusal(account, "INVALID_KEY", () => account.createOutboundSession(key, odd), /one-time key must be 32/);
  });

  test("gives both sides libolm's session id, and an account that libolm opens", () => {
    const copy = Account.fromPickle(account.pickle(KEY), KEY);
    const inbound = copy.createInboundSession(message, `${identity.curve25519}=`);
    expect(inbound.session).toBeInstanceOf(Session);
    expect(inbound.session.id).toBe(session.session_id());
    expect(intoLibolm(Olm.Account, copy.pickle(KEY)).one_time_keys()).toBe('{"curve25519":{}}');
  });
});
