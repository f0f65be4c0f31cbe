// base58 of 0x8B 0x01 | key (32) | parity, in groups of four: the specification's "cryptographic key representation".
import { base58 } from "@scure/base";
import { KEY_LENGTH } from "../../../crypto/public-key.js";
import { requireString } from "../../../encoding/arguments.js";
import { concatBytes, equalBytes, withSecret } from "../../../encoding/bytes.js";
import { OlmError } from "../../../errors.js";
import { withoutInvisible } from "../symmetric.js";

const PREFIX = Uint8Array.of(0x8b, 0x01);
const TEXT_LENGTH = 48;
/** Straight, curly and angled quotes, and Markdown's. */
const QUOTES = /["'`\u00ab\u00bb\u2018-\u201f\u2039\u203a]/g;
const ALPHABET = "it holds only the digits and English letters, and never 0, O, I or l";

const parityOf = (bytes: Uint8Array): number => bytes.reduce((parity, byte) => parity ^ byte, 0);

export function encodeRecoveryKey(key: Uint8Array): string {
  const bytes = concatBytes([PREFIX, key, Uint8Array.of(parityOf(PREFIX) ^ parityOf(key))]);
  return withSecret(bytes, (secret) => base58.encode(secret)).replace(/.{4}(?!$)/g, "$& ");
}

export function decodeRecoveryKey(text: unknown): Uint8Array {
  const dense = withoutInvisible(requireString(text, "The recovery key")).replace(QUOTES, "");
  const stray = dense.search(/[^1-9A-HJ-NP-Za-km-z]/);
  if (stray >= 0) throw refuse(`has ${nameOf(dense.codePointAt(stray))} in place ${stray + 1}; ${ALPHABET}`);
  if (dense.length !== TEXT_LENGTH) throw refuse(`has ${dense.length} characters besides spaces, not ${TEXT_LENGTH}`);
  return withSecret(base58.decode(dense), (bytes) => {
    const isFramed = bytes.length === PREFIX.length + KEY_LENGTH + 1 && equalBytes(bytes.subarray(0, 2), PREFIX);
    if (!isFramed || parityOf(bytes) !== 0) throw refuse("fails its checksum: look for a typing mistake");
    return bytes.slice(PREFIX.length, -1);
  });
}

/** A character outside the alphabet is no part of a key. Controls and the like are not printed, lest they act. */
function nameOf(codePoint = 0): string {
  const code = `U+${codePoint.toString(16).toUpperCase().padStart(4, "0")}`;
  const isPrintable = (codePoint > 0x20 && codePoint < 0x7f) || (codePoint > 0xa0 && codePoint < 0x2028);
  return isPrintable ? `the character "${String.fromCodePoint(codePoint)}" (${code})` : `the character ${code}`;
}

const refuse = (fault: string): OlmError => new OlmError("BAD_RECOVERY_KEY", `The recovery key ${fault}`);
