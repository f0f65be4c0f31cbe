// Attachments and key files in one synchronous call, as the API of the Rust SDK has them. They hold up the thread.
import { aesCtrSync, pbkdf2Sha512Sync } from "../../crypto/blocking.js";
import { hmacSha256, sha256 } from "../../crypto/hashes/sha2.js";
import { platformRandom } from "../../crypto/random.js";
import { concatBytes, equalBytes, withSecret, type Bytes } from "../../encoding/bytes.js";
import { decodeUtf8, encodeUtf8 } from "../../encoding/utf8.js";
import { newAttachmentKey, readAttachmentInfo, type AttachmentInfo } from "./attachment-info.js";
import { ArmourReader, ArmourWriter } from "./key-file/armour.js";
import { badPassphrase, HEADER_LENGTH, newHeader, readHeader, tooShort, writeHeader } from "./key-file/layout.js";
import { MAC_LENGTH, passphraseBytes, checkRounds } from "./symmetric.js";

export function encryptAttachmentSync(file: Uint8Array): { data: Bytes; info: AttachmentInfo } {
  const { key, cipher, infoFor } = newAttachmentKey(platformRandom);
  const data = withSecret(key, () => cipher.updateSync(file));
  return { data, info: infoFor(sha256(data)) };
}

export function decryptAttachmentSync(data: Uint8Array, info: unknown): Bytes {
  const { key, cipher, checkHash } = readAttachmentInfo(info);
  return withSecret(key, () => {
    checkHash(sha256(data));
    return cipher.updateSync(data);
  });
}

function withFileKeys<Result>(
  passphrase: string,
  salt: Uint8Array,
  rounds: number,
  use: (aesKey: Uint8Array, macKey: Uint8Array) => Result,
): Result {
  const keys = withSecret(passphraseBytes(passphrase), (bytes) =>
    pbkdf2Sha512Sync(bytes, salt, checkRounds(rounds), 64),
  );
  return withSecret(keys, () => use(keys.subarray(0, 32), keys.subarray(32)));
}

export function encryptKeyFileSync(json: string, passphrase: string, rounds: number): string {
  const header = newHeader(rounds);
  return withFileKeys(passphrase, header.salt, rounds, (aesKey, macKey) => {
    const ciphertext = withSecret(encodeUtf8(json), (plaintext) => aesCtrSync(aesKey, header.iv, plaintext));
    const [covered, armour] = [concatBytes([writeHeader(header), ciphertext]), new ArmourWriter()];
    return armour.write(covered) + armour.write(hmacSha256(macKey, covered)) + armour.end();
  });
}

export function decryptKeyFileSync(file: string, passphrase: string): string {
  const armour = new ArmourReader();
  const bytes = armour.read(file);
  armour.end();
  if (bytes.length < HEADER_LENGTH + MAC_LENGTH) throw tooShort();
  const { salt, iv, rounds } = readHeader(bytes);
  const covered = bytes.subarray(0, -MAC_LENGTH);
  return withFileKeys(passphrase, salt, rounds, (aesKey, macKey) => {
    if (!equalBytes(hmacSha256(macKey, covered), bytes.subarray(-MAC_LENGTH))) throw badPassphrase();
    return withSecret(aesCtrSync(aesKey, iv, covered.subarray(HEADER_LENGTH)), decodeUtf8);
  });
}
