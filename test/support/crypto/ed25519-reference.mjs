// The verdict that the verifier must give, in the plainest terms, on noble's points. Also the means to craft signatures.
import { createHash } from "node:crypto";
import { ED25519_TORSION_SUBGROUP, ed25519 } from "@noble/curves/ed25519.js";
import { bytesToNumberLE, concatBytes, equalBytes, numberToBytesLE } from "@noble/curves/utils.js";

export const { Point } = ed25519;
export const L = Point.Fn.ORDER;
export const P = Point.Fp.ORDER;
export const SMALL_ORDER = ED25519_TORSION_SUBGROUP.map((hex) => Point.fromHex(hex));

export const toBytes = (value) => numberToBytesLE(value, 32);
export const sha512 = (parts) =>
  new Uint8Array(
    createHash("sha512")
      .update(concatBytes(...parts))
      .digest(),
  );
export const challenge = (R, A, message) => bytesToNumberLE(sha512([R, A, message])) % L;

/** The same numbers for the same label, each below 2^512. */
export function seededIntegers(label) {
  let counter = 0;
  return () => bytesToNumberLE(sha512([Buffer.from(`${label} ${counter++}`)]));
}

/** The point, if the bytes are its canonical encoding and it is not of small order. */
export function strictPoint(bytes) {
  try {
    const point = Point.fromBytes(bytes, false);
    return point.isSmallOrder() ? undefined : point;
  } catch {
    return undefined;
  }
}

export function referenceVerify(publicKey, message, signature) {
  if (signature.length !== 64) return false;
  const R = signature.subarray(0, 32);
  const S = bytesToNumberLE(signature.subarray(32));
  const A = strictPoint(publicKey);
  if (!A || !strictPoint(R) || S >= L) return false;
  const expected = Point.BASE.multiplyUnsafe(S).subtract(A.multiplyUnsafe(challenge(R, publicKey, message)));
  return equalBytes(expected.toBytes(), R);
}

/** R ‖ (r + h a), whatever the bytes of the key and of R are. */
export function craft(a, A, r, R, message) {
  return { message, signature: concatBytes(R, toBytes((r + challenge(R, A, message) * a) % L)) };
}
