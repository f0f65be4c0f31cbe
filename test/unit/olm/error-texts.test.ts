// An error names the argument or field at fault, and what is wrong with it.
import * as olm from "olm-ts";
import * as codec from "olm-ts/codec";
import { describe, expect, test } from "vitest";
import oldPickles from "../../../vectors/old-pickles.json";
import { envelope } from "../../support/core/envelope.mjs";
import { errorOf } from "../../support/errors.mjs";
import { b64, flip, KEY, libolmAccount, libolmGroup, libolmSessionTo, olmPair, unb64 } from "../../support/pairs.mjs";

const { Account, InboundGroupSession, OutboundGroupSession, verifySignature } = olm;
const zeros = (length) => new Uint8Array(length);
const account = () => Account.create();

const OVER_64_MIB = zeros(64 * 2 ** 20 + 1);
/** Base64 for just over that many MiB, and the kilobyte that a message may add. */
const textOver = (mebibytes) => "A".repeat(4 * Math.ceil((mebibytes * 2 ** 20 + 1024) / 3) + 2);

const expectTexts = (rows) =>
  test.each(rows)("%s", (text, work) => {
    expect(errorOf(work).message).toContain(text);
  });

describe("the codec", () => {
  const key = (tag) => [tag, 32, ...zeros(32)];
  const normal = (...fields) => codec.decodeNormalMessage(Uint8Array.of(3, ...fields, ...zeros(8)));
  const preKey = (...tags) => codec.decodePreKeyMessage(Uint8Array.of(3, ...tags.flatMap(key)));
  expectTexts([
    ["The input must be a Uint8Array", () => codec.toBase64("text")],
    ["The input must be a string", () => codec.fromBase64(zeros(1))],
    ["The input must be a Uint8Array", () => codec.decodeVarint([1])],
    ["The offset must be a whole number", () => codec.decodeVarint(zeros(1), -1)],
    ["The varint at offset 0 is cut short", () => codec.decodeVarint(zeros(0))],
    ["The value must be a whole number", () => codec.encodeVarint(-1)],
    ["The message must be an object", () => codec.encodeMegolmMessage(null)],
    ["The message must be an object", () => codec.encodeNormalMessage(null)],
    ["The message must be an object", () => codec.encodePreKeyMessage(null)],
    ["The Megolm message at offset 1 ends too soon", () => codec.decodeMegolmMessage(Uint8Array.of(3))],
    ["The Olm message's chain index at offset 35 is missing", () => normal(...key(0x0a))],
    ["The Olm message's ciphertext at offset 37 is missing", () => normal(...key(0x0a), 0x10, 0)],
    ["The pre-key message's one-time key at offset 1 is missing", () => preKey()],
    ["The pre-key message's base key at offset 35 is missing", () => preKey(0x0a)],
    ["The pre-key message's identity key at offset 69 is missing", () => preKey(0x0a, 0x12)],
    ["The pre-key message's inner message at offset 103 is missing", () => preKey(0x0a, 0x12, 0x1a)],
    ["The session key ends at offset 0", () => codec.decodeSessionKey(zeros(0))],
    ["The session export ends at offset 0", () => codec.decodeSessionExport(zeros(0))],
    ['The kind must be "normal", "pre-key" or "megolm"', () => codec.encryptedLength("olm", 0)],
    ["The plaintext length must be a whole number", () => codec.encryptedLength("normal", -1)],
    ["The plaintext is larger than the limit of 67108864", () => codec.encryptedLength("normal", 2 ** 27)],
    ["options.index must be a whole number", () => codec.encryptedLength("normal", 0, { index: -1 })],
    ['options.unit must be "base64" or "bytes"', () => codec.encryptedLength("normal", 0, { unit: "hex" })],
    ["options.version must be 1 or 2", () => codec.encryptedLength("normal", 0, { version: 3 })],
    ["The budget must be a whole number", () => codec.maxPlaintextLength("normal", -1)],
  ]);

  test("carries bytes as Matrix's unpadded base64", () => {
    expect([codec.toBase64(Buffer.from("foob")), codec.fromBase64("Zm9vYg")]).toEqual(["Zm9vYg", unb64("Zm9vYg==")]);
  });
});

describe("an account", () => {
  const { identity, account: theirs } = libolmAccount();
  const signature = theirs.sign("signed");
  function accept(changes, ...rest) {
    const ours = account();
    ours.generateFallbackKey();
    const { body } = libolmSessionTo(ours, ours.fallbackKey.key).session.encrypt("hi");
    const changed = codec.encodePreKeyMessage({ ...codec.decodePreKeyMessage(unb64(body)), ...changes });
    ours.createInboundSession({ type: 0, body: b64(changed) }, ...rest);
  }
  expectTexts([
    ["The count must be a whole number", () => account().generateOneTimeKeys(-1)],
    ["The message is larger than the limit of 67108864", () => account().sign(OVER_64_MIB)],
    [
      "The message is larger than the limit of 67108864",
      () => verifySignature(identity.ed25519, OVER_64_MIB, signature),
    ],
    ["The Ed25519 key must be 32 bytes", () => verifySignature("", "signed", signature)],
    ["The signature must be a string", () => verifySignature(identity.ed25519, "signed", unb64(signature))],
    ["The signature must be 64 bytes", () => verifySignature(identity.ed25519, "signed", b64(zeros(63)))],
    ["The signature must be 64 bytes", () => verifySignature(identity.ed25519, "signed", "!".repeat(90))],
    ["The signature is not base64", () => verifySignature(identity.ed25519, "signed", "!".repeat(86))],
    ["is not this key's signature of this message", () => verifySignature(identity.ed25519, "other", signature)],
    ["Their identity key must be 32 bytes", () => accept({}, "")],
    ["Their identity key is a low-order point", () => accept({ identityKey: zeros(32) })],
    ["Their base key is a low-order point", () => accept({ baseKey: zeros(32) })],
  ]);
});

describe("an Olm session", () => {
  function decryptAfter(change) {
    const { ours, theirs } = olmPair();
    const { message } = codec.decodePreKeyMessage(unb64(theirs.encrypt("").body));
    ours.decrypt({ type: 1, body: b64(message) });
    ours.decrypt({ type: 1, body: change(b64(message)) });
  }
  const session = () => olmPair().ours;
  expectTexts([
    ["The message must be an object", () => session().decrypt("text")],
    ["The message's type must be 0 or 1", () => session().decrypt({ type: 2, body: "" })],
    ["The message's body is larger than the limit", () => session().decrypt({ type: 1, body: textOver(64) })],
    ["The plaintext is larger than the limit of 67108864", () => session().encrypt(OVER_64_MIB)],
    ["Their identity key must be 32 bytes", () => session().matches({ type: 1, body: "" }, "")],
    ["message 1 is gone: it was decrypted already", () => decryptAfter((body) => body)],
    ["ratchet key is unknown: it belongs to another session", () => decryptAfter((body) => flip(body, 5))],
  ]);
});

describe("a group session", () => {
  const { sessionKey } = libolmGroup();
  const session = () => InboundGroupSession.fromSessionKey(sessionKey);
  const noPoint = () => b64([...unb64(session().exportAt()).subarray(0, 133), ...zeros(32)]);
  expectTexts([
    ["The plaintext is larger than the limit of 67108864", () => OutboundGroupSession.create().encrypt(OVER_64_MIB)],
    ["The Megolm message is larger than the limit", () => session().decrypt(textOver(64))],
    ["The messages must be an array", () => session().decryptMany("text")],
    ["The index must be a whole number", () => session().exportAt(-1)],
    ["The index must be a whole number", () => session().advanceTo(-1)],
    ["The other session must be an InboundGroupSession", () => session().compare({})],
    ["The session key is larger than the limit", () => InboundGroupSession.fromSessionKey(textOver(1))],
    ["The session export is larger than the limit", () => InboundGroupSession.fromExport(textOver(1))],
    ["The session key's signature is wrong", () => InboundGroupSession.fromSessionKey(flip(sessionKey, 9))],
    ["signing key is not a valid Ed25519 key", () => InboundGroupSession.fromExport(noPoint())],
  ]);
});

describe("a pickle", () => {
  const read = (pickle, key = KEY) => Account.fromPickle(pickle, key);
  const keys = envelope(KEY, "Pickle");
  const legacy = oldPickles.fixtures.find(({ expected }) => expected.error);
  expectTexts([
    ["The pickle must be a string", () => read(null)],
    ["The pickle is larger than the limit of 16777216", () => read(textOver(12))],
    ["The pickle is not base64", () => read("!!")],
    ["No pickle has 3 bytes", () => read("AAAA")],
    ["The pickle key is wrong", () => read(account().pickle(KEY), "another")],
    ["its padding is wrong", () => read(b64(keys.withMac(keys.encrypt(zeros(16), false))))],
    ["create a new account", () => read(legacy.pickle, legacy.key)],
  ]);
});

describe("a dehydrated device", () => {
  const key = zeros(32).fill(1);
  const rehydrate = (changes) => olm.rehydrateAccount({ ...olm.dehydrateAccount(account(), key), ...changes }, key);
  expectTexts([
    ["The account must be an Account", () => olm.dehydrateAccount({}, key)],
    ["The dehydration key must be 32 bytes", () => olm.dehydrateAccount(account(), zeros(31))],
    ["The device data must be an object", () => olm.rehydrateAccount(null, key)],
    ["algorithm is not org.matrix.msc3814.v2", () => rehydrate({ algorithm: "other" })],
    ["device_pickle is larger than the limit", () => rehydrate({ device_pickle: textOver(16) })],
    ["nonce is larger than the limit", () => rehydrate({ nonce: textOver(16) })],
    ["nonce must be 12 bytes, not 3", () => rehydrate({ nonce: "AAAA" })],
    ["The dehydration key is wrong", () => rehydrate({ nonce: b64(zeros(12)) })],
  ]);
});
