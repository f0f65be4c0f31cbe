import { encodeBase64 } from "../../encoding/base64.js";
import { concatBytes, withSecret } from "../../encoding/bytes.js";
import { readSigned, wrongSignature } from "../ed25519.js";
import { sha256 } from "../hashes/sha2.js";
import { passesStrictChecks } from "../verifier/signatures.js";
import { verifyEd25519Once } from "../verify.js";
import { usesNodeCrypto } from "./run.js";
import { TimeSlice } from "./time-slice.js";
import { webEd25519Verifier } from "./web-curves.js";

/** Hashes of what WebCrypto last accepted, so that a batch can be checked all at once before each item's turn comes. */
const accepted = /* @__PURE__ */ new Set<string>();
const MAX_ACCEPTED = 256;

/** Whether it pays to check signatures ahead. */
export const remembersVerdicts = async (): Promise<boolean> => !usesNodeCrypto() && !!(await webEd25519Verifier());

/** The verdict of {@link verifyEd25519Once}. Only WebCrypto's yes is taken, and only after our strict checks. */
export async function verifyEd25519Async(
  publicKey: Uint8Array,
  message: Uint8Array,
  signature: Uint8Array,
  slice = new TimeSlice(),
): Promise<boolean> {
  if (usesNodeCrypto()) return verifyEd25519Once(publicKey, message, signature);
  const platform = await webEd25519Verifier();
  if (platform && passesStrictChecks(publicKey, signature)) {
    // The key and the signature have fixed lengths, so no two inputs share a name.
    const name = encodeBase64(withSecret(concatBytes([publicKey, signature, message]), sha256));
    if (accepted.has(name) || (await platform.verify(publicKey, message, signature).catch(() => false))) {
      accepted.add(name);
      for (const oldest of accepted)
        if (accepted.size > MAX_ACCEPTED) accepted.delete(oldest);
        else break;
      return true;
    }
  }
  return slice.run(() => verifyEd25519Once(publicKey, message, signature));
}

/** As `verifySignature`. */
export async function verifySignatureAsync(
  ed25519Key: string,
  message: string,
  signature: string,
  slice?: TimeSlice,
): Promise<void> {
  if (!(await verifyEd25519Async(...readSigned(ed25519Key, message, signature), slice))) throw wrongSignature();
}
