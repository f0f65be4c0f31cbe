import { hmac } from "@noble/hashes/hmac.js";
import { sha256 } from "@noble/hashes/sha2.js";

export interface KeyedHmac {
  of(data: Uint8Array): Uint8Array;
  wipe(): void;
}

/**
 * noble's `digest` takes a view of a new array, which moves it off V8's heap and costs two blocks of hashing. A secret
 * output must pay that: on the heap, the collector leaves copies that no wipe reaches.
 */
const digest = /* @__PURE__ */ new Uint8Array(32);

/**
 * HMAC-SHA-256 of many short messages under one key, which is hashed once. On Node too, that beats the platform's.
 * For outputs that are not secret.
 */
export function keyedHmacSha256(key: Uint8Array): KeyedHmac {
  const keyed = hmac.create(sha256, key);
  const working = keyed.clone();
  return {
    of(data) {
      keyed._cloneInto(working).update(data).digestInto(digest);
      return digest.slice();
    },
    wipe() {
      keyed.destroy();
      working.destroy();
    },
  };
}
