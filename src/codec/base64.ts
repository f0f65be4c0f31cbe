// The formats are bytes, and Matrix carries them as text.
import { requireBytes } from "../encoding/arguments.js";
import { decodeBase64, encodeBase64 } from "../encoding/base64.js";
import type { Bytes } from "../encoding/bytes.js";

/** Unpadded standard base64. */
export const toBase64 = (bytes: Uint8Array): string => encodeBase64(requireBytes(bytes, "The input"));

/**
 * Reads standard base64, padded or not.
 * @throws {OlmError} `INVALID_BASE64`.
 */
export const fromBase64 = (text: string): Bytes => decodeBase64(text, "The input");
