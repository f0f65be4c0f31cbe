import fc from "fast-check";
import { fromBase64, toBase64 } from "olm-ts/codec";
import { expect, test } from "vitest";
import { codeOf, errorOf } from "../../support/errors.mjs";

const ALPHABET = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

test("writes what Node writes, unpadded, and reads it padded or not", () => {
  const lengths = fc.oneof(fc.nat(70), fc.constantFrom(6143, 6144, 6145, 20_000));
  const bytes = lengths.chain((length) => fc.uint8Array({ minLength: length, maxLength: length }));
  fc.assert(
    fc.property(bytes, (input) => {
      const padded = Buffer.from(input).toString("base64");
      expect(toBase64(input)).toBe(padded.replace(/=+$/, ""));
      expect(Buffer.compare(fromBase64(padded), input)).toBe(0);
      expect(Buffer.compare(fromBase64(padded.replace(/=+$/, "")), input)).toBe(0);
    }),
    { seed: 1, numRuns: 100 },
  );
});

test("of all code units, exactly the alphabet is accepted, each with its value", () => {
  const accepted = [];
  for (let unit = 0; unit <= 0xffff; unit++) {
    try {
      accepted[fromBase64(`${String.fromCharCode(unit)}AAA`)[0] >> 2] ??= unit;
      expect(ALPHABET).toContain(String.fromCharCode(unit));
    } catch (error) {
      if (error.code !== "INVALID_BASE64") throw error;
    }
  }
  expect(String.fromCharCode(...accepted)).toBe(ALPHABET);
});

test.each([
  ["A", /1 characters/],
  ["AAAAA", /5 characters/],
  ["AB", /spare bits/],
  ["AAB=", /spare bits/],
  ["AA=", /offset 2/],
  ["A===", /offset 1/],
  ["====", /offset 0/],
  ["AA==AAAA", /offset 2/],
  ["AAA\n", /offset 3/],
  ["AA-_", /offset 2/],
  [" AAA", /offset 0/],
])("refuses %j", (text, message) => {
  expect(errorOf(() => fromBase64(text))).toMatchObject({
    code: "INVALID_BASE64",
    message: expect.stringMatching(message),
  });
});

test("refuses the wrong type", () => {
  expect(codeOf(() => fromBase64(new Uint8Array(4)))).toBe("INVALID_ARGUMENT");
  expect(codeOf(() => toBase64("text"))).toBe("INVALID_ARGUMENT");
});
