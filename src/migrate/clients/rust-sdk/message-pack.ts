import { byteAt } from "../../../encoding/bytes.js";
import { OlmError } from "../../../errors.js";
import { oddRecord } from "../../fields.js";

export type Unpack = (bytes: Uint8Array) => unknown;

/** For each type from 0xc0 to 0xdf: the width of the length that follows it, and how many bytes it has besides. */
const LENGTH_WIDTHS = [0, 0, 0, 0, 1, 2, 4, 1, 2, 4, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 2, 4, 2, 4, 2, 4];
const FIXED_SIZES = [0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 4, 8, 1, 2, 4, 8, 1, 2, 4, 8, 2, 3, 5, 9, 17, 0, 0, 0, 0, 0, 0, 0];

/** The library reserves each array at its stated length, and cannot bound the sum of those that are nested. */
function checkLengths(bytes: Uint8Array): void {
  for (let at = 0, items = 1; items > 0 && at < bytes.length;) {
    const type = byteAt(bytes, at++);
    items--;
    if (type < 0x80 || type >= 0xe0) continue;
    if (type < 0x90) items += 2 * (type - 0x80);
    else if (type < 0xa0) items += type - 0x90;
    else if (type < 0xc0) at += type - 0xa0;
    else {
      let length = 0;
      for (let i = LENGTH_WIDTHS[type - 0xc0] ?? 0; i > 0; i--) length = 256 * length + (bytes[at++] ?? 0);
      if (type < 0xdc) at += length + (FIXED_SIZES[type - 0xc0] ?? 0);
      else items += type < 0xde ? length : 2 * length;
    }
    if (items > bytes.length - at) throw oddRecord("The value is not MessagePack: it has more items than it has bytes");
  }
}

/** The library needs `TextDecoder` as it loads, so it is loaded only for a store that needs it. */
export async function loadMessagePack(): Promise<Unpack> {
  const { decode } = await import("@msgpack/msgpack").catch((cause: unknown) => {
    const fault = "The MessagePack library did not load: it needs import(), TextEncoder and TextDecoder";
    throw new OlmError("INVALID_STATE", fault, { cause });
  });
  return (bytes) => {
    checkLengths(bytes);
    try {
      return decode(bytes);
    } catch {
      throw oddRecord("The value is not MessagePack");
    }
  };
}
