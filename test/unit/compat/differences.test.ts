// One test for each row of the table in docs/reference/differences.md. Each shows what real libolm does, then what
// compat does.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { runInNewContext } from "node:vm";
import { Account, OutboundGroupSession } from "olm-ts";
import Compat from "olm-ts/compat";
import { expect, test } from "vitest";
import { open, openAccount, openSession, seal } from "../../support/core/pickle-plaintext.mjs";
import { codeOf } from "../../support/errors.mjs";
import { Olm } from "../../support/libolm.mjs";
import { b64, flip, KEY, unb64 } from "../../support/pairs.mjs";
import { account, backup, conversation, filled, group, keysOf, messageOf } from "../../support/core/compat-objects.mjs";
import { documentedDifferences } from "./table.mjs";

const ZERO_KEY = b64(new Uint8Array(32));
const verify = (library, ...args) => messageOf(() => new library.Utility().ed25519_verify(...args));
const restore = (library, kind, plaintext) => filled(library, kind, "unpickle", KEY, seal(plaintext, KEY));

/** What `work` gives on libolm and on compat. */
const both = (work) => [work(Olm), work(Compat)];

const rows = {
  async Loading() {
    const scope = { window: {} };
    runInNewContext(readFileSync("node_modules/@matrix-org/olm/olm.js", "utf8"), scope);
    expect(Object.keys(scope.window.Olm)).toEqual(["init"]);
    expect(both((library) => Object.keys(library.Utility.prototype).length)).toEqual([3, 0]);

    const listeners = process.listenerCount("uncaughtException");
    expect(Object.keys(Compat).sort()).toEqual(Object.keys(Olm).sort());
    await Compat.init();
    expect([process.listenerCount("uncaughtException"), globalThis.Olm]).toEqual([listeners, undefined]);
  },

  "Empty and freed objects"() {
    expect(keysOf(new Olm.Account()).ed25519).toBe(ZERO_KEY);
    expect(new Olm.PkEncryption().encrypt("secret").mac).toHaveLength(11);
    for (const [kind, method] of [
      ["Account", "sign"],
      ["Session", "encrypt"],
      ["OutboundGroupSession", "encrypt"],
      ["InboundGroupSession", "pickle"],
      ["PkEncryption", "encrypt"],
      ["PkDecryption", "pickle"],
      ["PkSigning", "sign"],
    ]) {
      const object = new Compat[kind]();
      expect(codeOf(() => object[method](""))).toBe("INVALID_STATE");
      object.free();
      object.free();
      expect(codeOf(() => object[method](""))).toBe("OBJECT_WIPED");
    }
    const freed = account(Compat);
    freed.free();
    expect(codeOf(() => freed.create())).toBe("OBJECT_WIPED");
  },

  "Refilled objects"() {
    const keyCounts = both((library) => {
      const used = account(library, 2);
      used.unpickle(KEY, account(library, 1).pickle(KEY));
      return openAccount(used.pickle(KEY), KEY).ids.length;
    });
    expect(keyCounts).toEqual([3, 1]);
  },

  "A failed call changes nothing"() {
    const unchanged = both((library) => {
      const { outbound, inbound } = group(library);
      const wrong = filled(library, "InboundGroupSession", "import_session", flip(inbound.export_session(0), 120));
      const before = wrong.pickle(KEY);
      outbound.encrypt("first");
      expect(messageOf(() => wrong.decrypt(outbound.encrypt("second")))).toBe("OLM.BAD_MESSAGE_MAC");
      return wrong.pickle(KEY) === before;
    });
    expect(unchanged).toEqual([false, true]);
    const secondErrors = both((library) => {
      const object = new library.Account();
      messageOf(() => object.unpickle(KEY, "A"));
      return messageOf(() => object.unpickle(KEY, seal(Uint8Array.of(0, 0, 0, 4), KEY)));
    });
    expect(secondErrors).toEqual(["OLM.INVALID_BASE64", "OLM.CORRUPTED_PICKLE"]);
  },

  "Byte arguments"() {
    const afterwards = both((library) => {
      const [object, arrays] = [account(library), [1, 1, 1, 1, 1].map((byte) => Uint8Array.of(byte))];
      new library.Account().unpickle(arrays[0], object.pickle(arrays[1]));
      verify(library, keysOf(object).ed25519, arrays[2], object.sign(arrays[3]));
      new library.Utility().sha256(arrays[4]);
      return arrays.join("");
    });
    expect(afterwards).toEqual(["00000", "11111"]);
  },

  "Wrong types"() {
    for (const key of [1234, new ArrayBuffer(32)]) {
      const theirs = account(Olm);
      const pickle = theirs.pickle(key);
      expect(messageOf(() => new Compat.Account().unpickle(key, pickle))).toContain(
        'open what it wrote that way with ""',
      );
      expect(keysOf(filled(Compat, "Account", "unpickle", "", pickle))).toEqual(keysOf(theirs));
      expect(codeOf(() => account(Compat).pickle(key))).toBe("INVALID_ARGUMENT");
    }
    expect(() => account(Olm).sign(undefined)).toThrow(TypeError);
    expect(codeOf(() => account(Compat).sign(undefined))).toBe("INVALID_ARGUMENT");
    expect(() => account(Olm, -1)).toThrow(RangeError);
    expect(codeOf(() => account(Compat, -1))).toBe("INVALID_ARGUMENT");
    for (const stranger of [new Olm.Session(), account(Compat), undefined]) {
      expect(codeOf(() => account(Compat).remove_one_time_keys(stranger))).toBe("INVALID_ARGUMENT");
    }
    const { outbound, inbound } = group(Compat);
    expect(inbound.decrypt(outbound.encrypt(Uint8Array.of(104, 105))).plaintext).toBe("hi");
  },

  "Large input"() {
    const large = "x".repeat(200_000);
    // So large that libolm throws before it writes, which leaves it fit for the other tests.
    expect(() => new Olm.Utility().sha256(large)).toThrow(RangeError);
    const utility = new Compat.Utility();
    expect(utility.sha256(large)).toBe(b64(createHash("sha256").update(large).digest()));
    expect(codeOf(() => utility.sha256(new Uint8Array(64 * 2 ** 20 + 1)))).toBe("LIMIT_EXCEEDED");
    expect(codeOf(() => account(Compat, 5001))).toBe("LIMIT_EXCEEDED");
    const sas = filled(Compat, "SAS", "set_their_key", new Olm.SAS().get_pubkey());
    expect(codeOf(() => sas.generate_bytes("", 8161))).toBe("LIMIT_EXCEEDED");
  },

  "Decrypted text"() {
    const long = "seventeen letters";
    for (const [plaintext, theirs, ours] of [
      ["a\0b", "a", "a\0b"],
      [`\ufeff${long}`, long, `\ufeff${long}`],
      [Uint8Array.of(0xc3, 0x28), "\u00e8", "\ufffd("],
    ]) {
      const sender = OutboundGroupSession.create();
      const [key, message] = [sender.sessionKey(), sender.encrypt(plaintext)];
      const read = (library) => filled(library, "InboundGroupSession", "create", key).decrypt(message).plaintext;
      expect(both(read)).toEqual([theirs, ours]);
    }
  },

  "Bad base64"() {
    for (const key of [`${"!".repeat(42)}A`, `${"B".repeat(42)}B`]) {
      const outcomes = both((library) => messageOf(() => new library.PkEncryption().set_recipient_key(key)));
      expect(outcomes).toEqual([undefined, "OLM.INVALID_BASE64"]);
    }
    const outcomes = both((library) => messageOf(() => backup(library, "", () => "AAAAA")));
    expect(outcomes).toEqual(["OLM.SUCCESS", "OLM.INVALID_BASE64"]);
  },

  "Padded base64"() {
    const key = `${group(Olm).outbound.session_key()}==`;
    const outcomes = both((library) => messageOf(() => new library.InboundGroupSession().create(key)));
    expect(outcomes).toEqual(["OLM.BAD_SESSION_KEY", undefined]);
  },

  "Overlong input"() {
    const signer = account(Olm);
    const { ed25519, curve25519 } = keysOf(signer);
    const verdicts = both((library) => verify(library, ed25519, "text", `${signer.sign("text")}AA`));
    expect(verdicts).toEqual([undefined, "OLM.BAD_MESSAGE_MAC"]);
    const outcomes = both((library) => messageOf(() => new library.SAS().set_their_key(`${curve25519}A`)));
    expect(outcomes).toEqual([undefined, "OLM.INVALID_BASE64"]);
    expect(messageOf(() => new Compat.PkEncryption().set_recipient_key(`${curve25519}A`))).toBe("OLM.INVALID_BASE64");
  },

  "Malformed messages"() {
    for (const [spoil, name] of [
      [(body) => b64([...unb64(body), 0xff]), "OLM.BAD_MESSAGE_FORMAT"],
      [(body) => flip(body, 0), "OLM.BAD_MESSAGE_VERSION"],
    ]) {
      const outcomes = both((library) => {
        const { bob, alice, first } = conversation(library);
        return [
          alice.matches_inbound(spoil(first)),
          messageOf(() => new library.Session().create_inbound(bob, spoil(first))),
        ];
      });
      expect(outcomes).toEqual([
        [true, undefined],
        [false, name],
      ]);
    }
  },

  "Bad padding"() {
    // A bit flipped in the first block is flipped in the second block's plaintext, which here is all padding.
    const outcomes = both((library) => messageOf(() => backup(library, "sixteen bytes...", (text) => flip(text, 0))));
    expect(outcomes).toEqual([undefined, "OLM.BAD_MESSAGE_MAC"]);
  },

  "Forged signatures"() {
    const identity = [1, ...new Uint8Array(31)];
    const forged = b64([...identity, ...new Uint8Array(32)]);
    expect(both((library) => verify(library, b64(identity), "anything", forged))).toEqual([
      undefined,
      "OLM.BAD_MESSAGE_MAC",
    ]);

    const signing = new Olm.PkSigning();
    const key = signing.init_with_seed(new Uint8Array(32));
    const signature = Buffer.from(signing.sign("text"), "base64");
    const order = 2n ** 252n + 27742317777372353535851937790883648493n;
    const sum = BigInt(`0x${Buffer.from(signature.subarray(32)).reverse().toString("hex")}`) + order;
    signature.set(Buffer.from(sum.toString(16), "hex").reverse(), 32);
    expect(both((library) => verify(library, key, "text", b64(signature)))).toEqual([undefined, "OLM.BAD_MESSAGE_MAC"]);
  },

  "Weak keys"() {
    const { ephemeral, mac, ciphertext } = filled(Olm, "PkEncryption", "set_recipient_key", ZERO_KEY).encrypt("forged");
    expect(ephemeral).not.toBe(ZERO_KEY);
    const read = (library) =>
      messageOf(() => filled(library, "PkDecryption", "generate_key").decrypt(ZERO_KEY, mac, ciphertext));
    expect(both(read)).toEqual([undefined, "OLM.BAD_MESSAGE_MAC"]);
    for (const use of [
      (library) => new library.Session().create_outbound(account(library), ZERO_KEY, ZERO_KEY),
      (library) => new library.SAS().set_their_key(ZERO_KEY),
      (library) => filled(library, "PkEncryption", "set_recipient_key", ZERO_KEY).encrypt(""),
    ]) {
      use(Olm);
      expect(codeOf(() => use(Compat))).toBe("INVALID_KEY");
    }
    const exported = b64([1, ...new Uint8Array(132), 2, ...new Uint8Array(31)]);
    const outcomes = both((library) => messageOf(() => new library.InboundGroupSession().import_session(exported)));
    expect(outcomes).toEqual([undefined, "OLM.BAD_SESSION_KEY"]);
  },

  "High indices"() {
    const plaintext = open(group(Olm).outbound.pickle(KEY), KEY);
    plaintext.writeUInt32BE(2 ** 31, 132);
    expect(both((library) => restore(library, "OutboundGroupSession", plaintext).message_index())).toEqual([
      -(2 ** 31),
      2 ** 31,
    ]);
    plaintext.writeUInt32BE(2 ** 32 - 1, 132);
    const [theirs, ours] = both((library) => restore(library, "OutboundGroupSession", plaintext));
    theirs.encrypt("");
    expect(theirs.message_index()).toBe(0);
    expect(codeOf(() => ours.encrypt(""))).toBe("LIMIT_EXCEEDED");

    const far = both((library) => messageOf(() => group(library).inbound.export_session(2 ** 31)));
    expect(far).toEqual(["OLM.UNKNOWN_ERROR", undefined]);

    const spent = open(account(Olm).pickle(KEY), KEY).fill(255, 169);
    const [wrapping, refusing] = both((library) => restore(library, "Account", spent));
    wrapping.generate_one_time_keys(1);
    expect(wrapping.one_time_keys()).toContain('"AAAAAA"');
    expect(codeOf(() => refusing.generate_one_time_keys(1))).toBe("LIMIT_EXCEEDED");
  },

  "Faulty pickles"() {
    const { plaintext } = openSession(conversation(Olm).alice.pickle(KEY), KEY);
    const chainless = Buffer.concat([plaintext.subarray(0, 133), new Uint8Array(12)]);
    const overstated = Buffer.concat([plaintext.subarray(0, -1), Uint8Array.of(1)]);
    for (const faulty of [chainless, overstated]) {
      const outcomes = both((library) => messageOf(() => restore(library, "Session", faulty)));
      expect(outcomes).toEqual([undefined, "OLM.CORRUPTED_PICKLE"]);
    }
  },

  "Other libraries' pickles"() {
    const large = Account.create();
    large.generateOneTimeKeys(102);
    const reopened = both((library) => filled(library, "Account", "unpickle", KEY, large.pickle(KEY)).pickle(KEY));
    expect(reopened.map((pickle) => openAccount(pickle, KEY).ids.length)).toEqual([100, 102]);

    // Early goolm wrote the seed and the public key where the expanded key belongs.
    const [seed, { plaintext, publicKey, privateKey }] = [
      new Uint8Array(32).fill(7),
      openAccount(account(Olm).pickle(KEY), KEY),
    ];
    publicKey.set(unb64(new Olm.PkSigning().init_with_seed(seed)));
    privateKey.set([...seed, ...publicKey]);
    const verdicts = both((library) =>
      verify(Olm, b64(publicKey), "text", restore(library, "Account", plaintext).sign("text")),
    );
    expect(verdicts).toEqual(["OLM.BAD_MESSAGE_MAC", undefined]);
  },
};

test.each(Object.keys(rows))("%s", (name) => rows[name]());

test("the manual's table has exactly these rows", () => {
  expect(documentedDifferences()).toEqual(Object.keys(rows));
});
