import { encode, ExtData } from "@msgpack/msgpack";
import { expect, it } from "vitest";
import { loadMessagePack } from "../../../../../src/migrate/clients/rust-sdk/message-pack.js";

const unpack = await loadMessagePack();

// The library reserves each array at its stated length, so 64 KB of such headers would take 11 GB.
it.each([
  ["short", [0xdc, 0x01, 0x00]],
  ["long", [0xdd, 0, 0, 0x01, 0x00]],
])("nested %s arrays may not together promise more items than there are bytes", (_, header) => {
  expect(() => unpack(Uint8Array.from(Array(100).fill(header).flat()))).toThrow("more items than it has bytes");
});

it("every form of value passes that check, and no part of one is taken for a header", () => {
  const sizes = [0, 1, 2, 4, 8, 15, 16, 31, 32, 255, 256, 65_536];
  const numbers = [0, 127, 0xdd, 0xdddd, 0xdddddddd, 2 ** 50, -1, -35, -0x2223, -0x22222223, -(2 ** 50), 0.1];
  const values = sizes.flatMap((size) => [
    "\u0750".repeat(size / 2),
    new Uint8Array(size).fill(0xdd),
    new ExtData(1, new Uint8Array(size).fill(0xdd)),
    Array(size).fill(0xdd),
    Object.fromEntries(Array.from({ length: size }, (_, i) => [i, null])),
  ]);
  for (const value of [null, true, false, ...numbers, ...values]) {
    const bytes = encode([value, [1]]);
    expect(Buffer.compare(encode(unpack(bytes)), bytes)).toBe(0);
    // In place of the last array, one that promises too much.
    expect(() => unpack(Buffer.concat([bytes.subarray(0, -2), Uint8Array.of(0x92, 1)]))).toThrow("more items");
  }
  expect(unpack(encode([0.5, [1]], { forceFloat32: true }))).toEqual([0.5, [1]]);
});
