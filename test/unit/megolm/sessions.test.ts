import { createPrivateKey, sign } from "node:crypto";
import { InboundGroupSession, OutboundGroupSession } from "olm-ts";
import * as codec from "olm-ts/codec";
import { describe, expect, test } from "vitest";
import { open, seal } from "../../support/core/pickle-plaintext.mjs";
import { BAD_BODIES, envelope } from "../../support/core/envelope.mjs";
import { codeOf, errorOf } from "../../support/errors.mjs";
import { Olm, seededRandom, withLibolmRandom } from "../../support/libolm.mjs";
import { b64, flip, intoLibolm, KEY, libolmGroup, unb64 } from "../../support/pairs.mjs";
import { expectRefusal } from "../../support/core/refusal.mjs";

const { theirs, sessionKey } = withLibolmRandom(seededRandom(4), libolmGroup);
const atZero = theirs.pickle(KEY);
const messages = Array.from({ length: 12 }, (_, i) => theirs.encrypt(`${i}`));
const reader = () => InboundGroupSession.fromSessionKey(sessionKey);
const readerFrom = (index) => InboundGroupSession.fromExport(libolmExport(index));

function libolmExport(index, from = 0) {
  const session = new Olm.InboundGroupSession();
  if (from === 0) session.create(sessionKey);
  else session.import_session(libolmExport(from));
  return session.export_session(index);
}

/** The sender's pickle at an index that would take too long to reach message by message. */
function senderAt(index) {
  const plaintext = open(atZero, KEY);
  // libolm compares indices modulo 2^32, so it needs a stop on the way to the upper half.
  plaintext.set(unb64(libolmExport(index, index >= 2 ** 31 ? 2 ** 31 - 1 : 0)).subarray(5, 133), 4);
  plaintext.writeUInt32BE(index, 132);
  return seal(plaintext, KEY);
}

/** What only the sender can make: any bytes, signed with the session's key. */
function signed(bytes) {
  const seed = seededRandom(4)(160).subarray(128);
  const der = Buffer.concat([Buffer.from("302e020100300506032b657004220420", "hex"), seed]);
  return b64([
    ...bytes,
    ...sign(null, Uint8Array.from(bytes), createPrivateKey({ key: der, format: "der", type: "pkcs8" })),
  ]);
}

test.each([2 ** 8, 2 ** 16, 2 ** 24, 2 ** 31, 0xff00_0000])(
  "stepping and jumping across %i match libolm",
  (boundary) => {
    const ours = OutboundGroupSession.fromPickle(senderAt(boundary - 2), KEY);
    const libolm = intoLibolm(Olm.OutboundGroupSession, senderAt(boundary - 2));
    const session = reader();
    for (let index = boundary - 2; index < boundary + 2; index++) {
      expect(ours.messageIndex).toBe(index);
      expect(unb64(reader().exportAt(index)).subarray(1)).toEqual(unb64(libolm.session_key()).subarray(1, 165));
      const message = libolm.encrypt("hello");
      expect(ours.encrypt("hello")).toBe(message);
      expect(session.decrypt(message)).toMatchObject({ text: "hello", messageIndex: index });
    }
    expect(session.decrypt(messages[0]).text).toBe("0");
  },
);

test("the sender refuses to wrap its counter", () => {
  const sender = OutboundGroupSession.fromPickle(senderAt(2 ** 32 - 2), KEY);
  expect(reader().decrypt(sender.encrypt("last")).messageIndex).toBe(2 ** 32 - 2);
  expectRefusal(sender, "LIMIT_EXCEEDED", () => sender.encrypt("wraps"), /indices/);
});

test("indices compare as plain unsigned numbers, so a late key never wraps round to early messages", () => {
  const late = InboundGroupSession.fromExport(reader().exportAt(2 ** 32 - 1));
  expect(late.firstKnownIndex).toBe(2 ** 32 - 1);
  expectRefusal(late, "UNKNOWN_MESSAGE_INDEX", () => late.decrypt(messages[0]));
});

test("carries any bytes, again and again, padded or not", () => {
  const sender = OutboundGroupSession.create();
  const session = InboundGroupSession.fromSessionKey(`${sender.sessionKey()}==`);
  for (const [messageIndex, length] of [0, 16, 32, 70_000].entries()) {
    const bytes = seededRandom(length)(length);
    const message = sender.encrypt(bytes);
    for (const text of [message, Buffer.from(message, "base64").toString("base64")]) {
      const result = session.decrypt(text);
      expect(Object.keys(result)).toEqual(["bytes", "text", "messageIndex"]);
      expect([Buffer.compare(result.bytes, seededRandom(length)(length)), result.messageIndex]).toEqual([
        0,
        messageIndex,
      ]);
    }
    expect(Buffer.compare(bytes, seededRandom(length)(length))).toBe(0);
  }
});

describe("a bad message changes nothing", () => {
  const keys = envelope(unb64(libolmExport(9)).subarray(5, 133), "MEGOLM_KEYS");
  const withBody = (body) => keys.withMac([3, 0x08, 9, 0x12, body.length, ...body]);
  const good = withBody(keys.encrypt(Buffer.from("crafted")));
  const cases = [
    ["another session's", "BAD_SIGNATURE", libolmGroup().theirs.encrypt("x")],
    ["one before the first index", "UNKNOWN_MESSAGE_INDEX", messages[2]],
    ["a signed one with a wrong MAC", "BAD_MESSAGE_MAC", signed(unb64(flip(b64(good), -1)))],
    ...BAD_BODIES.map(([name, body]) => [
      `a signed one with ${name}`,
      "BAD_MESSAGE_PADDING",
      signed(withBody(body(keys))),
    ]),
    ["a field added after signing", "BAD_SIGNATURE", b64([3, 0x28, 1, ...unb64(messages[5]).subarray(1)])],
    ["another version", "BAD_MESSAGE_VERSION", flip(messages[5], 0, 7)],
    ["an empty one", "BAD_MESSAGE_FORMAT", ""],
    ["bad base64", "INVALID_BASE64", "A"],
    ["bytes", "INVALID_ARGUMENT", unb64(messages[5])],
  ];

  test.each(cases)("%s gives %s", (_, code, message) => {
    const session = readerFrom(3);
    const before = session.pickle(KEY);
    expectRefusal(session, code, () => session.decrypt(message));
    expect(session.decryptMany([message])).toMatchObject([{ ok: false, error: { code } }]);
    expect(session.pickle(KEY)).toBe(before);
  });

  test("whichever byte is altered", () => {
    const session = reader();
    const before = session.pickle(KEY);
    for (let offset = 0; offset < unb64(messages[5]).length; offset++)
      errorOf(() => session.decrypt(flip(messages[5], offset)));
    expect(session.pickle(KEY)).toBe(before);
  });

  test("and spoils no other in a batch, which ends in the state that single calls reach", () => {
    const [batch, single] = [readerFrom(3), readerFrom(3)];
    const results = batch.decryptMany([messages[7], ...cases.map((row) => row[2]), messages[4], messages[7]]);
    expect(results.map((result) => (result.ok ? result.text : result.error.code))).toEqual([
      "7",
      ...cases.map((row) => row[1]),
      "4",
      "7",
    ]);
    single.decrypt(messages[7]);
    expect(batch.pickle(KEY)).toBe(single.pickle(KEY));
    expect(batch.decrypt(signed(good)).text).toBe("crafted");
    expect(batch.decryptMany([])).toEqual([]);
    expectRefusal(batch, "INVALID_ARGUMENT", () => batch.decryptMany(messages[7]));
  });
});

describe("keys", () => {
  const exported = libolmExport(0);
  const withSigningKey = (key) => b64([...unb64(exported).subarray(0, 133), ...key]);

  test.each([
    ["fromSessionKey", "an altered ratchet", "BAD_SIGNATURE", flip(sessionKey, 20)],
    ["fromSessionKey", "an altered index", "BAD_SIGNATURE", flip(sessionKey, 4)],
    ["fromSessionKey", "an export", "BAD_SESSION_KEY", exported],
    ["fromSessionKey", "nothing", "BAD_SESSION_KEY", ""],
    ["fromSessionKey", "bytes", "INVALID_ARGUMENT", unb64(sessionKey)],
    ["fromExport", "a session key", "BAD_SESSION_KEY", sessionKey],
    ["fromExport", "a key that is no point", "BAD_SESSION_KEY", withSigningKey([2, ...Array(31).fill(0)])],
    ["fromExport", "a key of small order", "BAD_SESSION_KEY", withSigningKey([1, ...Array(31).fill(0)])],
    ["fromExport", "bad base64", "INVALID_BASE64", `${exported}A`],
    ["fromExport", "a megabyte", "LIMIT_EXCEEDED", "A".repeat(2 ** 20)],
  ])("%s refuses %s with %s", (factory, _, code, key) => {
    expect(codeOf(() => InboundGroupSession[factory](key))).toBe(code);
  });

  test("an export counts as verified only once it has opened a signed message", () => {
    const session = readerFrom(3);
    expect([reader().signingKeyVerified, session.signingKeyVerified]).toEqual([true, false]);
    session.decrypt(messages[3]);
    expect(session.signingKeyVerified).toBe(true);
  });

  test("exportAt starts at the first known index, and gives nothing before it", () => {
    const session = readerFrom(3);
    expect(session.exportAt()).toBe(libolmExport(3));
    expectRefusal(session, "UNKNOWN_MESSAGE_INDEX", () => session.exportAt(2), /2 lies before 3/);
    for (const bad of [-1, 3.5, 2 ** 32, "3", null]) {
      expectRefusal(session, "INVALID_ARGUMENT", () => session.exportAt(bad));
      expectRefusal(session, "INVALID_ARGUMENT", () => session.advanceTo(bad));
    }
  });

  test.each([2, 9])("advanceTo forgets what lies before, with message %i read first", (read) => {
    const session = reader();
    session.decrypt(messages[read]);
    session.advanceTo(5);
    session.advanceTo(1);
    const libolm = intoLibolm(Olm.InboundGroupSession, session.pickle(KEY));
    expect([session.firstKnownIndex, libolm.first_known_index()]).toEqual([5, 5]);
    expect(() => libolm.decrypt(messages[4])).toThrow("UNKNOWN_MESSAGE_INDEX");
    expect(codeOf(() => session.decrypt(messages[4]))).toBe("UNKNOWN_MESSAGE_INDEX");
    expect([5, 11].map((i) => session.decrypt(messages[i]).text)).toEqual(["5", "11"]);
  });
});

describe("copies of a session", () => {
  test("compare by how far back they reach", () => {
    expect(reader().compare(readerFrom(70_000))).toBe("better");
    expect(readerFrom(70_000).compare(reader())).toBe("worse");
    expect(reader().compare(readerFrom(0))).toBe("equal");
  });

  test("merge into the lower index and the higher trust, whichever comes first, sharing no secret", () => {
    for (const order of [(pair) => pair, (pair) => pair.reverse()]) {
      const trusted = readerFrom(6);
      trusted.decrypt(messages[6]);
      const [a, b] = order([readerFrom(2), trusted]);
      const merged = a.merge(b);
      a.wipe();
      b.wipe();
      expect([merged.firstKnownIndex, merged.signingKeyVerified]).toEqual([2, true]);
      expect(merged.decrypt(messages[2]).text).toBe("2");
    }
    expect(readerFrom(2).merge(readerFrom(6)).signingKeyVerified).toBe(false);
  });

  test("are unconnected, despite the same id, if the ratchet is forged or the version differs", () => {
    const genuine = readerFrom(5);
    const others = [
      ...[0, 5, 9].map((index) => InboundGroupSession.fromExport(flip(libolmExport(index), 120))),
      InboundGroupSession.fromExport(libolmExport(5), { version: 2 }),
      InboundGroupSession.fromExport(
        b64([...unb64(libolmExport(5)).subarray(0, 133), ...unb64(OutboundGroupSession.create().id)]),
      ),
    ];
    for (const other of others) {
      expect([genuine.compare(other), other.compare(genuine)]).toEqual(["unconnected", "unconnected"]);
      expect(genuine.merge(other)).toBeUndefined();
    }
    expectRefusal(genuine, "INVALID_ARGUMENT", () => genuine.compare(sessionKey));
  });
});

test("a version 1 message too short for version 2's trailer is refused for its version", () => {
  const sender = OutboundGroupSession.create();
  const session = InboundGroupSession.fromSessionKey(sender.sessionKey(), { version: 2 });
  expect(codeOf(() => session.decrypt(sender.encrypt("")))).toBe("BAD_MESSAGE_VERSION");
});

test("version 2 is opt-in, has a full MAC, and is never chosen by a message", () => {
  const sender = OutboundGroupSession.create({ version: 2 });
  const key = sender.sessionKey();
  const message = sender.encrypt("hello");
  expect(codec.decodeMegolmMessage(unb64(message), { version: 2 }).mac.length).toBe(32);
  expect(codeOf(() => InboundGroupSession.fromSessionKey(key).decrypt(message))).toBe("BAD_MESSAGE_VERSION");
  const session = InboundGroupSession.fromSessionKey(key, { version: 2 });
  expect(session.decrypt(message).text).toBe("hello");
  const long = intoLibolm(Olm.OutboundGroupSession, atZero).encrypt("x".repeat(50));
  expect(codeOf(() => InboundGroupSession.fromSessionKey(sessionKey, { version: 2 }).decrypt(long))).toBe(
    "BAD_MESSAGE_VERSION",
  );
  for (const object of [sender, session]) expect(codeOf(() => object.pickle(KEY))).toBe("UNSUPPORTED_BY_FORMAT");
});
