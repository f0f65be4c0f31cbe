// When to ask for a user's devices. See the specification's "Tracking the device list for a user".
import type { Transaction } from "../../../storage/transaction.js";
import type { Machine } from "../machine.js";
import { DAY_MS, hasTimeCome, inBatches, isWithin, MINUTE_MS } from "../pacing.js";
import type { Request } from "../requests.js";
import { isInDoubt, owedLists, queryRequest, REFRESH_MS, RETRY_MS } from "./query.js";
import { trustRecords, type UserRecord } from "./records.js";
import { getMembers, getUsers, putList, putTrust, putUser, type User } from "./users.js";

const USERS_PER_QUERY = 250;
/** Anyone can send an event under an unknown key, and each query may bring megabytes. */
const DOUBT_INTERVAL_MS = MINUTE_MS;

export const isOutdated = (user: UserRecord): boolean => user.fetched !== user.changes;

/** Whether the list is current, and nothing that we have seen since contradicts it. */
export const isListSettled = (user: User): boolean => !isOutdated(user) && !isInDoubt(user.trust);

const oweList = (tx: Transaction, userId: string, notBefore?: number) =>
  owedLists.owe(tx, userId, null, [userId], notBefore);

/**
 * Notes that these users' lists may have changed, and gives those of them whom we track.
 * @param then Whether their lists are owed from now on, or wait until they are needed.
 */
export async function markOutdated(
  machine: Machine,
  tx: Transaction,
  userIds: readonly string[],
  then: "fetch" | "wait",
): Promise<string[]> {
  const tracked: string[] = [];
  for (const [userId, user] of await getUsers(machine, tx, userIds)) {
    // Also for a user who has no record yet, whose first query may be on its way.
    putList(tx, userId, { ...user, changes: user.changes + 1, queryFailedAt: undefined });
    if (!user.trust.tracked) continue;
    tracked.push(userId);
    if (then === "fetch") oweList(tx, userId);
  }
  return tracked;
}

/** Something contradicts these users' lists, so they are asked for again: at once, but at most once a minute. */
export async function doubtLists(machine: Machine, tx: Transaction, userIds: readonly string[]): Promise<void> {
  const now = tx.now();
  for (const { userId, trust, ...list } of (await getUsers(machine, tx, userIds)).values()) {
    const { doubtedAt } = trust;
    if (isInDoubt(trust)) continue;
    // A list that is outdated will be fetched anyway, and one that has just failed keeps its delay.
    if (isOutdated(list)) {
      if (!(await owedLists.get(tx, userId))) oweList(tx, userId);
      continue;
    }
    const isRecent = doubtedAt !== undefined && isWithin(now, doubtedAt, DOUBT_INTERVAL_MS);
    const time = isRecent ? Math.min(doubtedAt, now) + DOUBT_INTERVAL_MS : now;
    putTrust(tx, { ...trust, doubtedAt: time, refreshAt: time });
    oweList(tx, userId, time);
  }
}

/** A step: follows these users' lists from now on. */
export function trackUsers(machine: Machine, userIds: readonly string[]): Promise<void> {
  return machine.database.transact(async (tx) => {
    for (const user of (await getMembers(machine, tx, userIds)).values()) {
      if (user.trust.tracked) {
        // One who has left is not asked for until they are needed again.
        if (isOutdated(user) && !(await owedLists.get(tx, user.userId))) oweList(tx, user.userId);
        continue;
      }
      putUser(tx, { ...user, changes: user.changes + 1, trust: { ...user.trust, tracked: true } });
      oweList(tx, user.userId);
    }
  });
}

export async function trackedUsers({ database }: Machine): Promise<string[]> {
  const userIds: string[] = [];
  for await (const { value } of database.scan(trustRecords)) if (value.tracked) userIds.push(value.userId);
  return userIds;
}

export async function markAllOutdated(machine: Machine): Promise<void> {
  const userIds = await trackedUsers(machine);
  await machine.database.transact((tx) => markOutdated(machine, tx, userIds, "fetch"));
}

/** Whether a query for the user is owed, whose reply is worth waiting for. */
export async function isQueryPending(tx: Transaction, user: User): Promise<boolean> {
  if (!user.trust.tracked || !isOutdated(user) || user.queryFailedAt !== undefined) return false;
  return (await owedLists.get(tx, user.userId)) !== undefined;
}

const requestsFor = (machine: Machine, users: readonly User[], track: boolean): Request[] =>
  inBatches(users, USERS_PER_QUERY).map((batch) => queryRequest(machine, batch, track));

/** Those of the users whose lists are new, outdated or due a refresh, and whose servers have not just failed. */
function inNeed(tx: Transaction, users: Iterable<User>): User[] {
  const now = tx.now();
  return Array.from(users).flatMap((user) => {
    if (isWithin(now, user.queryFailedAt, RETRY_MS)) return [];
    const { refreshAt } = user.trust;
    // A list from release 0.1.0, or from another client, has no known age, so its day begins now.
    if (refreshAt === undefined && !isOutdated(user)) putTrust(tx, { ...user.trust, refreshAt: now + REFRESH_MS });
    if (refreshAt === undefined || !hasTimeCome(now, refreshAt, REFRESH_MS + DAY_MS))
      return isOutdated(user) ? user : [];
    // As a change, so that no reply to an earlier query can pass for the answer.
    const stale = { ...user, changes: user.changes + 1, trust: { ...user.trust, refreshAt: undefined } };
    putUser(tx, stale);
    return stale;
  });
}

/** The queries that bring these users' lists up to date, and track them. */
export const queriesFor = (machine: Machine, tx: Transaction, users: Iterable<User>): Request[] =>
  requestsFor(machine, inNeed(tx, users), true);

/** {@link queriesFor} as a step. With `refresh`, current lists are asked for too. */
export function queryUsers(machine: Machine, userIds: readonly string[], refresh = false): Promise<Request[]> {
  return machine.database.transact(async (tx) => {
    if (refresh) await markOutdated(machine, tx, userIds, "wait");
    return queriesFor(machine, tx, (await getUsers(machine, tx, userIds)).values());
  });
}

/** A step: the queries that are owed. */
export async function dueQueries(machine: Machine): Promise<Request[]> {
  const userIds = (await owedLists.listDue(machine)).map(({ id }) => id);
  return machine.database.transact(async (tx) => {
    const users = [...(await getUsers(machine, tx, userIds)).values()];
    const due = inNeed(tx, users);
    const asked = new Set(due.map(({ userId }) => userId));
    for (const user of users) {
      const isSettled = !asked.has(user.userId) && isListSettled(user);
      if (isSettled) owedLists.settle(tx, user.userId);
    }
    return requestsFor(machine, due, false);
  });
}
