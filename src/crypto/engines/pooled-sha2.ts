// noble's SHA-2, HMAC and HKDF, spared the making of a new hash object for each step, which on short inputs costs as
// much as the hashing. Every call here is synchronous and finishes with noble erasing the objects that it used.
import { expand, extract } from "@noble/hashes/hkdf.js";
import { hmac } from "@noble/hashes/hmac.js";
import { sha256, sha512 } from "@noble/hashes/sha2.js";
import { withSecret, type Bytes } from "../../encoding/bytes.js";

const blank256 = sha256.create();
const pool: (typeof blank256)[] = [];
let lent = 0;

/** SHA-256 whose `create` resets and lends the next object of the pool. Set `lent` to 0 to take them all back. */
const pooled = Object.assign((data: Uint8Array) => sha256(data), sha256, {
  create() {
    const hash = blank256._cloneInto(pool[lent]);
    pool[lent++] = hash;
    return hash;
  },
});

export function hmacSha256(key: Uint8Array, data: Uint8Array): Bytes {
  lent = 0;
  return hmac(pooled, key, data);
}

const unsalted = hmac.create(sha256, new Uint8Array(32));
const extractor = unsalted.clone();

export function hkdfSha256(secret: Uint8Array, salt: Uint8Array | undefined, info: Uint8Array, length: number): Bytes {
  lent = 0;
  const key = salt ? extract(pooled, secret, salt) : unsalted._cloneInto(extractor).update(secret).digest();
  return withSecret(key, () => expand(pooled, key, info, length));
}

const blank512 = sha512.create();
const hash512 = sha512.create();

export function sha512Of(parts: readonly Uint8Array[]): Bytes {
  blank512._cloneInto(hash512);
  for (const part of parts) hash512.update(part);
  return hash512.digest();
}
