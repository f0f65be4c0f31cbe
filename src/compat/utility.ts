import { SIGNATURE_LENGTH } from "../codec/version.js";
import { sha256 } from "../crypto/hashes/sha2.js";
import { verifyEd25519 } from "../crypto/verify.js";
import { decodeBase64, encodeBase64 } from "../encoding/base64.js";
import { OlmError } from "../errors.js";
import { MAX_MESSAGE_BYTES } from "../state/limits.js";
import { base64Text, publicKeyOf, withData } from "./binding/arguments.js";
import { libolmError, withLibolmErrors } from "./binding/errors.js";

/** libolm's `Olm.Utility`. */
export class Utility {
  free(): void {
    // It holds nothing.
  }

  sha256(input: string | Uint8Array): string {
    return withData(input, "The input", (bytes) => encodeBase64(sha256(bytes)));
  }

  /** Returns nothing, and throws `OLM.BAD_MESSAGE_MAC` for a wrong signature. */
  ed25519_verify(key: string, message: string | Uint8Array, signature: string): void {
    const publicKey = publicKeyOf(key, "The Ed25519 key");
    const text = base64Text(signature, "The signature");
    const bytes = withLibolmErrors(() => decodeBase64(text, "The signature", MAX_MESSAGE_BYTES));
    const isValid = (signed: Uint8Array) =>
      bytes.length === SIGNATURE_LENGTH && verifyEd25519(publicKey, signed, bytes);
    if (withData(message, "The message", isValid)) return;
    throw libolmError("BAD_MESSAGE_MAC", new OlmError("BAD_SIGNATURE", "This key did not sign this message"));
  }
}
