// The users last read. A few are always read again from the store. For a large room that costs too much, so every
// commit that writes any user also writes one stamp, and users who were read under the stamp's present version are as
// they were. Only records are kept here: who gets a key is worked out from them anew for each message.
import type { Named } from "../../../storage/seal.js";
import type { Transaction } from "../../../storage/transaction.js";
import { CachedRecord, RecordCache } from "../records/cache.js";
import { stampRecord, trustRecords, userRecords, type TrustRecord, type UserRecord } from "./records.js";
import type { User } from "./users.js";

/** Of sealed bytes: some 25,000 cross-signed devices. Parsed, they take about twice that. */
const MAX_CACHED_BYTES = 16 * 1024 * 1024;

/** From this many members on, sending goes by the stamp. It then conflicts with a change to any user, member or not. */
export const MANY_USERS = 64;

/** A user as the store had them while the stamp had this version. */
interface Snapshot {
  readonly stamp: string;
  readonly listVersion: string | undefined;
  readonly user: User;
}

export interface UserEntry {
  readonly userId: string;
  readonly list: CachedRecord<UserRecord>;
  readonly trust: CachedRecord<TrustRecord>;
  snapshot?: Snapshot;
}

export const userCache = /* @__PURE__ */ new RecordCache<UserEntry>(
  MAX_CACHED_BYTES,
  (tx, userId) => ({
    userId,
    list: new CachedRecord(tx.key(userRecords, userId)),
    trust: new CachedRecord(tx.key(trustRecords, userId)),
  }),
  ({ list, trust }) => list.size + trust.size,
);

/** By database: the version that the stamp probably has. It decides only what is loaded in the first trip. */
const expectedStamps = /* @__PURE__ */ new WeakMap<object, string | undefined>();

/** The entry of a user whose records are about to be written. */
export function entryToWrite(tx: Transaction, userId: string): UserEntry {
  if (!tx.hasWritten(tx.key(stampRecord))) tx.put(tx.key(stampRecord), null);
  expectedStamps.delete(tx.owner);
  return userCache.entry(tx, userId);
}

export function recordKeysOf(entries: readonly UserEntry[]): Named[] {
  const keys: Named[] = [];
  for (const { list, trust } of entries) keys.push(list.key, trust.key);
  return keys;
}

/**
 * The versions on which every snapshot depends: the stamp's, and that of our own list, whose master key decides who is
 * verified. Undefined if there is no stamp yet, or once this step has written a user.
 */
export function stampOf(tx: Transaction, own: UserEntry): string | undefined {
  const version = tx.versionOf(tx.key(stampRecord));
  return version && JSON.stringify([version, tx.versionOf(own.list.key)]);
}

/**
 * The users who are known to be unchanged, in the places of their entries. The records of the others are loaded.
 * @param everyWriterStamps If not, each device list is still compared with the store's.
 */
export async function loadUnlessUnchanged(
  tx: Transaction,
  own: UserEntry,
  entries: readonly UserEntry[],
  everyWriterStamps: boolean,
  alongside: readonly Named[],
): Promise<(User | undefined)[]> {
  const expected = expectedStamps.get(tx.owner);
  const unseen = entries.filter(({ snapshot }) => !snapshot || snapshot.stamp !== expected);
  const lists = everyWriterStamps ? [] : entries.map(({ list }) => list.key);
  await tx.load([tx.key(stampRecord), ...recordKeysOf([own]), ...alongside, ...lists, ...recordKeysOf(unseen)]);

  const stamp = stampOf(tx, own);
  expectedStamps.set(tx.owner, stamp);
  const users = entries.map(({ snapshot, list }) => {
    if (!snapshot || snapshot.stamp !== stamp) return undefined;
    return everyWriterStamps || snapshot.listVersion === tx.versionOf(list.key) ? snapshot.user : undefined;
  });
  await tx.load(recordKeysOf(entries.filter((_, i) => !users[i])));
  return users;
}

/** For a user who has just been read. Only a step that succeeds is known to have read them and the stamp at one instant. */
export function takeSnapshot(tx: Transaction, stamp: string, entry: UserEntry, user: User): void {
  const listVersion = tx.versionOf(entry.list.key);
  tx.afterCommit(() => (entry.snapshot = { stamp, listVersion, user }));
}
