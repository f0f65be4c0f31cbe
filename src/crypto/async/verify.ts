import { readSigned, wrongSignature } from "../ed25519.js";
import { passesStrictChecks } from "../verifier/signatures.js";
import { verifyEd25519Once } from "../verify.js";
import type { TimeSlice } from "./time-slice.js";
import { usesNodeCrypto } from "./run.js";
import { webEd25519Verifier } from "./web-curves.js";

/** As `verifySignature`. Only the platform's yes is taken, and only after our strict checks. */
export async function verifySignatureAsync(
  ed25519Key: string,
  message: string,
  signature: string,
  slice: TimeSlice,
): Promise<void> {
  const signed = readSigned(ed25519Key, message, signature);
  const platform = usesNodeCrypto() ? undefined : await webEd25519Verifier();
  if (platform && passesStrictChecks(signed[0], signed[2]) && (await platform.verify(...signed).catch(() => false)))
    return;
  if (!(await slice.run(() => verifyEd25519Once(...signed)))) throw wrongSignature();
}
