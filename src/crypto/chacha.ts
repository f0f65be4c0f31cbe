// ChaCha20-Poly1305 (RFC 8439) with a 32-byte key, a 12-byte nonce, no associated data and the tag appended.
import { chacha20poly1305 } from "@noble/ciphers/chacha.js";
import type { Bytes } from "../encoding/bytes.js";

export const CHACHA_NONCE_LENGTH = 12;

export const chachaEncrypt = (key: Uint8Array, nonce: Uint8Array, plaintext: Uint8Array): Bytes =>
  chacha20poly1305(key, nonce).encrypt(plaintext);

/** Undefined if the tag is missing or wrong. */
export function chachaDecrypt(key: Uint8Array, nonce: Uint8Array, ciphertext: Uint8Array): Bytes | undefined {
  try {
    return chacha20poly1305(key, nonce).decrypt(ciphertext);
  } catch {
    return undefined;
  }
}
