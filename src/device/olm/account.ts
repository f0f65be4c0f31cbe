// The account's one-time and fallback keys, as steps of a transaction.
import { runAsync } from "../../crypto/async/run.js";
import { invalidArgument, isRecord, requireUint32 } from "../../encoding/arguments.js";
import { encodeBase64 } from "../../encoding/base64.js";
import { MAX_UINT32 } from "../../encoding/bytes.js";
import { OlmError } from "../../errors.js";
import * as keys from "../../olm/account-keys.js";
import { accountSecrets, wipeAccount, type AccountState, type OneTimeKey } from "../../state/account.js";
import { ed25519Secrets } from "../../state/keys.js";
import { DEFAULT_LIMITS } from "../../state/limits.js";
import { wipeExcept } from "../../state/vault.js";
import { canonicalKey } from "../ids.js";
import { accountRecord, migrationRecord, type AccountRecord } from "./records.js";
import { damaged } from "../../storage/seal.js";
import type { Identity } from "../open-device.js";
import type { Transaction } from "../../storage/transaction.js";

const HOUR_MS = 60 * 60 * 1000;

/** How long after a fallback key is published the one before it may still be named by a message in flight. */
const FALLBACK_GRACE_MS = HOUR_MS;
const FALLBACK_LIFETIME_MS = 7 * 24 * HOUR_MS;

/** Key id to public key, shaped as matrix-js-sdk has them. */
export interface PublicKeys {
  curve25519: Record<string, string>;
}

/** Both map key id to public key. */
export interface GeneratedKeys {
  created: Record<string, string>;
  evicted: Record<string, string>;
}

/** Lends the stored account to `use`, and wipes it afterwards. */
export async function withAccount<Result>(
  tx: Transaction,
  use: (account: AccountRecord) => Result | Promise<Result>,
): Promise<Result> {
  const key = tx.key(accountRecord);
  const account = await tx.get(key);
  if (!account) throw damaged(key.name);
  try {
    return await use(account);
  } finally {
    wipeAccount(account.state);
  }
}

/** Stores an account. A published fallback key whose time is not given counts as published now. */
export function putAccount(tx: Transaction, state: AccountState, publishedAt?: number): void {
  const fallbackPublishedAt = state.fallbackKeys[0]?.published ? (publishedAt ?? tx.now()) : undefined;
  tx.put(tx.key(accountRecord), { state, fallbackPublishedAt });
}

/** Creates the account in an empty store, and only there: a new identity must never stand in for a lost one. */
export async function loadOrCreateIdentity(tx: Transaction): Promise<Identity> {
  const [key, migration] = [tx.key(accountRecord), tx.key(migrationRecord)];
  await tx.load([key, migration]);
  if (tx.peek(migration) !== undefined) {
    throw new OlmError("INVALID_STATE", "A migration into this store has not finished: run it again");
  }
  if (tx.isStoreEmpty) {
    const created = await runAsync(keys.createAccount(tx.random));
    putAccount(tx, created);
    wipeAccount(created);
  }
  const account = tx.peek(key);
  if (!account) throw damaged(key.name);
  const { signingKey, identityKey } = account.state;
  wipeExcept(accountSecrets(account.state), [...ed25519Secrets(signingKey), identityKey.privateKey]);
  return { signingKey, identityKey };
}

/**
 * Zero until it is published. A clock that lags must not cut the grace short, but a time more than a lifetime ahead
 * counts as old, or one wrong reading would stop rotation for good.
 */
function fallbackAge({ fallbackPublishedAt }: AccountRecord, now: number): number {
  const age = fallbackPublishedAt === undefined ? 0 : now - fallbackPublishedAt;
  return age < -FALLBACK_LIFETIME_MS ? FALLBACK_LIFETIME_MS : Math.max(age, 0);
}

type KeyChange = (state: AccountState, fallbackAge: number) => AccountState | Promise<AccountState>;

function changeKeys(tx: Transaction, change: KeyChange): Promise<void> {
  return withAccount(tx, async (account) => {
    const next = await change(account.state, fallbackAge(account, tx.now()));
    if (next !== account.state) putAccount(tx, next, account.fallbackPublishedAt);
    wipeAccount(next);
  });
}

const withoutExpiredFallback = (state: AccountState, age: number): AccountState =>
  state.fallbackKeys.length > 1 && age >= FALLBACK_GRACE_MS ? keys.forgetOldFallbackKey(state) : state;

/**
 * Changes the keys, first forgetting a previous fallback key whose grace has run out. Opening and receiving never do
 * that: a device that was offline has yet to read the messages that were in flight.
 */
const updateKeys = (tx: Transaction, change: KeyChange): Promise<void> =>
  changeKeys(tx, (state, age) => change(withoutExpiredFallback(state, age), age));

export async function generateOneTimeKeys(tx: Transaction, count: number): Promise<GeneratedKeys> {
  if (requireUint32(count, "The count") > DEFAULT_LIMITS.oneTimeKeys) {
    throw new OlmError("LIMIT_EXCEEDED", `A device stores ${DEFAULT_LIMITS.oneTimeKeys} one-time keys, not ${count}`);
  }
  let generated: GeneratedKeys = { created: {}, evicted: {} };
  await updateKeys(tx, async (state) => {
    if (count === 0) return state;
    const { account, created, evicted } = await runAsync(keys.addOneTimeKeys(state, count, tx.random, DEFAULT_LIMITS));
    generated = { created: keys.publicKeysById(created), evicted: keys.publicKeysById(evicted) };
    return account;
  });
  return generated;
}

const unpublished = (list: readonly OneTimeKey[]): PublicKeys => ({
  curve25519: keys.publicKeysById(list.filter((key) => !key.published)),
});

export const getOneTimeKeys = (tx: Transaction): Promise<PublicKeys> =>
  withAccount(tx, ({ state }) => unpublished(state.oneTimeKeys));

export const getFallbackKey = (tx: Transaction): Promise<PublicKeys> =>
  withAccount(tx, ({ state }) => unpublished(state.fallbackKeys.slice(0, 1)));

/** Checks a caller's list of public keys, or the object in which they were offered. */
export function publicKeysIn(publicKeys: unknown): string[] {
  const list =
    isRecord(publicKeys) && isRecord(publicKeys.curve25519) ? Object.values(publicKeys.curve25519) : publicKeys;
  if (!Array.isArray(list)) throw invalidArgument("The published keys", "an array, or { curve25519: {...} }", list);
  return Array.from(list, (key) => canonicalKey(key, "A published key"));
}

function marking(publicKeys: readonly string[]): KeyChange {
  const published = new Set(publicKeys);
  return (state) => keys.markAsPublished(state, (key) => published.has(encodeBase64(key.keyPair.publicKey)));
}

/** `publicKeys` are unpadded. Those that the account no longer holds are passed over. */
export const markKeysAsPublished = (tx: Transaction, publicKeys: readonly string[]): Promise<void> =>
  updateKeys(tx, marking(publicKeys));

/** An unpublished key must be offered again, and a previous key that is still here is within its grace. */
const mayRotate = ({ fallbackKeys: [current, previous] }: AccountState, isOldEnough: boolean): boolean =>
  !current || (current.published && !previous && isOldEnough);

/** Makes a new fallback key, unless that could lose a message. Says whether it did. */
export async function generateFallbackKey(tx: Transaction): Promise<boolean> {
  let isDue = false;
  await updateKeys(tx, async (state) => {
    isDue = mayRotate(state, true);
    return isDue ? await runAsync(keys.rotateFallbackKey(state, tx.random)) : state;
  });
  return isDue;
}

/** Until the current key is published, the previous one is what the server hands out. */
export const forgetOldFallbackKey = (tx: Transaction): Promise<void> =>
  updateKeys(tx, (state) => (state.fallbackKeys[0]?.published ? keys.forgetOldFallbackKey(state) : state));

// The steps below are for a caller who sees the syncs, and so knows better than the clock when the previous fallback key
// can go. Only the first of them ever forgets it.

export const retireOldFallbackKey = (tx: Transaction): Promise<void> => changeKeys(tx, withoutExpiredFallback);

export const confirmPublished = (tx: Transaction, publicKeys: readonly string[]): Promise<void> =>
  changeKeys(tx, marking(publicKeys));

/**
 * Makes one-time keys until `wanted` are unpublished. Given news of the fallback key, it makes one if there is none, or
 * the current one is used or a week old. Gives how many keys of both kinds are then unpublished, and how many went.
 */
export async function replenishKeys(tx: Transaction, wanted: number, fallback: "used" | "not-used" | undefined) {
  const counts = { unpublished: 0, evicted: 0 };
  const waiting = (list: readonly OneTimeKey[]) => list.filter((key) => !key.published).length;
  await changeKeys(tx, async (state, age) => {
    const missing = wanted - waiting(state.oneTimeKeys);
    const added =
      missing > 0 ? await runAsync(keys.addOneTimeKeys(state, missing, tx.random, DEFAULT_LIMITS)) : undefined;
    let next = added?.account ?? state;
    if (fallback && mayRotate(next, fallback === "used" || age >= FALLBACK_LIFETIME_MS)) {
      next = await runAsync(keys.rotateFallbackKey(next, tx.random));
    }
    counts.unpublished = waiting([...next.oneTimeKeys, ...next.fallbackKeys.slice(0, 1)]);
    counts.evicted = added?.evicted.length ?? 0;
    return next;
  });
  return counts;
}

/** For a server that has lost the current fallback key, or holds another. */
export const offerFallbackKeyAgain = (tx: Transaction): Promise<void> =>
  changeKeys(tx, (state) => ({
    ...state,
    fallbackKeys: state.fallbackKeys.map((key, age) => (age === 0 ? { ...key, published: false } : key)),
  }));

/** Leaves out the next `count` key ids, or half of those that remain. */
export const skipKeyIds = (tx: Transaction, count: number): Promise<void> =>
  changeKeys(tx, (state) => ({
    ...state,
    lastKeyId: state.lastKeyId + Math.min(count, Math.floor((MAX_UINT32 - state.lastKeyId) / 2)),
  }));
