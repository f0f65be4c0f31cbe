// Megolm specification, "The Megolm ratchet algorithm".
import { hmacSha256 } from "../crypto/hashes/sha2.js";
import { wipe } from "../encoding/bytes.js";
import { encodeUtf8 } from "../encoding/utf8.js";
import type { MegolmRatchet } from "../state/megolm.js";

const PARTS = 4;
const PART_LENGTH = 32;

/** Turns the ratchet at a message's index into the keys of the envelope. */
export const MESSAGE_KEYS_INFO = /* @__PURE__ */ encodeUtf8("MEGOLM_KEYS");

/** Sets part `to` to H_to(part `from`). */
function rehash(data: Uint8Array, from: number, to: number): void {
  const part = hmacSha256(data.subarray(from * PART_LENGTH, (from + 1) * PART_LENGTH), Uint8Array.of(to));
  data.set(part, to * PART_LENGTH);
  wipe(part);
}

/**
 * A new ratchet at `index`, which must not lie before the given one. Part j steps once for each step of byte j of the
 * index, and reseeds the parts after it, so any distance takes at most 1,026 hashes.
 */
export function advanceRatchet(ratchet: MegolmRatchet, index: number): MegolmRatchet {
  const data = ratchet.data.slice();
  let reached = ratchet.index;
  for (let j = 0; j < PARTS; j++) {
    const shift = 8 * (PARTS - 1 - j);
    const steps = (index >>> shift) - (reached >>> shift);
    if (steps === 0) continue;
    // Only the last step's reseeding survives. It reads part j, so part j itself goes last.
    for (let step = 1; step < steps; step++) rehash(data, j, j);
    for (let k = PARTS - 1; k >= j; k--) rehash(data, j, k);
    reached = (index >>> shift) * 2 ** shift;
  }
  return { data, index };
}
