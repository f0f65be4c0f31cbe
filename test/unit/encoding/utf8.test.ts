import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeUtf8, encodeUtf8, utf8Length } from "../../../src/encoding/utf8.js";

test("encodes as TextEncoder does, lone surrogates included", () => {
  const edges = [0, 0x7f, 0x80, 0x7ff, 0x800, 0xd7ff, 0xd800, 0xdbff, 0xdc00, 0xdfff, 0xe000, 0xfeff, 0xffff];
  fc.assert(
    fc.property(fc.array(fc.oneof(fc.constantFrom(...edges), fc.nat(0xffff))), (units) => {
      const text = String.fromCharCode(...units);
      const expected = new TextEncoder().encode(text);
      expect(encodeUtf8(text)).toEqual(expected);
      expect(utf8Length(text)).toBe(expected.length);
    }),
    { seed: 2, numRuns: 1000 },
  );
});

test("decodes as TextDecoder does, keeping a byte-order mark", () => {
  const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
  const edges = [
    0, 0x7f, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbb, 0xbf, 0xc1, 0xc2, 0xdf, 0xe0, 0xed, 0xef, 0xf0, 0xf4, 0xf5,
  ];
  const wrong = [];
  for (const a of edges) {
    for (const b of edges) {
      for (const c of edges) {
        for (const bytes of [Uint8Array.of(a, b, c), ...edges.map((d) => Uint8Array.of(a, b, c, d, 0x41))]) {
          if (decodeUtf8(bytes) !== decoder.decode(bytes)) wrong.push(bytes);
        }
      }
    }
  }
  expect(wrong).toEqual([]);
});

test("long text comes back whole", () => {
  for (const text of ["a".repeat(300_000), "aé日🔐".repeat(60_000)]) {
    expect(decodeUtf8(new TextEncoder().encode(text)) === text).toBe(true);
  }
});
