import { hmac } from "@noble/hashes/hmac.js";
import { sha256 } from "@noble/hashes/sha2.js";

export interface Sha256Stream {
  update(chunk: Uint8Array): Sha256Stream;
  digest(): Uint8Array;
  /** Wipes the state of one that is abandoned. */
  destroy(): void;
}

/** SHA-256 of data that comes in pieces. */
export function sha256Stream(): Sha256Stream {
  return sha256.create();
}

/** HMAC-SHA-256 of data that comes in pieces. */
export function hmacSha256Stream(key: Uint8Array): Sha256Stream {
  return hmac.create(sha256, key);
}
