import { readSigned, wrongSignature } from "../ed25519.js";
import { passesStrictChecks } from "../verifier/signatures.js";
import { verifyEd25519Once } from "../verify.js";
import { usesNodeCrypto } from "./run.js";
import { TimeSlice } from "./time-slice.js";
import { webEd25519Verifier } from "./web-curves.js";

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
    if (await platform.verify(publicKey, message, signature).catch(() => false)) return true;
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
