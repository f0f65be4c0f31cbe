import { inspect } from "node:util";
import { Ecies } from "olm-ts";
import { expect, test } from "vitest";
import { encryptEcies } from "../../../src/ecies/channel.js";
import { sdk } from "../../support/core/vodozemac-wasm.mjs";
import { codeOf } from "../../support/errors.mjs";
import { seededRandom } from "../../support/libolm.mjs";
import { b64, flip, LOW_ORDER_KEYS } from "../../support/pairs.mjs";

const random = seededRandom("ecies");

/** Past 256 messages, so that the nonce's byte order shows. */
function converse(ours, theirs) {
  expect(ours.checkCode).toBe(String(theirs.check_code().to_digit()).padStart(2, "0"));
  for (let i = 0; i < 260; i++) {
    const text = "é🔑\0".repeat(i % 9);
    expect(theirs.decrypt(ours.encrypt(text))).toBe(text);
    expect(ours.decrypt(theirs.encrypt(text)).text).toBe(text);
  }
}

test("we scan vodozemac's code", () => {
  const [ours, theirs] = [Ecies.create({ random }), new sdk.Ecies()];
  const { message, channel } = theirs.establish_inbound_channel(
    ours.establishOutbound(theirs.public_key().toBase64(), "MATRIX_QR_CODE_LOGIN_INITIATE"),
  );
  expect(message).toBe("MATRIX_QR_CODE_LOGIN_INITIATE");
  converse(ours, channel);
});

test("vodozemac scans ours", () => {
  const ours = Ecies.create({ random });
  const theirs = new sdk.Ecies().establish_outbound_channel(new sdk.Curve25519PublicKey(ours.publicKey), "hello");
  expect(ours.establishInbound(theirs.initial_message).text).toBe("hello");
  converse(ours, theirs.channel);
});

test("a refused first message leaves the key usable", () => {
  const [shower, scanner] = [Ecies.create({ random }), Ecies.create({ random })];
  for (const key of LOW_ORDER_KEYS) expect(codeOf(() => scanner.establishOutbound(b64(key), ""))).toBe("INVALID_KEY");
  expect(codeOf(() => scanner.establishOutbound(shower.publicKey, 7))).toBe("INVALID_ARGUMENT");
  const first = scanner.establishOutbound(shower.publicKey, Uint8Array.of(255));
  const [ciphertext, key] = first.split("|");
  for (const [message, code] of [
    [ciphertext, "BAD_MESSAGE_FORMAT"],
    [`${flip(ciphertext, 0)}|${key}`, "BAD_MESSAGE_MAC"],
    [`${ciphertext}|${flip(key, 31, 128)}`, "BAD_MESSAGE_MAC"],
    [`|${key}`, "BAD_MESSAGE_MAC"],
    [`!|${key}`, "INVALID_BASE64"],
    [`${first}|${key}`, "INVALID_KEY"],
    [`${ciphertext}|${b64(LOW_ORDER_KEYS[2])}`, "INVALID_KEY"],
    [Ecies.create({ random, prefix: "OTHER" }).establishOutbound(shower.publicKey, ""), "BAD_MESSAGE_MAC"],
    [undefined, "INVALID_ARGUMENT"],
  ]) {
    expect(codeOf(() => shower.establishInbound(message))).toBe(code);
  }
  expect(shower.establishInbound(first).bytes).toEqual(Uint8Array.of(255));
});

test("a forged, early, reflected or repeated message is refused and costs no nonce", () => {
  const [shower, scanner] = [Ecies.create({ random, prefix: "APP" }), Ecies.create({ random, prefix: "APP" })];
  shower.establishInbound(scanner.establishOutbound(shower.publicKey, ""));
  const [one, two] = [scanner.encrypt("one"), scanner.encrypt("two")];
  const reflected = [shower.encrypt("zero"), shower.encrypt("one")];
  for (const bad of [flip(one, 0), two, ...reflected])
    expect(codeOf(() => shower.decrypt(bad))).toBe("BAD_MESSAGE_MAC");
  expect(shower.decrypt(one).text).toBe("one");
  expect(codeOf(() => shower.decrypt(one))).toBe("BAD_MESSAGE_MAC");
  expect(shower.decrypt(two).text).toBe("two");
});

test("each call belongs to one phase", () => {
  const [ecies, other] = [Ecies.create({ random }), Ecies.create({ random }).publicKey];
  for (const early of [() => ecies.checkCode, () => ecies.encrypt(""), () => ecies.decrypt("")]) {
    expect(codeOf(early)).toBe("INVALID_STATE");
  }
  const first = ecies.establishOutbound(other, "");
  expect(first.endsWith(`|${ecies.publicKey}`)).toBe(true);
  expect(codeOf(() => ecies.establishOutbound(other, ""))).toBe("INVALID_STATE");
  expect(codeOf(() => ecies.establishInbound(first))).toBe("INVALID_STATE");
  expect(inspect(ecies, { showHidden: true })).not.toContain("Uint8Array");
  ecies.wipe();
  expect(codeOf(() => ecies.encrypt(""))).toBe("OBJECT_WIPED");
  expect(codeOf(() => Ecies.create({ prefix: 1 }))).toBe("INVALID_ARGUMENT");
});

test("the nonce never wraps", () => {
  const { channel } = encryptEcies({ sending: { key: random(32), counter: 2 ** 32 - 1 } }, new Uint8Array(0));
  expect(codeOf(() => encryptEcies(channel, new Uint8Array(0)))).toBe("LIMIT_EXCEEDED");
});
