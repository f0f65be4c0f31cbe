import { expect, test, vi } from "vitest";
import { readText } from "../../../src/storage/record-type.js";
import { Reader } from "../../../src/pickle/binary.js";
import { codeOf } from "../../support/errors.mjs";

test("a text's stored length reserves no memory before the text has been read", () => {
  const allocate = vi.spyOn(globalThis, "Uint16Array");
  try {
    const reader = new Reader(Uint8Array.of(0x7f, 0xff, 0xff, 0xff, 65), "record");
    expect(codeOf(() => readText(reader, "text"))).toBe("CORRUPTED_PICKLE");
    expect(allocate).not.toHaveBeenCalled();
  } finally {
    allocate.mockRestore();
  }
});
