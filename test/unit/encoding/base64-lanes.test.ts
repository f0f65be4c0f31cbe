// Base64 maps four characters in one word, so a carry or a wide code unit could leak from one into its neighbour.
import { expect, test } from "vitest";
import { decodeBase64, encodeBase64 } from "../../../src/encoding/base64.js";

const range = (length) => Array.from({ length }, (_, i) => i);

test("every pair of neighbouring values, in every place, is written and read as Node does", () => {
  const groups = range(4096).flatMap((pair) => [pair * 4096 + pair, (pair << 6) | 0xfc003f, pair << 6]);
  const bytes = Uint8Array.from(groups.flatMap((bits) => [bits >> 16, bits >> 8, bits]));
  const text = Buffer.from(bytes).toString("base64");
  expect(encodeBase64(bytes)).toBe(text);
  expect(Buffer.compare(decodeBase64(text, "text"), bytes)).toBe(0);
});

test("a character outside the alphabet is refused in every place, beside the lowest and the highest inside it", () => {
  const outside = [...range(384), 0x4141, 0x8041, 0xffff].map((unit) => String.fromCharCode(unit));
  for (const character of outside.filter((one) => /[^A-Za-z0-9+/]/.test(one))) {
    for (const filler of ["+", "z"]) {
      for (const place of range(4)) {
        const text = filler.repeat(place) + character + filler.repeat(7 - place);
        expect(() => decodeBase64(text, "text")).toThrow(`offset ${place} `);
      }
    }
  }
});
