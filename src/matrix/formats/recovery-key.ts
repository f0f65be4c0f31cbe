// base58 of 0x8B 0x01 | key (32) | parity, in groups of four: the specification's "cryptographic key representation".
import { base58 } from "@scure/base";
import { KEY_LENGTH } from "../../crypto/public-key.js";
import { requireString } from "../../encoding/arguments.js";
import { concatBytes, equalBytes, withSecret } from "../../encoding/bytes.js";
import { OlmError } from "../../errors.js";

const PREFIX = Uint8Array.of(0x8b, 0x01);
const TEXT_LENGTH = 48;

const parityOf = (bytes: Uint8Array): number => bytes.reduce((parity, byte) => parity ^ byte, 0);

export function encodeRecoveryKey(key: Uint8Array): string {
  const bytes = concatBytes([PREFIX, key, Uint8Array.of(parityOf(PREFIX) ^ parityOf(key))]);
  return withSecret(bytes, (secret) => base58.encode(secret)).replace(/.{4}(?!$)/g, "$& ");
}

export function decodeRecoveryKey(text: unknown): Uint8Array {
  const dense = requireString(text, "The recovery key").replace(/\s/g, "");
  if (dense.length !== TEXT_LENGTH) throw refuse(`has ${dense.length} characters besides spaces, not ${TEXT_LENGTH}`);
  const stray = dense.search(/[^1-9A-HJ-NP-Za-km-z]/);
  if (stray >= 0) throw refuse(`has a wrong character in place ${stray + 1}; it never holds 0, O, I or l`);
  return withSecret(base58.decode(dense), (bytes) => {
    const isFramed = bytes.length === PREFIX.length + KEY_LENGTH + 1 && equalBytes(bytes.subarray(0, 2), PREFIX);
    if (!isFramed || parityOf(bytes) !== 0) throw refuse("fails its checksum: look for a typing mistake");
    return bytes.slice(PREFIX.length, -1);
  });
}

const refuse = (fault: string): OlmError => new OlmError("BAD_RECOVERY_KEY", `The recovery key ${fault}`);
