// For the callers that cannot wait for WebCrypto.
import { engine } from "#engine";
import { ctr } from "@noble/ciphers/aes.js";
import { pbkdf2 } from "@noble/hashes/pbkdf2.js";
import { sha512 } from "@noble/hashes/sha2.js";
import { withSecret, type Bytes } from "../encoding/bytes.js";

/** AES-256-CTR, which is its own inverse. The whole 16-byte block counts. */
export function aesCtrSync(key: Uint8Array, counter: Uint8Array, data: Uint8Array): Bytes {
  if (engine.aesCtr) return engine.aesCtr(key, counter, data);
  const output = new Uint8Array(data.length);
  withSecret(new Uint8Array(data), (input) => ctr(key, counter).encrypt(input, output));
  return output;
}

export const pbkdf2Sha512Sync = (
  passphrase: Uint8Array,
  salt: Uint8Array,
  rounds: number,
  length: number,
): Uint8Array => pbkdf2(sha512, passphrase, salt, { c: rounds, dkLen: length });
