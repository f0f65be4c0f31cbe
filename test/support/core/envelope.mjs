// The message envelope on node:crypto, to make what no honest library would: bad content behind a right MAC.
import { createCipheriv, createHmac, hkdfSync } from "node:crypto";

export const hmac = (key, data) => createHmac("sha256", key).update(Uint8Array.from(data)).digest();

export function envelope(secret, info) {
  const keys = Buffer.from(hkdfSync("sha256", secret, Buffer.alloc(0), info, 80));
  return {
    encrypt(plaintext, pad = true) {
      const cipher = createCipheriv("aes-256-cbc", keys.subarray(0, 32), keys.subarray(64)).setAutoPadding(pad);
      return Buffer.concat([cipher.update(plaintext), cipher.final()]);
    },
    withMac: (bytes) => Uint8Array.from([...bytes, ...hmac(keys.subarray(32, 64), bytes).subarray(0, 8)]),
  };
}

export const BAD_BODIES = [
  ["no ciphertext", () => new Uint8Array(0)],
  ["a partial block", (keys) => keys.encrypt(Buffer.alloc(20)).subarray(0, 31)],
  ["a padding byte of 0", (keys) => keys.encrypt(Buffer.alloc(16), false)],
  ["a padding byte of 17", (keys) => keys.encrypt(Buffer.alloc(32, 17), false)],
  ["padding bytes that differ", (keys) => keys.encrypt(Buffer.from([...Array(15).fill(1), 2]), false)],
];
