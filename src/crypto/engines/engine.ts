import type { Bytes } from "../../encoding/bytes.js";
import { OlmError } from "../../errors.js";
import type { Curve25519KeyPair, Ed25519KeyPair } from "../../state/keys.js";

/** The operations whose time in JavaScript may depend on a secret. `Output` is bytes, or a promise of them. */
export interface SecretOperations<Output> {
  /** AES-256-CBC with PKCS#7 padding. */
  aesCbcEncrypt(key: Uint8Array, iv: Uint8Array, plaintext: Uint8Array): Output;
  /** Throws `badPadding` unless the ciphertext is whole blocks that end in valid padding. */
  aesCbcDecrypt(key: Uint8Array, iv: Uint8Array, ciphertext: Uint8Array): Output;
  x25519PublicKey(privateKey: Uint8Array): Output;
  /** Throws where the result would be all zeros. */
  x25519(ours: Curve25519KeyPair, theirs: Uint8Array): Output;
  ed25519PublicKey(key: Omit<Ed25519KeyPair, "publicKey">): Output;
  ed25519Sign(key: Ed25519KeyPair, message: Uint8Array): Output;
}

/**
 * The primitives that a platform may have faster than noble. Every engine gives the same bytes and the same refusals,
 * leaves its arguments alone, and returns plain arrays that the caller may keep or wipe. Sizes are checked before here.
 */
export interface Engine extends SecretOperations<Bytes> {
  readonly name: "portable" | "node";
  sha256(data: Uint8Array): Bytes;
  sha512(parts: readonly Uint8Array[]): Uint8Array;
  hmacSha256(key: Uint8Array, data: Uint8Array): Bytes;
  hkdfSha256(secret: Uint8Array, salt: Uint8Array | undefined, info: Uint8Array, length: number): Bytes;
  /** AES-256-CTR with a 128-bit counter, where the platform has it. */
  aesCtr?(key: Uint8Array, counter: Uint8Array, data: Uint8Array): Bytes;
  /** The equation without cofactor, where the platform has it. The caller makes the strict checks first. */
  ed25519Verify?(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean;
}

/** Tells a refusal of the ciphertext from a fault of the platform, which is not the message's. */
export const badPadding = (): OlmError =>
  new OlmError("BAD_MESSAGE_PADDING", "The message's ciphertext is not whole blocks with PKCS#7 padding");
