import { blake3 } from "@noble/hashes/blake3.js";
import { withSecret } from "../../encoding/bytes.js";

/** Keyed BLAKE3 of `data`, under the key that BLAKE3 derives from `material` for `context`. */
export const blake3Mac = (material: Uint8Array, context: Uint8Array, data: Uint8Array): Uint8Array =>
  withSecret(blake3(material, { context }), (key) => blake3(data, { key }));
