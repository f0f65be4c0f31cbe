import { concatBytes, type Bytes } from "../../encoding/bytes.js";

export type Curve = "X25519" | "Ed25519";

/** A raw private key in the form of RFC 8410, section 7. The caller wipes it. */
export function toPkcs8(curve: Curve, privateKey: Uint8Array): Bytes {
  const algorithm = [0x30, 5, 6, 3, 0x2b, 0x65, curve === "X25519" ? 110 : 112];
  return concatBytes([Uint8Array.of(0x30, 46, 2, 1, 0, ...algorithm, 4, 34, 4, 32), privateKey]);
}
