// Attachments and key files in one synchronous call, as the API of the Rust SDK has them. They hold up the thread.
import { aesCtrSync, pbkdf2Sha512Sync } from "../../crypto/blocking.js";
import { sha256 } from "../../crypto/hash.js";
import { withSecret, type Bytes } from "../../encoding/bytes.js";
import { decodeUtf8, encodeUtf8 } from "../../encoding/utf8.js";
import { newAttachmentKey, readAttachmentInfo, type AttachmentInfo } from "./attachment.js";
import { badPassphrase, newKeyFile, readKeyFile } from "./key-file.js";
import { passphraseBytes, withinLimit } from "./symmetric.js";

export function encryptAttachmentSync(file: Uint8Array): { data: Bytes; info: AttachmentInfo } {
  const { key, iv, infoFor } = newAttachmentKey();
  const data = withSecret(key, () => aesCtrSync(key, iv, file));
  return { data, info: infoFor(sha256(data)) };
}

export function decryptAttachmentSync(data: Uint8Array, info: unknown): Bytes {
  const { key, iv, checkHash } = readAttachmentInfo(info);
  return withSecret(key, () => {
    checkHash(sha256(data));
    return aesCtrSync(key, iv, data);
  });
}

function withFileKeys<Result>(
  passphrase: string,
  salt: Uint8Array,
  rounds: number,
  use: (aesKey: Uint8Array, macKey: Uint8Array) => Result,
): Result {
  const keys = withSecret(passphraseBytes(passphrase), (bytes) =>
    pbkdf2Sha512Sync(bytes, salt, withinLimit(rounds), 64),
  );
  return withSecret(keys, () => use(keys.subarray(0, 32), keys.subarray(32)));
}

export function encryptKeyFileSync(json: string, passphrase: string, rounds: number): string {
  const { salt, iv, fileOf } = newKeyFile(rounds);
  return withFileKeys(passphrase, salt, rounds, (aesKey, macKey) =>
    withSecret(encodeUtf8(json), (plaintext) => fileOf(aesCtrSync(aesKey, iv, plaintext), macKey)),
  );
}

export function decryptKeyFileSync(file: string, passphrase: string): string {
  const { salt, iv, rounds, ciphertext, isAuthentic } = readKeyFile(file);
  return withFileKeys(passphrase, salt, rounds, (aesKey, macKey) => {
    if (!isAuthentic(macKey)) throw badPassphrase();
    return withSecret(aesCtrSync(aesKey, iv, ciphertext), decodeUtf8);
  });
}
