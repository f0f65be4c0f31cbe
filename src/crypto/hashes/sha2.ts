import { engine } from "#engine";
import type { Bytes } from "../../encoding/bytes.js";

export const sha256 = (data: Uint8Array): Bytes => engine.sha256(data);

export const sha512 = (data: Uint8Array): Uint8Array => engine.sha512([data]);

export const hmacSha256 = (key: Uint8Array, data: Uint8Array): Bytes => engine.hmacSha256(key, data);

/** RFC 5869. `length` is at most 8,160. */
export const hkdfSha256 = (secret: Uint8Array, salt: Uint8Array | undefined, info: Uint8Array, length: number): Bytes =>
  engine.hkdfSha256(secret, salt, info, length);
