// The plaintext of a dehydrated device (MSC3814): private keys only, with no ids, flags or public halves.
import { curve25519KeyPair } from "../crypto/curve25519.js";
import { ed25519KeyPair } from "../crypto/ed25519.js";
import type { Procedure } from "../crypto/procedure.js";
import { OlmError } from "../errors.js";
import type { AccountState, OneTimeKey } from "../state/account.js";
import { DEFAULT_LIMITS } from "../state/limits.js";
import { listOf, Reader, writeElements } from "./binary.js";

const privateKeyOf = (key: OneTimeKey): Uint8Array => key.keyPair.privateKey;

/** Reading derives a public key for each private one, so their number is bounded. */
function checkKeyCount(count: number): void {
  if (count <= DEFAULT_LIMITS.oneTimeKeys) return;
  const limit = `${DEFAULT_LIMITS.oneTimeKeys} one-time keys, not ${count}`;
  throw new OlmError("LIMIT_EXCEEDED", `A dehydrated device holds at most ${limit}`);
}

export function writeDehydrated({ identityKey, signingKey, oneTimeKeys, fallbackKeys }: AccountState): Uint8Array {
  if (!signingKey.seed) {
    throw new OlmError(
      "SEED_UNKNOWN",
      "A dehydrated device needs the Ed25519 seed, which this account lost in a libolm pickle: dehydrate a new account",
    );
  }
  if (fallbackKeys.length > 1) {
    throw new OlmError(
      "UNSUPPORTED_BY_FORMAT",
      "A dehydrated device has no room for the previous fallback key: call forgetOldFallbackKey first",
    );
  }
  checkKeyCount(oneTimeKeys.length);
  return writeElements(
    1,
    identityKey.privateKey,
    signingKey.seed,
    listOf([...oneTimeKeys].reverse(), privateKeyOf),
    fallbackKeys.length > 0,
    fallbackKeys.map(privateKeyOf),
  );
}

export function* readDehydrated(plaintext: Uint8Array): Procedure<AccountState> {
  const reader = new Reader(plaintext, "dehydrated device");
  reader.version(1);
  const identityKey = reader.bytes(32, "identity key");
  const seed = reader.bytes(32, "signing key");
  const oneTimeKeys = reader.list("one-time keys", (field) => reader.bytes(32, field));
  const fallbackKeys = reader.boolean("fallback key flag") ? [reader.bytes(32, "fallback key")] : [];
  reader.end();
  checkKeyCount(oneTimeKeys.length);

  // The ids are new, so the keys count as published and are never offered under them.
  let lastKeyId = 0;
  function* restore(privateKeys: readonly Uint8Array[]): Procedure<OneTimeKey[]> {
    const keys: OneTimeKey[] = [];
    for (const privateKey of privateKeys) {
      keys.push({ id: ++lastKeyId, idSize: 4, published: true, keyPair: yield* curve25519KeyPair(privateKey) });
    }
    return keys.reverse();
  }
  return {
    signingKey: yield* ed25519KeyPair(seed),
    identityKey: yield* curve25519KeyPair(identityKey),
    oneTimeKeys: yield* restore(oneTimeKeys),
    fallbackKeys: yield* restore(fallbackKeys),
    lastKeyId,
  };
}
