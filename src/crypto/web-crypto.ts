import { ctr } from "@noble/ciphers/aes.js";
import { pbkdf2Async } from "@noble/hashes/pbkdf2.js";
import { sha256, sha512 } from "@noble/hashes/sha2.js";

// Matrix's file formats are asynchronous, so they can use WebCrypto, with its hardware AES, wherever there is one.
// React Native and pages served over plain HTTP have none, and get noble.

function subtle(): SubtleCrypto | undefined {
  const scope: { crypto?: { subtle?: SubtleCrypto } } = globalThis;
  return scope.crypto?.subtle;
}

/** Lends WebCrypto a copy, since it refuses views of shared memory, and wipes it afterwards. */
async function withCopy<T>(bytes: Uint8Array, use: (copy: Uint8Array<ArrayBuffer>) => Promise<T>): Promise<T> {
  const copy = new Uint8Array(bytes);
  try {
    return await use(copy);
  } finally {
    copy.fill(0);
  }
}

/** AES-256-CTR, which is its own inverse. The whole 16-byte block counts, as in OpenSSL. */
export async function aesCtr(key: Uint8Array, counter: Uint8Array, data: Uint8Array): Promise<Uint8Array> {
  const platform = subtle();
  if (!platform) return ctr(key, counter).encrypt(data);
  const algorithm = { name: "AES-CTR", counter: new Uint8Array(counter), length: 128 };
  return withCopy(data, async (input) => {
    const aesKey = await withCopy(key, (raw) => platform.importKey("raw", raw, "AES-CTR", false, ["encrypt"]));
    return new Uint8Array(await platform.encrypt(algorithm, aesKey, input));
  });
}

/** It leaves the event loop free. */
async function pbkdf2(
  hash: { readonly name: string; readonly noble: typeof sha256 | typeof sha512 },
  passphrase: Uint8Array,
  salt: Uint8Array,
  rounds: number,
  length: number,
): Promise<Uint8Array> {
  const platform = subtle();
  const inJavaScript = () => pbkdf2Async(hash.noble, passphrase, salt, { c: rounds, dkLen: length });
  if (!platform) return inJavaScript();
  try {
    const key = await withCopy(passphrase, (raw) => platform.importKey("raw", raw, "PBKDF2", false, ["deriveBits"]));
    const algorithm = { name: "PBKDF2", hash: hash.name, salt: new Uint8Array(salt), iterations: rounds };
    return new Uint8Array(await platform.deriveBits(algorithm, key, 8 * length));
  } catch {
    // Hosted Cloudflare Workers refuse over 100,000 rounds. Platforms name such refusals differently, and the
    // arguments have been checked, so any failure is taken as one.
    return inJavaScript();
  }
}

export const pbkdf2Sha256 = (passphrase: Uint8Array, salt: Uint8Array, rounds: number, length: number) =>
  pbkdf2({ name: "SHA-256", noble: sha256 }, passphrase, salt, rounds, length);

export const pbkdf2Sha512 = (passphrase: Uint8Array, salt: Uint8Array, rounds: number, length: number) =>
  pbkdf2({ name: "SHA-512", noble: sha512 }, passphrase, salt, rounds, length);
