// goolm and vodozemac write states that libolm never would, and a conversion carries them from one format to the next.
// So every reader ends here. A state that libolm made comes through untouched.
import { clampExpandedKey, ed25519KeyPair } from "../crypto/ed25519.js";
import { runSync } from "../crypto/procedure.js";
import { decodeUint32, equalBytes, MAX_UINT32, withSecret } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";
import type { AccountState, OneTimeKey } from "../state/account.js";
import type { Ed25519KeyPair } from "../state/keys.js";
import { hasLostRatchetKey, type SessionState, type SkippedKey } from "../state/session.js";
import type { Warn } from "./format.js";

const corrupted = (fault: string) => new OlmError("CORRUPTED_PICKLE", `The pickle ${fault}`);

/** Takes ownership of the 64 bytes, which are the expanded key or, up to goolm 0.20, the seed and the public key. */
export function repairSigningKey(publicKey: Uint8Array, privateKey: Uint8Array, warn?: Warn): Ed25519KeyPair {
  const repaired = (fault: string) =>
    warn?.("SIGNING_KEY_REPAIRED", `The signing key was stored ${fault}, which libolm misreads; it has been repaired`);
  if (equalBytes(privateKey.subarray(32), publicKey)) {
    const keyPair = withSecret(privateKey, () => runSync(ed25519KeyPair(privateKey.slice(0, 32))));
    if (!equalBytes(keyPair.publicKey, publicKey)) throw corrupted("has a signing key whose halves do not match");
    repaired("as its seed");
    return keyPair;
  }
  const wasClamped = withSecret(privateKey.slice(), (stored) => equalBytes(clampExpandedKey(privateKey), stored));
  if (!wasClamped) repaired("unclamped");
  return { publicKey, expandedKey: privateKey, seed: undefined };
}

/** Only libolm repeats an entry, when it unpickles into one object twice. Its lists are left as they are. */
const hasRepeats = <Entry>(list: readonly Entry[], nameOf: (entry: Entry) => string): boolean =>
  new Set(list.map(nameOf)).size < list.length;

/** Puts the one-time keys newest first, the counter above every id, and each key of a kind under an id of its own. */
export function repairAccount(account: AccountState, warn: Warn): AccountState {
  const { oneTimeKeys, fallbackKeys } = account;
  let lastKeyId = [...oneTimeKeys, ...fallbackKeys].reduce((last, key) => Math.max(last, key.id), account.lastKeyId);

  // Given libolm's counter, older goolm and vodozemac use the last id again. The server knows the published key by it.
  const renumber = (keys: readonly OneTimeKey[]): OneTimeKey[] => {
    const owners = new Map<number, OneTimeKey>();
    for (const key of keys) if (key.published || !owners.get(key.id)?.published) owners.set(key.id, key);
    return keys.map((key) => {
      const owner = owners.get(key.id) ?? key;
      if (owner === key || equalBytes(owner.keyPair.publicKey, key.keyPair.publicKey)) return key;
      if (lastKeyId === MAX_UINT32) throw corrupted("has two keys under one id, and no id left");
      lastKeyId++;
      warn("KEY_ID_REPLACED", `Two keys had id ${key.id}; one of them now has id ${lastKeyId}`);
      return { ...key, id: lastKeyId };
    });
  };
  const keys = renumber(oneTimeKeys);
  const isOutOfOrder = keys.some((key, i) => key.id < (keys[i + 1]?.id ?? 0));
  if (isOutOfOrder && !hasRepeats(keys, (key) => String(key.id))) keys.sort((a, b) => b.id - a.id);
  return { ...account, oneTimeKeys: keys, fallbackKeys: renumber(fallbackKeys), lastKeyId };
}

/** Within a chain, newest first means by falling index. */
function sortSkippedKeys({ receiverChains, skippedKeys }: SessionState): readonly SkippedKey[] {
  const previous = new Map<string, number>();
  const isOutOfOrder = skippedKeys.some(({ ratchetKey, index }) => {
    const chain = ratchetKey.join();
    const rises = index > (previous.get(chain) ?? index);
    previous.set(chain, index);
    return rises;
  });
  if (!isOutOfOrder || hasRepeats(skippedKeys, (key) => `${key.ratchetKey.join()} ${key.index}`)) return skippedKeys;
  const ages = new Map(receiverChains.map((chain, age) => [chain.ratchetKey.join(), age]));
  return skippedKeys
    .map((key) => ({ key, age: ages.get(key.ratchetKey.join()) ?? ages.size }))
    .sort((a, b) => a.age - b.age || b.key.index - a.key.index)
    .map(({ key }) => key);
}

/**
 * Up to 0.21, goolm writes a chain or skipped key as (key, index, 32 zero bytes) in place of (ratchet key, key, index).
 * Read as the latter, the key is an index and 28 zeros.
 */
const isDisplaced = (key: Uint8Array): boolean => equalBytes(key.subarray(4), new Uint8Array(28));

/** Drops what goolm damaged beyond use, and puts the skipped keys newest first. */
export function repairSession(session: SessionState, warn: Warn): SessionState {
  const { senderChain } = session;
  const [newest] = session.receiverChains;
  const receiverChains = session.receiverChains.filter((chain) => !isDisplaced(chain.chainKey));
  const skippedKeys = session.skippedKeys.filter((key) => !isDisplaced(key.messageKey));
  const isDamaged =
    receiverChains.length < session.receiverChains.length || skippedKeys.length < session.skippedKeys.length;

  if (!senderChain) {
    if (!newest) throw corrupted("has no chain");
    if (isDisplaced(newest.chainKey)) {
      // The session hangs on this chain. Its key and index are still there, unless goolm has read and written it again.
      if (isDisplaced(newest.ratchetKey)) throw corrupted("lost its last chain in goolm 0.21 or older");
      const index = decodeUint32(newest.chainKey, 0);
      receiverChains.unshift({ ratchetKey: new Uint8Array(32), chainKey: newest.ratchetKey.slice(), index });
    }
  }
  const isWaiting = !senderChain && receiverChains.some(hasLostRatchetKey);
  if (isDamaged || isWaiting) {
    warn(
      "RATCHET_KEYS_LOST",
      "goolm 0.21 or older dropped the other side's ratchet keys: messages that arrive late cannot be read" +
        (isWaiting ? ", and the session cannot encrypt until it has decrypted their next message" : ""),
    );
  }
  const intact = { ...session, receiverChains, skippedKeys };
  return { ...intact, skippedKeys: sortSkippedKeys(intact) };
}
