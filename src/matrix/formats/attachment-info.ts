// The key, counter and hash of an attachment, as an event carries them.
import type { Random } from "../../crypto/random.js";
import { encodeBase64, encodeBase64Url, toStandardAlphabet } from "../../encoding/base64.js";
import { concatBytes, equalBytes } from "../../encoding/bytes.js";
import { OlmError } from "../../errors.js";
import { CounterMode } from "./streaming/counter-mode.js";
import { Fields, tryBase64 } from "./fields.js";
import { IV_LENGTH, isUnset } from "./symmetric.js";

/** The specification's `EncryptedFile`, less the `url` that the upload will give. It holds the key. */
export interface AttachmentInfo {
  v: "v2";
  key: { kty: "oct"; key_ops: string[]; alg: "A256CTR"; k: string; ext: true };
  iv: string;
  hashes: { sha256: string };
}

/** The caller wipes `key`. */
export function newAttachmentKey(random: Random) {
  const key = random(32);
  const iv = concatBytes([random(IV_LENGTH / 2), new Uint8Array(IV_LENGTH / 2)]);
  const k = encodeBase64Url(key);
  const infoFor = (hash: Uint8Array): AttachmentInfo => ({
    v: "v2",
    key: { kty: "oct", key_ops: ["encrypt", "decrypt"], alg: "A256CTR", k, ext: true },
    iv: encodeBase64(iv),
    hashes: { sha256: encodeBase64(hash) },
  });
  return { key, cipher: new CounterMode(key, iv), infoFor };
}

/** The caller wipes `key`. */
export function readAttachmentInfo(info: unknown) {
  const fields = new Fields(info, "BAD_ATTACHMENT", "The attachment");
  // The first version had no name. It and v1 began their counters anywhere, and v1's wraps at 64 bits.
  const version = fields.get("v");
  if (!isUnset(version) && version !== "v1") fields.algorithm("v2", "v");
  fields.algorithm("oct", "key", "kty");
  fields.algorithm("A256CTR", "key", "alg");
  const iv = fields.bytes(IV_LENGTH, "iv");
  const expected = fields.bytes(32, "hashes", "sha256");
  const key = tryBase64(toStandardAlphabet(fields.string("key", "k")));
  if (key?.length !== 32) return fields.refuse(["key", "k"], "32 bytes in base64url");
  const checkHash = (hash: Uint8Array): void => {
    if (equalBytes(hash, expected)) return;
    throw new OlmError("BAD_ATTACHMENT", "The attachment does not match its hash: it was altered or cut short");
  };
  return { key, cipher: new CounterMode(key, iv, version === "v1" ? 64 : 128), checkHash };
}
