import { Sas } from "olm-ts";
import { expect, test } from "vitest";
import { codeOf } from "../../support/errors.mjs";
import { Olm, seededRandom, withLibolmRandom } from "../../support/libolm.mjs";
import { b64, flip, LOW_ORDER_KEYS } from "../../support/pairs.mjs";

const random = seededRandom("sas");
const OLD = { method: "hkdf-hmac-sha256" };

function pair() {
  const [ours, theirs] = [Sas.create({ random }), withLibolmRandom(random, () => new Olm.SAS())];
  ours.establish(theirs.get_pubkey());
  theirs.set_their_key(ours.publicKey);
  return { ours, theirs };
}

test("bytes and both MACs agree with libolm on the other side", () => {
  for (const length of [0, 1, 6, 32, 33, 8160]) {
    const { ours, theirs } = pair();
    const [input, info] = [random(length % 50), `MATRIX_KEY_VERIFICATION_MAC é🔑${length}`];
    expect(ours.bytes(info, length)).toEqual(theirs.generate_bytes(info, length));
    for (const [mac, options] of [
      [theirs.calculate_mac_fixed_base64(input, info), undefined],
      [theirs.calculate_mac_fixed_base64(input, info), { method: "hkdf-hmac-sha256.v2" }],
      [theirs.calculate_mac(input, info), OLD],
    ]) {
      expect(ours.mac(input, info, options)).toBe(mac);
      ours.verifyMac(input, info, mac, options);
      ours.verifyMac(input, info, `${mac}=`, options);
    }
  }
});

test("emoji and decimals are the specification's bits of libolm's bytes", () => {
  const { ours, theirs } = pair();
  for (let i = 0; i < 50; i++) {
    const B = theirs.generate_bytes(`info ${i}`, 6);
    const bits = Array.from(B, (byte) => byte.toString(2).padStart(8, "0")).join("");
    expect(ours.emojiIndices(`info ${i}`)).toEqual(
      bits
        .match(/.{6}/g)
        .slice(0, 7)
        .map((group) => parseInt(group, 2)),
    );
    expect(ours.decimals(`info ${i}`)).toEqual([
      ((B[0] << 5) | (B[1] >> 3)) + 1000,
      (((B[1] & 7) << 10) | (B[2] << 2) | (B[3] >> 6)) + 1000,
      (((B[3] & 63) << 7) | (B[4] >> 1)) + 1000,
    ]);
  }
});

test("any other MAC is refused, that of the other method too", () => {
  const { ours, theirs } = pair();
  const macs = [theirs.calculate_mac_fixed_base64("key", "info"), theirs.calculate_mac("key", "info")];
  for (const [i, options] of [undefined, OLD].entries()) {
    const flipped = Array.from({ length: 32 }, (_, offset) => flip(macs[i], offset));
    for (const bad of [...flipped, macs[1 - i], "", "=", macs[i].slice(0, 40), `${macs[i]}A`, "é".repeat(43)]) {
      expect(codeOf(() => ours.verifyMac("key", "info", bad, options))).toBe("BAD_MESSAGE_MAC");
    }
    expect(codeOf(() => ours.verifyMac("other key", "info", macs[i], options))).toBe("BAD_MESSAGE_MAC");
  }
  expect(codeOf(() => ours.mac("key", "info", { method: "hmac-sha256" }))).toBe("INVALID_ARGUMENT");
  expect(codeOf(() => ours.verifyMac("key", "info", undefined))).toBe("INVALID_ARGUMENT");
});

test("their key is taken once, and only if it is sound", () => {
  const [sas, theirs] = [Sas.create({ random }), Sas.create({ random }).publicKey];
  for (const key of [...LOW_ORDER_KEYS, random(31), random(33)]) {
    expect(codeOf(() => sas.establish(b64(key)))).toBe("INVALID_KEY");
  }
  expect(codeOf(() => sas.decimals("info"))).toBe("INVALID_STATE");
  expect(codeOf(() => sas.mac("", ""))).toBe("INVALID_STATE");
  sas.establish(theirs);
  expect(codeOf(() => sas.establish(theirs))).toBe("INVALID_STATE");
  expect(codeOf(() => sas.bytes("info", 8161))).toBe("LIMIT_EXCEEDED");
  expect(codeOf(() => sas.bytes("info", -1))).toBe("INVALID_ARGUMENT");
  sas.wipe();
  expect(codeOf(() => sas.bytes("info", 6))).toBe("OBJECT_WIPED");
});
