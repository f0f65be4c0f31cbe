import { invalidArgument, optionOf, requireUint32, tooLarge } from "../encoding/arguments.js";
import { base64Length } from "../encoding/base64.js";
import { MAX_UINT32 } from "../encoding/bytes.js";
import { MAX_PLAINTEXT_BYTES } from "../state/limits.js";
import type { Versioned } from "../state/version.js";
import { varintLength } from "./varint.js";
import { macLength, SIGNATURE_LENGTH, versionOf } from "./version.js";

export type MessageKind = "normal" | "pre-key" | "megolm";

export interface SizeOptions extends Versioned {
  /** The message's index, which takes 1 to 5 bytes. Default: the largest, so that the answer is safe for any index. */
  index?: number;
  /** Whether the message is measured as the base64 text that `encrypt` returns (the default), or as its bytes. */
  unit?: "base64" | "bytes";
}

const BLOCK = 16;
const bytesField = (length: number): number => 1 + varintLength(length) + length;

function lengthInBytes(kind: unknown, plaintextLength: number, options: unknown): number {
  const index = requireUint32(optionOf(options, "index") ?? MAX_UINT32, "options.index");
  // PKCS#7 always adds padding, a whole block if need be.
  const ciphertextLength = plaintextLength - (plaintextLength % BLOCK) + BLOCK;
  const common = 1 + (1 + varintLength(index)) + bytesField(ciphertextLength) + macLength(versionOf(options));
  if (kind === "megolm") return common + SIGNATURE_LENGTH;
  const normal = common + bytesField(32);
  if (kind === "normal") return normal;
  if (kind === "pre-key") return 1 + 3 * bytesField(32) + bytesField(normal);
  throw invalidArgument("The kind", '"normal", "pre-key" or "megolm"', kind);
}

/** The exact length of the message that a plaintext of this many bytes becomes at the given index. */
export function encryptedLength(kind: MessageKind, plaintextLength: number, options?: SizeOptions): number {
  if (requireUint32(plaintextLength, "The plaintext length") > MAX_PLAINTEXT_BYTES) {
    throw tooLarge("The plaintext", MAX_PLAINTEXT_BYTES);
  }
  const unit = optionOf(options, "unit") ?? "base64";
  if (unit !== "base64" && unit !== "bytes") throw invalidArgument("options.unit", '"base64" or "bytes"', unit);
  const length = lengthInBytes(kind, plaintextLength, options);
  return unit === "bytes" ? length : base64Length(length);
}

/**
 * The most plaintext bytes whose message is no longer than `budget`; undefined if not even an empty one fits.
 * @example
 * ```js
 * import assert from "node:assert/strict";
 * import { OutboundGroupSession } from "olm-ts";
 * import { decodeMegolmMessage, encryptedLength, fromBase64, maxPlaintextLength } from "olm-ts/codec";
 *
 * const session = OutboundGroupSession.create();
 * const length = maxPlaintextLength("megolm", 4096);
 * const message = session.encrypt(new Uint8Array(length));
 *
 * assert.ok(message.length <= 4096);
 * assert.equal(message.length, encryptedLength("megolm", length, { index: 0 }));
 * assert.equal(decodeMegolmMessage(fromBase64(message)).index, 0);
 * ```
 */
export function maxPlaintextLength(kind: MessageKind, budget: number, options?: SizeOptions): number | undefined {
  if (encryptedLength(kind, 0, options) > requireUint32(budget, "The budget")) return undefined;
  let fits = 0;
  let tooLong = MAX_PLAINTEXT_BYTES + 1;
  while (tooLong - fits > 1) {
    const middle = (fits + tooLong) >>> 1;
    if (encryptedLength(kind, middle, options) <= budget) fits = middle;
    else tooLong = middle;
  }
  return fits;
}
