import { hmac } from "@noble/hashes/hmac.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { finishHmac } from "./sha2.js";

export interface KeyedHmac {
  of(data: Uint8Array): Uint8Array;
  wipe(): void;
}

/** HMAC-SHA-256 of many short messages under one key, which is hashed once. On Node too, that beats the platform's. */
export function keyedHmacSha256(key: Uint8Array): KeyedHmac {
  const keyed = hmac.create(sha256, key);
  const working = keyed.clone();
  return {
    of: (data) => finishHmac(keyed._cloneInto(working), data),
    wipe() {
      keyed.destroy();
      working.destroy();
    },
  };
}
