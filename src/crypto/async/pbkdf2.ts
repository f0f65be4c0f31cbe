import { pbkdf2Async } from "@noble/hashes/pbkdf2.js";
import { sha256, sha512 } from "@noble/hashes/sha2.js";
import { importRawKey, platformSubtle } from "./web-crypto.js";

/** It leaves the event loop free. */
async function pbkdf2(
  hash: { readonly name: string; readonly noble: typeof sha256 | typeof sha512 },
  passphrase: Uint8Array,
  salt: Uint8Array,
  rounds: number,
  length: number,
): Promise<Uint8Array> {
  const platform = platformSubtle();
  const inJavaScript = () => pbkdf2Async(hash.noble, passphrase, salt, { c: rounds, dkLen: length });
  if (!platform) return inJavaScript();
  try {
    const key = await importRawKey(platform, "PBKDF2", passphrase, ["deriveBits"]);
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
