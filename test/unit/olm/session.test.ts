import { Account, Session } from "olm-ts";
import * as codec from "olm-ts/codec";
import { describe, expect, test } from "vitest";
import { openSession, seal } from "../../support/core/pickle-plaintext.mjs";
import { BAD_BODIES, envelope, hmac } from "../../support/core/envelope.mjs";
import { codeOf, errorOf } from "../../support/errors.mjs";
import { Olm } from "../../support/libolm.mjs";
import { b64, flip, intoLibolm, KEY, libolmSessionTo, LOW_ORDER_KEYS, olmPair, unb64 } from "../../support/pairs.mjs";
import { expectRefusal } from "../../support/core/refusal.mjs";

const burst = (theirs, count) => Array.from({ length: count }, (_, i) => theirs.encrypt(`${i}`));

/** We answer, so that libolm's next message starts a new chain. */
function turn({ ours, theirs }) {
  const { type, body } = ours.encrypt("turn");
  expect(theirs.decrypt(type, body)).toBe("turn");
}

function established() {
  const pair = olmPair();
  turn(pair);
  return pair;
}

/** A message with a right MAC on libolm's sender chain, whatever its fields hold. */
function craft(theirs, changes, body = (keys) => keys.encrypt(Buffer.from("crafted"))) {
  const { plaintext } = openSession(theirs.pickle(KEY), KEY);
  const keys = envelope(hmac(plaintext.subarray(201, 233), [1]), "OLM_KEYS");
  const fields = { ratchetKey: plaintext.subarray(137, 169), index: plaintext.readUInt32BE(233), ...changes };
  const unsealed = codec.encodeNormalMessage({ ...fields, ciphertext: body(keys), mac: new Uint8Array(8) });
  return keys.withMac([...unsealed.subarray(0, -8), ...(changes.extra ?? [])]);
}

test("sends pre-key messages until it has heard back", () => {
  const bob = Account.create();
  const [key] = Object.values(bob.generateOneTimeKeys(1).created);
  const alice = Account.create().createOutboundSession(bob.identityKeys.curve25519, key);
  const first = alice.encrypt("one");
  expect([first.type, alice.nextMessageType, alice.hasReceivedMessage]).toEqual([0, 0, false]);
  const { session } = bob.createInboundSession(first);
  expect([session.nextMessageType, session.hasReceivedMessage]).toEqual([1, true]);
  expect(session.decrypt(alice.encrypt("two")).text).toBe("two");
  alice.decrypt(session.encrypt("reply"));
  expect([alice.encrypt("three").type, alice.nextMessageType, alice.hasReceivedMessage]).toEqual([1, 1, true]);
});

test("carries any bytes, NUL and a byte-order mark included, and modifies no argument", () => {
  const { ours, theirs } = established();
  const other = Session.fromPickle(theirs.pickle(KEY), KEY);
  const bytes = Uint8Array.from({ length: 256 }, (_, i) => i);
  const argument = bytes.slice();
  const plaintext = other.decrypt(Object.freeze(ours.encrypt(argument)));
  expect(argument).toEqual(bytes);
  expect({ ...plaintext }).toEqual({ bytes, text: new TextDecoder().decode(bytes) });
  for (const text of ["", "\ufeffa\0b"]) expect(other.decrypt(ours.encrypt(text)).text).toBe(text);
});

test("reads padded base64 at every message length", () => {
  const { ours, theirs } = established();
  const paddings = [0, 16, 32].map((length) => {
    const body = Buffer.from(theirs.encrypt("x".repeat(length)).body, "base64").toString("base64");
    expect(ours.decrypt({ type: 1, body }).bytes.length).toBe(length);
    return body.split("=").length - 1;
  });
  expect(paddings.sort()).toEqual([0, 1, 2]);
});

describe("a message that does not authenticate changes nothing", () => {
  test.each(["on a new chain", "ahead on a known chain", "for a skipped key"])(
    "%s, whichever byte is altered",
    (where) => {
      const { ours, theirs } = established();
      const messages = burst(theirs, 5);
      if (where !== "on a new chain") ours.decrypt(messages[where === "for a skipped key" ? 4 : 0]);
      const before = ours.pickle(KEY);
      for (let offset = 0; offset < unb64(messages[3].body).length; offset++) {
        errorOf(() => ours.decrypt({ type: 1, body: flip(messages[3].body, offset) }));
        expect(ours.pickle(KEY)).toBe(before);
      }
      expect(ours.decrypt(messages[3]).text).toBe("3");
    },
  );

  test("each cause has its own code", () => {
    const { ours, theirs } = established();
    const [first, second] = burst(theirs, 2);
    ours.decrypt(first);
    const refuse = (code, message) => expectRefusal(ours, code, () => ours.decrypt(message));
    refuse("MESSAGE_KEY_UNAVAILABLE", first);
    refuse("BAD_MESSAGE_MAC", { type: 1, body: flip(second.body, -1) });
    refuse("UNKNOWN_RATCHET_KEY", { type: 1, body: flip(second.body, 5) });
    refuse("BAD_MESSAGE_VERSION", { type: 1, body: flip(second.body, 0, 7) });
    refuse("BAD_MESSAGE_FORMAT", { type: 1, body: b64(unb64(second.body).subarray(0, -1)) });
    refuse("BAD_MESSAGE_FORMAT", { type: 1, body: "" });
    refuse("BAD_MESSAGE_FORMAT", { ...second, type: 0 });
    refuse("INVALID_BASE64", { type: 1, body: `${second.body}\n` });
    for (const bad of [undefined, null, second.body, { type: "1", body: second.body }, { type: 1 }]) {
      refuse("INVALID_ARGUMENT", bad);
    }
    for (const bad of [undefined, null, 1, [1], new ArrayBuffer(1), new Uint16Array(1)]) {
      expectRefusal(ours, "INVALID_ARGUMENT", () => ours.encrypt(bad));
    }
  });

  test.each(BAD_BODIES)("%s behind a right MAC", (_, body) => {
    const { ours, theirs } = established();
    ours.decrypt(theirs.encrypt("start"));
    expectRefusal(ours, "BAD_MESSAGE_PADDING", () => ours.decrypt({ type: 1, body: b64(craft(theirs, {}, body)) }));
    expect(ours.decrypt({ type: 1, body: b64(craft(theirs, {})) }).text).toBe("crafted");
  });
});

test("the MAC is checked over the bytes as received, unknown fields included", () => {
  const { ours, theirs } = established();
  ours.decrypt(theirs.encrypt("start"));
  const plain = craft(theirs, {});
  const addedAfterwards = b64([...plain.subarray(0, -8), 0x28, 1, ...plain.subarray(-8)]);
  expectRefusal(ours, "BAD_MESSAGE_MAC", () => ours.decrypt({ type: 1, body: addedAfterwards }));
  const body = b64(craft(theirs, { extra: [0x28, 1] }));
  expect(intoLibolm(Olm.Session, ours.pickle(KEY)).decrypt(1, body)).toBe("crafted");
  expect(ours.decrypt({ type: 1, body }).text).toBe("crafted");
});

describe("a low-order ratchet key", () => {
  test("is refused on receiving", () => {
    const { ours, theirs } = established();
    theirs.encrypt("start");
    for (const ratchetKey of LOW_ORDER_KEYS) {
      expectRefusal(ours, "INVALID_KEY", () => ours.decrypt({ type: 1, body: b64(craft(theirs, { ratchetKey })) }));
    }
  });

  test("in the first message, where no exchange uses it yet, is refused on sending", () => {
    const account = Account.create();
    account.generateFallbackKey();
    const { session: theirs } = libolmSessionTo(account, account.fallbackKey.key);
    const outer = codec.decodePreKeyMessage(unb64(theirs.encrypt("").body));
    for (const ratchetKey of LOW_ORDER_KEYS) {
      const body = b64(codec.encodePreKeyMessage({ ...outer, message: craft(theirs, { ratchetKey }) }));
      const { session } = account.createInboundSession({ type: 0, body });
      expectRefusal(session, "INVALID_KEY", () => session.encrypt("secret"), /ratchet key is a low-order/);
    }
  });
});

describe("limits", () => {
  test.each(["a new", "a known"])("a gap of 2,000 on %s chain passes and 2,001 does not", (chain) => {
    const { ours, theirs } = established();
    if (chain === "a known") ours.decrypt(theirs.encrypt("start"));
    const messages = burst(theirs, 2002);
    expectRefusal(ours, "MESSAGE_GAP_TOO_LARGE", () => ours.decrypt(messages[2001]), /2001 ahead/);
    expect(ours.decrypt(messages[2000]).text).toBe("2000");
    expect(ours.decrypt(messages[1960]).text).toBe("1960");
    expectRefusal(ours, "MESSAGE_KEY_UNAVAILABLE", () => ours.decrypt(messages[1959]));
    expectRefusal(ours, "MESSAGE_KEY_UNAVAILABLE", () => ours.decrypt(messages[1960]));
  });

  test("a chain keeps its newest 40 skipped keys, over several gaps", () => {
    const { ours, theirs } = established();
    const messages = burst(theirs, 43);
    ours.decrypt(messages[20]);
    ours.decrypt(messages[42]);
    expect(codeOf(() => ours.decrypt(messages[0]))).toBe("MESSAGE_KEY_UNAVAILABLE");
    expect(ours.decrypt(messages[1]).text).toBe("1");
  });

  test("the fullest session has 5 chains of 40 skipped keys, all described, pickled and usable", () => {
    const pair = olmPair();
    const chains = Array.from({ length: 6 }, () => {
      turn(pair);
      const messages = burst(pair.theirs, 41);
      pair.ours.decrypt(messages.pop());
      return messages;
    });
    const skipped = Array.from({ length: 40 }, (_, i) => ` ${39 - i}`).join("");
    expect(pair.ours.describe()).toBe(
      `sender chain index: 0 receiver chain indices:${" 41".repeat(5)} skipped message keys:${skipped.repeat(5)}`,
    );
    const warnings = [];
    const restored = Session.fromPickle(pair.ours.pickle(KEY, { onWarning: (warning) => warnings.push(warning) }), KEY);
    expect(warnings).toEqual([{ code: "LIBOLM_WOULD_TRIM", message: expect.stringContaining("40 of these 200") }]);
    expect(codeOf(() => restored.decrypt(chains[0][0]))).toBe("UNKNOWN_RATCHET_KEY");
    for (const messages of chains.slice(1)) {
      messages.forEach((message, i) => expect(restored.decrypt(message).text).toBe(`${i}`));
    }
  });

  test("chain indices stop short of wrapping", () => {
    const { ours, theirs } = established();
    ours.decrypt(theirs.encrypt("start"));
    const sender = openSession(theirs.pickle(KEY), KEY);
    sender.plaintext.writeUInt32BE(2 ** 32 - 2, 233);
    const receiver = openSession(ours.pickle(KEY), KEY);
    receiver.chains[0].writeUInt32BE(2 ** 32 - 2, 64);
    const [alice, bob] = [sender, receiver].map(({ plaintext }) => Session.fromPickle(seal(plaintext, KEY), KEY));

    expect(bob.decrypt(alice.encrypt("last")).text).toBe("last");
    expectRefusal(alice, "LIMIT_EXCEEDED", () => alice.encrypt("one more"));
    expectRefusal(bob, "LIMIT_EXCEEDED", () =>
      bob.decrypt(intoLibolm(Olm.Session, alice.pickle(KEY)).encrypt("wraps")),
    );
  });
});

test("describe gives libolm's text", () => {
  const { ours, theirs } = established();
  ours.decrypt(burst(theirs, 4)[3]);
  ours.encrypt("reply");
  expect(ours.describe()).toBe(intoLibolm(Olm.Session, ours.pickle(KEY)).describe());
});

test("matches only pre-key messages with all three of its keys", () => {
  const { ours, theirs } = olmPair();
  const message = theirs.encrypt("again");
  const sender = b64(codec.decodePreKeyMessage(unb64(message.body)).identityKey);
  expect([ours.matches(message), ours.matches(message, sender)]).toEqual([true, true]);
  expect(ours.matches(message, flip(sender, 0))).toBe(false);
  for (const offset of [3, 40, 75]) expect(ours.matches({ type: 0, body: flip(message.body, offset) })).toBe(false);
  expect(ours.matches(ours.encrypt("normal"))).toBe(false);
  expect(codeOf(() => ours.matches({ type: 0, body: "Aw" }))).toBe("BAD_MESSAGE_FORMAT");
});

test("version 2 is opt-in, has a full MAC, and is never chosen by a message", () => {
  const bob = Account.create();
  bob.generateFallbackKey();
  const alice = Account.create().createOutboundSession(bob.identityKeys.curve25519, bob.fallbackKey.key, {
    version: 2,
  });
  const first = alice.encrypt("hello");
  expectRefusal(bob, "BAD_MESSAGE_VERSION", () => bob.createInboundSession(first));
  const { session } = bob.createInboundSession(first, undefined, { version: 2 });

  const reply = session.encrypt("reply");
  const fields = codec.decodeNormalMessage(unb64(reply.body), { version: 2 });
  const downgraded = b64(codec.encodeNormalMessage({ ...fields, mac: fields.mac.subarray(0, 8) }));
  expect(codeOf(() => alice.decrypt({ type: 1, body: downgraded }))).toBe("BAD_MESSAGE_VERSION");
  expect(codeOf(() => alice.decrypt({ type: 1, body: flip(reply.body, -1) }))).toBe("BAD_MESSAGE_MAC");
  expect(alice.decrypt(reply).text).toBe("reply");
  expect(codeOf(() => alice.pickle(KEY))).toBe("UNSUPPORTED_BY_FORMAT");
});
