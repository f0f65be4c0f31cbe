import { PkDecryption, PkEncryption, PkSigning, verifySignature } from "olm-ts";
import { expect, test } from "vitest";
import { pkDecrypt, pkEncrypt } from "../../support/core/vodozemac-wasm.mjs";
import { codeOf } from "../../support/errors.mjs";
import { Olm, seededRandom, withLibolmRandom } from "../../support/libolm.mjs";
import { b64, flip, intoLibolm, KEY, LOW_ORDER_KEYS, unb64 } from "../../support/pairs.mjs";

const random = seededRandom("pk");

test.each(["", "hello", "sixteen bytes...", "é🔑".repeat(100)])(
  "encryption works both ways with libolm: %#",
  (text) => {
    const ours = PkDecryption.create({ random });
    const [encryption, decryption] = [new Olm.PkEncryption(), intoLibolm(Olm.PkDecryption, ours.pickle(KEY))];
    encryption.set_recipient_key(ours.publicKey);
    const theirs = withLibolmRandom(seededRandom(text), () => encryption.encrypt(text));
    expect(ours.decrypt(theirs).text).toBe(text);

    const message = PkEncryption.fromPublicKey(ours.publicKey, { random: seededRandom(text) }).encrypt(text);
    expect(decryption.decrypt(message.ephemeral, message.mac, message.ciphertext)).toBe(text);
    expect(message).toEqual(theirs);
  },
);

test.each([0, 15, 16, 1000])("encryption of %i bytes works both ways with vodozemac", (length) => {
  const [ours, bytes] = [PkDecryption.create({ random }), random(length)];
  expect(ours.decrypt(pkEncrypt(ours.publicKey, bytes)).bytes).toEqual(bytes);
  expect(pkDecrypt(ours.exportPrivateKey(), PkEncryption.fromPublicKey(ours.publicKey).encrypt(bytes))).toEqual(bytes);
});

test("the key and its pickle are libolm's", () => {
  const [theirs, privateKey] = [new Olm.PkDecryption(), random(32)];
  const publicKey = theirs.init_with_private_key(privateKey);
  for (const ours of [PkDecryption.fromPrivateKey(privateKey), PkDecryption.fromPickle(theirs.pickle(KEY), KEY)]) {
    ours.exportPrivateKey().fill(0);
    expect([ours.publicKey, ours.pickle(KEY)]).toEqual([publicKey, theirs.pickle(KEY)]);
    expect(ours.exportPrivateKey()).toEqual(theirs.get_private_key());
    expect(codeOf(() => ours.pickle(random(32), { format: "vodozemac" }))).toBe("UNSUPPORTED_BY_FORMAT");
    ours.wipe();
    expect(codeOf(() => ours.exportPrivateKey())).toBe("OBJECT_WIPED");
  }
  expect(privateKey).toEqual(theirs.get_private_key());
  expect(codeOf(() => PkDecryption.fromPickle(theirs.pickle(KEY), "other"))).toBe("BAD_PICKLE_KEY");
  expect(codeOf(() => PkDecryption.fromPrivateKey(random(33)))).toBe("INVALID_ARGUMENT");
});

test("the MAC does not cover the ciphertext, as the manual warns", () => {
  const ours = PkDecryption.create({ random });
  const message = PkEncryption.fromPublicKey(ours.publicKey, { random }).encrypt("a".repeat(40));
  expect(ours.decrypt({ ...message, ciphertext: flip(message.ciphertext, 0, 3) }).bytes[16]).toBe("b".charCodeAt(0));
});

test("bad messages and keys are refused", () => {
  const ours = PkDecryption.create({ random });
  const message = PkEncryption.fromPublicKey(ours.publicKey, { random }).encrypt("a".repeat(20));
  for (const [change, code] of [
    [{ mac: flip(message.mac, 7) }, "BAD_MESSAGE_MAC"],
    [{ mac: b64(unb64(message.mac).subarray(0, 1)) }, "BAD_MESSAGE_MAC"],
    [{ mac: "" }, "BAD_MESSAGE_MAC"],
    [{ mac: undefined }, "INVALID_ARGUMENT"],
    [{ ephemeral: ours.publicKey }, "BAD_MESSAGE_MAC"],
    [{ ephemeral: b64(random(33)) }, "INVALID_KEY"],
    [{ ciphertext: "" }, "BAD_MESSAGE_PADDING"],
    [{ ciphertext: b64(random(17)) }, "BAD_MESSAGE_PADDING"],
    [{ ciphertext: flip(message.ciphertext, 14) }, "BAD_MESSAGE_PADDING"],
    [{ ciphertext: "!" }, "INVALID_BASE64"],
  ]) {
    expect(codeOf(() => ours.decrypt({ ...message, ...change }))).toBe(code);
  }
  for (const key of LOW_ORDER_KEYS.map(b64)) {
    expect(codeOf(() => PkEncryption.fromPublicKey(key).encrypt("secret"))).toBe("INVALID_KEY");
    expect(codeOf(() => ours.decrypt({ ...message, ephemeral: key }))).toBe("INVALID_KEY");
  }
});

test("signing works both ways with libolm", () => {
  const [theirs, created] = [new Olm.PkSigning(), PkSigning.create({ random })];
  const seed = created.exportSeed();
  const ours = PkSigning.fromSeed(seed);
  created.wipe();
  expect(theirs.init_with_seed(seed)).toBe(ours.publicKey);
  seed.fill(0);
  for (const text of ["", "é🔑\0"]) {
    expect(ours.sign(text)).toBe(theirs.sign(text));
    new Olm.Utility().ed25519_verify(ours.publicKey, text, ours.sign(text));
    verifySignature(ours.publicKey, text, theirs.sign(text));
  }
  expect(codeOf(() => created.sign(""))).toBe("OBJECT_WIPED");
  expect(codeOf(() => PkSigning.fromSeed(random(64)))).toBe("INVALID_ARGUMENT");
});
