import type { TimeSlice } from "../../crypto/async/time-slice.js";
import { verifySignatureAsync } from "../../crypto/async/verify.js";
import { verifySignature } from "../../crypto/ed25519.js";
import { isRecord } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import { canonicalJson } from "./canonical-json.js";
import { entriesOf, field, type JsonObject } from "./fields.js";

/** Anything that signs with Ed25519: an `OlmDevice`, an `Account` or a `PkSigning`. */
export interface Signer {
  sign(message: string): string | Promise<string>;
}

/** The text that a signature covers. */
function signedText(object: unknown): string {
  if (!isRecord(object)) throw new OlmError("BAD_JSON", "Only a JSON object can be signed");
  return canonicalJson({ ...object, signatures: undefined, unsigned: undefined });
}

function textAndSignature(object: unknown, userId: string, keyId: string): [text: string, signature: string] {
  const text = signedText(object);
  const signature = field(object, "signatures", userId, keyId);
  if (typeof signature !== "string") throw new OlmError("BAD_SIGNATURE", "The object has no signature by that key");
  return [text, signature];
}

export function withSignature<T extends object>(object: T, userId: string, keyId: string, signature: string) {
  const all = field(object, "signatures");
  const own = Object.fromEntries([...entriesOf(field(all, userId)), [keyId, signature]]);
  const signatures: JsonObject = Object.fromEntries([...entriesOf(all), [userId, own]]);
  return { ...object, signatures };
}

/**
 * Returns a copy of `object` with a signature added under `signatures[userId][keyId]`. Other signatures stay.
 * @param keyId With its algorithm, as in `ed25519:DEVICEID`.
 * @throws {OlmError} `BAD_JSON` if the object has no canonical form.
 * @see [Signing JSON](https://spec.matrix.org/latest/appendices/#signing-json).
 */
export async function signJson<T extends object>(
  object: T,
  signer: Signer,
  userId: string,
  keyId: string,
): Promise<T & { signatures: JsonObject }> {
  return withSignature(object, userId, keyId, await signer.sign(signedText(object)));
}

/**
 * Returns if `signatures[userId][keyId]` is `ed25519Key`'s signature of the object. `unsigned` is not covered.
 * @throws {OlmError} `BAD_SIGNATURE` if it is missing or wrong, `BAD_JSON` if the object has no canonical form.
 */
export function verifyJson(object: unknown, ed25519Key: string, userId: string, keyId: string): void {
  verifySignature(ed25519Key, ...textAndSignature(object, userId, keyId));
}

/** {@link verifyJson}, on WebCrypto where there is one. */
export const verifyJsonAsync = async (
  object: unknown,
  ed25519Key: string,
  userId: string,
  keyId: string,
  slice?: TimeSlice,
): Promise<void> => verifySignatureAsync(ed25519Key, ...textAndSignature(object, userId, keyId), slice);

/** Whether a cross-signing key signed the object. Such a key is its own id. */
export function isSignedBy(object: unknown, crossSigningKey: string, userId: string): boolean {
  try {
    verifyJson(object, crossSigningKey, userId, `ed25519:${crossSigningKey}`);
    return true;
  } catch {
    return false;
  }
}

/** {@link isSignedBy}, on WebCrypto where there is one. */
export const isSignedByAsync = (object: unknown, crossSigningKey: string, userId: string): Promise<boolean> =>
  verifyJsonAsync(object, crossSigningKey, userId, `ed25519:${crossSigningKey}`).then(
    () => true,
    () => false,
  );
