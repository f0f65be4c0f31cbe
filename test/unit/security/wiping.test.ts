// wipe() zeroes only what an object holds. So a secret that is found after it is one that some step left behind.
import {
  Account,
  dehydrateAccount,
  InboundGroupSession,
  OutboundGroupSession,
  rehydrateAccount,
  Session,
} from "olm-ts";
import { decodeNormalMessage, decodePreKeyMessage, encodeNormalMessage, encodePreKeyMessage } from "olm-ts/codec";
import { describe, expect, test } from "vitest";
import { open, seal } from "../../support/core/pickle-plaintext.mjs";
import { codeOf } from "../../support/errors.mjs";
import { seededRandom } from "../../support/libolm.mjs";
import { b64, flip, LOW_ORDER_KEYS, unb64 } from "../../support/pairs.mjs";
import { MemoryWatch } from "../../support/secrets/memory-watch.mjs";

const KEY = "a pickle key of thirty-two bytes";
const TEXT = "a plaintext that is two blocks long, and more";

/** Runs `work` on a scene, wipes every object that it passed to `keep`, and expects no secret to be left. */
function expectNothingLeft(work) {
  const watch = new MemoryWatch();
  const objects = [];
  const keep = (object) => (objects.push(object), object);
  const stream = seededRandom("wiping");
  // The arrays of a caller's source are the caller's to wipe, as is a decrypted plaintext.
  const drawn = [];
  const random = (length) => (drawn.push(stream(length)), drawn.at(-1));
  const read = (result) => {
    expect(result.text).toBe(TEXT);
    result.bytes.fill(0);
  };
  watch.know("a plaintext", Buffer.from(TEXT));
  watch.during(() => work({ keep, random, read, watch }));
  for (const bytes of drawn) bytes.fill(0);
  expect(watch.leftovers, "the watch sees the objects' own secrets").not.toEqual([]);
  for (const object of objects) object.wipe();
  expect(watch.leftovers).toEqual([]);
}

function olmScene({ keep, random, read }, kind = "one-time") {
  const [alice, bob] = [keep(Account.create({ random })), keep(Account.create({ random }))];
  bob.generateFallbackKey();
  const key = kind === "fallback" ? bob.fallbackKey.key : bob.generateOneTimeKeys(1).created.AAAAAg;
  const sender = keep(alice.createOutboundSession(bob.identityKeys.curve25519, key));
  function accept(message = sender.encrypt(TEXT)) {
    const { session, plaintext } = bob.createInboundSession(message);
    read(plaintext);
    return keep(session);
  }
  return { alice, bob, key, sender, accept };
}

function megolmScene({ keep, random }) {
  const sender = keep(OutboundGroupSession.create({ random }));
  const sessionKey = sender.sessionKey();
  const messages = Array.from({ length: 4 }, () => sender.encrypt(TEXT));
  return { sender, sessionKey, messages, reader: keep(InboundGroupSession.fromSessionKey(sessionKey)) };
}

const forged = ({ type, body }) => ({ type, body: flip(body, -1) });

test("the watch finds a copy that is not wiped", () => {
  const watch = new MemoryWatch();
  const secret = seededRandom(1)(32);
  watch.know("the secret", secret);
  const copy = watch.during(() => secret.slice(8));
  secret.fill(0);
  expect(watch.leftovers).toEqual(["the secret"]);
  copy.fill(0);
  expect(watch.leftovers).toEqual([]);
});

describe("an account leaves no secret behind", () => {
  test("when it makes keys, drops them and signs", () => {
    expectNothingLeft(({ keep, random }) => {
      const account = keep(Account.create({ random }));
      account.generateOneTimeKeys(2);
      for (let i = 0; i < 3; i++) account.generateFallbackKey();
      account.markKeysAsPublished();
      account.forgetOldFallbackKey();
      account.sign(TEXT);
    });
  });

  test.each(["one-time", "fallback"])("after a handshake on a %s key", (kind) => {
    expectNothingLeft((tools) => olmScene(tools, kind).accept());
  });

  test("after a handshake whose message is forged", () => {
    expectNothingLeft((tools) => {
      const { sender, accept } = olmScene(tools);
      sender.encrypt(TEXT);
      expect(codeOf(() => accept(forged(sender.encrypt(TEXT))))).toBe("BAD_MESSAGE_MAC");
    });
  });

  test("after a handshake that fails at its second exchange", () => {
    expectNothingLeft((tools) => {
      const { alice, key, sender, accept } = olmScene(tools);
      const [baseKey] = LOW_ORDER_KEYS;
      expect(codeOf(() => alice.createOutboundSession(b64(baseKey), key))).toBe("INVALID_KEY");
      const body = b64(encodePreKeyMessage({ ...decodePreKeyMessage(unb64(sender.encrypt(TEXT).body)), baseKey }));
      expect(codeOf(() => accept({ type: 0, body }))).toBe("INVALID_KEY");
    });
  });

  test("when it is dehydrated and rehydrated", () => {
    expectNothingLeft((tools) => {
      const key = tools.random(32);
      tools.watch.know("the dehydration key", key);
      tools.keep(rehydrateAccount(dehydrateAccount(olmScene(tools).bob, key), key));
    });
  });
});

describe("an Olm session leaves no secret behind", () => {
  test("over root steps, chain steps, skipped keys and dropped chains", () => {
    expectNothingLeft((tools) => {
      const { sender, accept } = olmScene(tools);
      const receiver = accept();
      for (let turn = 0; turn < 6; turn++) {
        tools.read(sender.decrypt(receiver.encrypt(TEXT)));
        const messages = Array.from({ length: turn === 0 ? 46 : 3 }, () => sender.encrypt(TEXT));
        for (const at of [-1, -2]) tools.read(receiver.decrypt(messages.at(at)));
      }
    });
  });

  test.each([
    ["on a new chain", undefined],
    ["ahead on a known chain", 0],
    ["for a skipped key", 4],
  ])("after a forged message %s", (_, readFirst) => {
    expectNothingLeft((tools) => {
      const { sender, accept } = olmScene(tools);
      const receiver = accept();
      tools.read(sender.decrypt(receiver.encrypt(TEXT)));
      const messages = Array.from({ length: 5 }, () => sender.encrypt(TEXT));
      if (readFirst !== undefined) tools.read(receiver.decrypt(messages[readFirst]));
      expect(codeOf(() => receiver.decrypt(forged(messages[3])))).toBe("BAD_MESSAGE_MAC");
    });
  });

  test("after a message too far ahead on a new chain, which is refused before the root step", () => {
    expectNothingLeft((tools) => {
      const { sender, accept } = olmScene(tools);
      const fields = decodeNormalMessage(unb64(accept().encrypt(TEXT).body));
      const body = b64(encodeNormalMessage({ ...fields, index: 2001 }));
      expect(codeOf(() => sender.decrypt({ type: 1, body }))).toBe("MESSAGE_GAP_TOO_LARGE");
    });
  });

  test("when their ratchet key proves to be of low order on sending", () => {
    expectNothingLeft((tools) => {
      const pickle = olmScene(tools).accept().pickle(KEY);
      const damaged = tools.watch.aside(() => seal(open(pickle, KEY).fill(LOW_ORDER_KEYS[1], 141, 173), KEY));
      const session = tools.keep(Session.fromPickle(damaged, KEY, { random: tools.random }));
      expect(codeOf(() => session.encrypt(TEXT))).toBe("INVALID_KEY");
    });
  });
});

describe("a Megolm session leaves no secret behind", () => {
  test("when it encrypts, and decrypts in any order", () => {
    expectNothingLeft((tools) => {
      const { messages, reader } = megolmScene(tools);
      for (const index of [1, 3, 0]) tools.read(reader.decrypt(messages[index]));
    });
  });

  test("when it decrypts a batch", () => {
    expectNothingLeft((tools) => {
      const { messages, reader } = megolmScene(tools);
      reader.decryptMany([messages[3], messages[0], messages[2]]).forEach(tools.read);
    });
  });

  test("when it is exported, imported, advanced, compared and merged", () => {
    expectNothingLeft((tools) => {
      const { reader } = megolmScene(tools);
      const later = tools.keep(InboundGroupSession.fromExport(reader.exportAt(0x01020304)));
      reader.advanceTo(2);
      expect(reader.compare(later)).toBe("better");
      tools.keep(later.merge(reader)).advanceTo(0x01020305);
    });
  });

  test("after a message that its ratchet does not open", () => {
    expectNothingLeft((tools) => {
      const { messages, reader } = megolmScene(tools);
      const exported = reader.exportAt(0);
      const wrong = tools.keep(InboundGroupSession.fromExport(tools.watch.aside(() => flip(exported, 120))));
      expect(codeOf(() => wrong.decrypt(messages[2]))).toBe("BAD_MESSAGE_MAC");
      expect(wrong.decryptMany([messages[3]])).toMatchObject([{ error: { code: "BAD_MESSAGE_MAC" } }]);
    });
  });

  test("after a key that is refused", () => {
    expectNothingLeft((tools) => {
      const { sessionKey } = megolmScene(tools);
      const altered = tools.watch.aside(() => flip(sessionKey, -1));
      expect(codeOf(() => InboundGroupSession.fromSessionKey(altered))).toBe("BAD_SIGNATURE");
    });
  });
});

describe.each([
  ["an account", Account, (tools) => olmScene(tools).bob],
  ["an Olm session", Session, (tools) => olmScene(tools).sender],
  ["an outbound group session", OutboundGroupSession, (tools) => megolmScene(tools).sender],
  ["an inbound group session", InboundGroupSession, (tools) => megolmScene(tools).reader],
])("the pickle of %s leaves no secret behind", (_, Class, make) => {
  test.each(["libolm", "vodozemac", "goolm-json"])("written and read as %s", (format) => {
    expectNothingLeft((tools) => tools.keep(Class.fromPickle(make(tools).pickle(KEY, { format }), KEY)));
  });

  test.each([
    ["altered", "BAD_PICKLE_KEY", (pickle) => flip(pickle, -1)],
    ["cut short", "CORRUPTED_PICKLE", (pickle) => seal(open(pickle, KEY).subarray(0, -1), KEY)],
    ["too long", "PICKLE_EXTRA_DATA", (pickle) => seal(Buffer.concat([open(pickle, KEY), Buffer.alloc(1)]), KEY)],
  ])("when it is %s", (_, code, damage) => {
    expectNothingLeft((tools) => {
      const pickle = make(tools).pickle(KEY);
      const damaged = tools.watch.aside(() => damage(pickle));
      expect(codeOf(() => Class.fromPickle(damaged, KEY))).toBe(code);
    });
  });
});
