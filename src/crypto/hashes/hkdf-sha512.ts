import { hkdf } from "@noble/hashes/hkdf.js";
import { sha512 } from "@noble/hashes/sha2.js";
import type { Bytes } from "../../encoding/bytes.js";

/** RFC 5869 with no salt. It runs three times for each ECIES channel, so it needs no place in the engines. */
export const hkdfSha512 = (secret: Uint8Array, info: Uint8Array, length: number): Bytes =>
  hkdf(sha512, secret, undefined, info, length);
