// An account's keys, as steps from one state to the next. Random bytes are drawn in libolm's sizes and order.
import { curve25519KeyPair } from "../crypto/curve25519.js";
import { ed25519KeyPair } from "../crypto/ed25519.js";
import { lendSecret, type Procedure } from "../crypto/procedure.js";
import { KEY_LENGTH } from "../crypto/public-key.js";
import type { Random } from "../crypto/random.js";
import { encodeBase64 } from "../encoding/base64.js";
import { concatBytes, encodeUint32, equalBytes, MAX_UINT32 } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";
import type { AccountState, OneTimeKey } from "../state/account.js";
import type { Limits } from "../state/limits.js";

export const createAccount = (random: Random): Procedure<AccountState> =>
  lendSecret(random(2 * KEY_LENGTH), function* (bytes) {
    return {
      signingKey: yield* ed25519KeyPair(bytes.slice(0, KEY_LENGTH)),
      identityKey: yield* curve25519KeyPair(bytes.slice(KEY_LENGTH)),
      oneTimeKeys: [],
      fallbackKeys: [],
      lastKeyId: 0,
    };
  });

export const identityKeysOf = (account: AccountState): { curve25519: string; ed25519: string } => ({
  curve25519: encodeBase64(account.identityKey.publicKey),
  ed25519: encodeBase64(account.signingKey.publicKey),
});

export const keyIdOf = (key: OneTimeKey): string =>
  encodeBase64(concatBytes([new Uint8Array(key.idSize - 4), encodeUint32(key.id)]));

/** Key id to public key, in the order given. */
export const publicKeysById = (keys: readonly OneTimeKey[]): Record<string, string> =>
  Object.fromEntries(keys.map((key) => [keyIdOf(key), encodeBase64(key.keyPair.publicKey)]));

/** Newest first. */
function drawKeys({ lastKeyId }: AccountState, count: number, random: Random): Procedure<OneTimeKey[]> {
  // libolm's counter wraps, but a server refuses a new key under an old id.
  if (count > MAX_UINT32 - lastKeyId) throw new OlmError("LIMIT_EXCEEDED", "The account has run out of key ids");
  return lendSecret(random(count * KEY_LENGTH), function* (bytes) {
    const keys: OneTimeKey[] = [];
    for (let i = 0; i < count; i++) {
      const keyPair = yield* curve25519KeyPair(bytes.slice(i * KEY_LENGTH, (i + 1) * KEY_LENGTH));
      keys.push({ id: lastKeyId + i + 1, idSize: 4, published: false, keyPair });
    }
    return keys.reverse();
  });
}

/** Past the limit, the oldest keys are evicted, published or not. */
export function* addOneTimeKeys(
  account: AccountState,
  count: number,
  random: Random,
  limits: Limits,
): Procedure<{ account: AccountState; created: OneTimeKey[]; evicted: OneTimeKey[] }> {
  const created = yield* drawKeys(account, count, random);
  const oneTimeKeys = [...created, ...account.oneTimeKeys];
  const evicted = count > 0 ? oneTimeKeys.splice(limits.oneTimeKeys) : [];
  const next: AccountState = { ...account, oneTimeKeys, lastKeyId: account.lastKeyId + count };
  return { account: next, created, evicted };
}

/** The current fallback key becomes the previous one, and the one before it is dropped. */
export function* rotateFallbackKey(account: AccountState, random: Random): Procedure<AccountState> {
  const fallbackKeys = [...(yield* drawKeys(account, 1, random)), ...account.fallbackKeys.slice(0, 1)];
  return { ...account, fallbackKeys, lastKeyId: account.lastKeyId + 1 };
}

export const forgetOldFallbackKey = (account: AccountState): AccountState => ({
  ...account,
  fallbackKeys: account.fallbackKeys.slice(0, 1),
});

/** Covers the one-time keys and the current fallback key, or those of them that `isPublished` picks. */
export function markAsPublished(
  account: AccountState,
  isPublished: (key: OneTimeKey) => boolean = () => true,
): AccountState {
  const mark = (key: OneTimeKey) => (key.published || !isPublished(key) ? key : { ...key, published: true });
  return {
    ...account,
    oneTimeKeys: account.oneTimeKeys.map(mark),
    fallbackKeys: account.fallbackKeys.map((key, age) => (age === 0 ? mark(key) : key)),
  };
}

/** The one-time or fallback key with this public half. */
export function findKey(account: AccountState, publicKey: Uint8Array): OneTimeKey {
  const matches = (key: OneTimeKey) => equalBytes(key.keyPair.publicKey, publicKey);
  const key = account.oneTimeKeys.find(matches) ?? account.fallbackKeys.find(matches);
  if (key) return key;
  throw new OlmError(
    "BAD_MESSAGE_KEY_ID",
    "The message's one-time key is not in this account: it was used already, evicted, or is another device's",
  );
}

/** Removes every copy of a one-time key: libolm lists them twice once it has unpickled twice into one object. */
export const spendEveryCopy = (account: AccountState, { keyPair }: OneTimeKey): AccountState => ({
  ...account,
  oneTimeKeys: account.oneTimeKeys.filter((key) => !equalBytes(key.keyPair.publicKey, keyPair.publicKey)),
});

/** Removes one entry of the one-time keys, as libolm does. A fallback key survives use. */
export const spendKey = (account: AccountState, spent: OneTimeKey): AccountState => ({
  ...account,
  oneTimeKeys: account.oneTimeKeys.filter((key) => key !== spent),
});
