import { OutboundGroupSession } from "olm-ts";
import { encryptedLength, maxPlaintextLength } from "olm-ts/codec";
import { expect, test } from "vitest";
import { codeOf } from "../../support/errors.mjs";
import { libolmGroup, olmPair, unb64 } from "../../support/pairs.mjs";

// Around each size at which padding or a length's varint grows, the outer one of a pre-key message included.
const LENGTHS = [0, 1, 15, 16, 17, 79, 80, 111, 112, 127, 128, 16_319, 16_320, 16_335, 16_336, 16_367, 16_368];

function libolmSender(kind) {
  if (kind === "megolm") {
    const { theirs } = libolmGroup();
    return (text) => theirs.encrypt(text);
  }
  const { ours, theirs } = olmPair();
  if (kind === "normal") theirs.decrypt(1, ours.encrypt("reply").body);
  return (text) => theirs.encrypt(text).body;
}

test.each(["normal", "pre-key", "megolm"])("the length of a %s message is that of libolm's", (kind) => {
  const encrypt = libolmSender(kind);
  // The pair's first pre-key message is already sent.
  for (let index = kind === "pre-key" ? 1 : 0; index < 160; index++) {
    const length = LENGTHS[index % LENGTHS.length];
    const message = encrypt("x".repeat(length));
    expect(encryptedLength(kind, length, { index })).toBe(message.length);
    expect(encryptedLength(kind, length, { index, unit: "bytes" })).toBe(unb64(message).length);
    expect(encryptedLength(kind, length)).toBeGreaterThanOrEqual(message.length);
  }
});

test("a version 2 message is longer by its MAC", () => {
  const message = OutboundGroupSession.create({ version: 2 }).encrypt("hello");
  expect(encryptedLength("megolm", 5, { index: 0, version: 2 })).toBe(message.length);
});

test("the longest plaintext fits its budget in libolm, and one byte more does not", () => {
  const encrypt = libolmSender("megolm");
  for (const budget of [124, 125, 145, 146, 300, 4096, 65_536]) {
    const length = maxPlaintextLength("megolm", budget, { index: 0 });
    expect(encrypt("x".repeat(length)).length).toBeLessThanOrEqual(budget);
    expect(encrypt("x".repeat(length + 1)).length).toBeGreaterThan(budget);
  }
  expect(maxPlaintextLength("megolm", encrypt("").length - 1, { index: 0 })).toBeUndefined();
  expect(maxPlaintextLength("normal", 2 ** 32 - 1)).toBe(64 * 2 ** 20);
});

test("bad arguments are refused", () => {
  expect(codeOf(() => encryptedLength("olm", 1))).toBe("INVALID_ARGUMENT");
  expect(codeOf(() => encryptedLength("normal", -1))).toBe("INVALID_ARGUMENT");
  expect(codeOf(() => encryptedLength("normal", 1, { unit: "hex" }))).toBe("INVALID_ARGUMENT");
  expect(codeOf(() => encryptedLength("normal", 64 * 2 ** 20 + 1))).toBe("LIMIT_EXCEEDED");
  expect(codeOf(() => maxPlaintextLength("normal", "9"))).toBe("INVALID_ARGUMENT");
});
