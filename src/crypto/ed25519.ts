import { requireString } from "../encoding/arguments.js";
import { decodeBase64, encodeBase64 } from "../encoding/base64.js";
import { byteAt, type Bytes } from "../encoding/bytes.js";
import { copyData, type Data } from "../encoding/data.js";
import { OlmError } from "../errors.js";
import type { Ed25519KeyPair } from "../state/keys.js";
import { MAX_PLAINTEXT_BYTES } from "../state/limits.js";
import { sha512 } from "./hashes/sha2.js";
import { lendSecret, type Procedure } from "./procedure.js";
import { decodePublicKey } from "./public-key.js";
import { verifyEd25519Once } from "./verify.js";

/** Clamps the scalar half of an expanded key, in place (RFC 8032, 5.1.5). */
export function clampExpandedKey(expandedKey: Uint8Array): Uint8Array {
  expandedKey[0] = byteAt(expandedKey, 0) & 248;
  expandedKey[31] = (byteAt(expandedKey, 31) & 63) | 64;
  return expandedKey;
}

function* withPublicKey(key: Omit<Ed25519KeyPair, "publicKey">): Procedure<Ed25519KeyPair> {
  clampExpandedKey(key.expandedKey);
  return { publicKey: yield (engine) => engine.ed25519PublicKey(key), ...key };
}

/** Takes ownership of the 32-byte seed. */
export const ed25519KeyPair = (seed: Uint8Array): Procedure<Ed25519KeyPair> =>
  withPublicKey({ expandedKey: sha512(seed), seed });

/** Takes ownership of the 64 bytes, and clamps them. */
export const ed25519KeyPairOfExpanded = (expandedKey: Uint8Array): Procedure<Ed25519KeyPair> =>
  withPublicKey({ expandedKey, seed: undefined });

export function* signEd25519(key: Ed25519KeyPair, message: Uint8Array): Procedure<Bytes> {
  return yield (engine) => engine.ed25519Sign(key, message);
}

/** Signs a caller's {@link Data}, giving base64. */
export function* signData(key: Ed25519KeyPair, message: unknown): Procedure<string> {
  const bytes = copyData(message, "The message", MAX_PLAINTEXT_BYTES);
  return encodeBase64(yield* lendSecret(bytes, () => signEd25519(key, bytes)));
}

/** Checks a caller's key, message and signature, and gives their bytes. */
export function readSigned(ed25519Key: string, message: Data, signature: string): [Uint8Array, Uint8Array, Uint8Array] {
  const key = decodePublicKey(ed25519Key, "The Ed25519 key");
  const isShort = requireString(signature, "The signature").length <= 88;
  const bytes = isShort ? decodeBase64(signature, "The signature") : undefined;
  if (bytes?.length !== 64) {
    throw new OlmError("BAD_SIGNATURE", "The signature must be 64 bytes, as 86 characters of base64");
  }
  return [key, copyData(message, "The message", MAX_PLAINTEXT_BYTES), bytes];
}

export const wrongSignature = (): OlmError =>
  new OlmError("BAD_SIGNATURE", "The signature is not this key's signature of this message");

/**
 * Checks an Ed25519 signature strictly: S >= L, a small-order or non-canonical key and a small-order R are refused.
 * @throws {OlmError} `BAD_SIGNATURE` unless the signature is that key's on that message;
 * `INVALID_BASE64` or `INVALID_KEY` for text that is no key or signature at all.
 */
export function verifySignature(ed25519Key: string, message: Data, signature: string): void {
  if (!verifyEd25519Once(...readSigned(ed25519Key, message, signature))) throw wrongSignature();
}
