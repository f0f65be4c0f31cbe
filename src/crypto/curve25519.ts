import type { Bytes } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";
import type { Curve25519KeyPair } from "../state/keys.js";
import type { Procedure } from "./procedure.js";

/** Takes ownership of the 32 bytes. */
export function* curve25519KeyPair(privateKey: Uint8Array): Procedure<Curve25519KeyPair> {
  return { publicKey: yield (engine) => engine.x25519PublicKey(privateKey), privateKey };
}

/**
 * X25519, refusing the all-zero result: a low-order key would make the secret known to everyone.
 * @param name What their key is, for the error.
 */
export function* diffieHellman(ours: Curve25519KeyPair, theirs: Uint8Array, name: string): Procedure<Bytes> {
  try {
    return yield (engine) => engine.x25519(ours, theirs);
  } catch {
    throw new OlmError("INVALID_KEY", `${name} is a low-order point, which gives no secret`);
  }
}
