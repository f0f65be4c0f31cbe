// A request to /keys/query, and taking in what comes of it.
import { mapConcurrently } from "../../../crypto/async/run.js";
import { TimeSlice } from "../../../crypto/async/time-slice.js";
import { remembersVerdicts } from "../../../crypto/async/verify.js";
import { isRecord } from "../../../encoding/arguments.js";
import type { Transaction } from "../../../storage/transaction.js";
import { readDeviceKeysAsync } from "../../formats/device-keys.js";
import { entriesOf, field, Fields } from "../../formats/fields.js";
import { announce, warn } from "../changes.js";
import type { Machine } from "../machine.js";
import { OwedKind } from "../owed.js";
import { noteOwnListing } from "../own-keys/own-device.js";
import { DAY_MS, HOUR_MS, MINUTE_MS } from "../pacing.js";
import { quotaLeft, spendQuota } from "../quotas.js";
import { halvesOf, type Call, type Request } from "../requests.js";
import { withTrustedSigner } from "../trust/status.js";
import { mergeListing, storableKeys } from "./listing.js";
import { publishedRecords, type PublishedKeys, type TrustRecord } from "./records.js";
import { getPublished, getUser, getUsers, putList, putPublished, putUser, userIdsOf, type User } from "./users.js";

/** A server that is down makes a query wait for its timeout, which not every message should pay. */
export const RETRY_MS = MINUTE_MS;
/** Servers send no notice about a user with whom we share no joined room, and may lose any other. */
export const REFRESH_MS = DAY_MS;

/** Most users have fewer devices, and counting what they cost would cost more. */
const FREE_CHECKS = 10;
/** So that all their free checks fit among the verdicts that are remembered. */
const USERS_AT_ONCE = 25;

/** By user id. */
export const owedLists = /* @__PURE__ */ new OwedKind("device-list", () => null, "fetch a user's devices");

/** Whether a query is planned because of an unknown key. */
export const isInDoubt = ({ doubtedAt, refreshAt }: TrustRecord): boolean =>
  doubtedAt !== undefined && doubtedAt === refreshAt;

export const queryCall = (userIds: readonly string[]): Call => ({
  method: "POST",
  endpoint: "keys/query",
  body: { device_keys: Object.fromEntries(userIds.map((userId) => [userId, []])) },
});

/** `changes` is that of the user's record when the query is made. */
type Asked = Pick<User, "userId" | "changes">;

/** @param track Whether to follow these users' lists from now on. */
export function queryRequest(machine: Machine, users: readonly Asked[], track: boolean): Request {
  const asked = users.map(({ userId, changes }) => ({ userId, changes }));
  const userIds = asked.map(({ userId }) => userId);
  const { database } = machine;
  return {
    ...queryCall(userIds),
    kind: "keys-query",
    async succeeded(reply) {
      await database.transact((tx) => takeIn(machine, tx, asked, reply, track));
      return [];
    },
    failed: () => database.transact((tx) => owedLists.postpone(machine, tx, userIds)),
    // One odd user id, or one remote server's odd answer, can make our server refuse a query every time.
    blame: {
      isSuspect: true,
      probe: queryCall([machine.self.userId]),
      async refused() {
        if (asked.length > 1) return halvesOf(asked).map((half) => queryRequest(machine, half, track));
        await database.transact(async (tx) => {
          await takeIn(machine, tx, asked, undefined, track);
          warn(machine, tx, {
            code: "REQUEST_REFUSED",
            message: "The server refuses to list a user's devices",
            userIds,
          });
        });
        return [];
      },
    },
  };
}

/** A step, for a reply to a query that was not ours. Nobody knows how old it is, so a list that was outdated stays so. */
export function takeUnaskedReply(machine: Machine, reply: unknown): Promise<void> {
  const userIds = entriesOf(field(reply, "device_keys")).map(([userId]) => userId);
  return machine.database.transact(async (tx) => {
    const users = await getUsers(machine, tx, userIds);
    const asked = Array.from(users.values(), ({ userId, fetched }) => ({ userId, changes: fetched ?? 0 }));
    await takeIn(machine, tx, asked, reply, false);
  });
}

export const hasServerFailed = (reply: unknown, userId: string): boolean =>
  reply === undefined || field(reply, "failures", userId.slice(userId.indexOf(":") + 1)) !== undefined;

function isListed(reply: unknown, userId: string): boolean {
  const devices = field(reply, "device_keys", userId);
  return isRecord(devices) && (Object.keys(devices).length > 0 || !hasServerFailed(reply, userId));
}

/** Has WebCrypto check the devices of users who are listed for the first time all at once, and not each in its turn. */
async function checkAhead(reply: unknown, userIds: readonly string[]): Promise<void> {
  if (!(await remembersVerdicts())) return;
  const devices = userIds.flatMap((userId) => entriesOf(field(reply, "device_keys", userId)).slice(0, FREE_CHECKS));
  await mapConcurrently(devices, ([, keys]) =>
    readDeviceKeysAsync(new Fields(storableKeys(keys), "BAD_RESPONSE", "The device keys")),
  );
}

/** @param reply Undefined if the server refused the query. */
async function takeIn(machine: Machine, tx: Transaction, asked: readonly Asked[], reply: unknown, track: boolean) {
  const userIds = asked.map(({ userId }) => userId);
  const users = await getUsers(machine, tx, userIds);
  const isNew = (userId: string) => users.get(userId)?.fetched === undefined;
  await tx.load(userIds.map((id) => tx.key(publishedRecords, id)));

  // Whether anyone else is verified depends on our own keys.
  const isOwn = ({ userId }: Asked) => Number(userId === machine.self.userId);
  const [changedUsers, slice] = [new Array<string>(), new TimeSlice()];
  const ordered = [...asked].sort((a, b) => isOwn(b) - isOwn(a));
  for (const [i, { userId, changes }] of ordered.entries()) {
    if (i % USERS_AT_ONCE === 0) await checkAhead(reply, userIdsOf(ordered.slice(i, i + USERS_AT_ONCE)).filter(isNew));
    const before = await getUser(machine, tx, userId);
    const listed = isListed(reply, userId);
    // Another query has brought a later list, or the one that this query failed to bring.
    if (changes < (before.fetched ?? 0) || (!listed && changes === before.fetched)) continue;
    const changed = listed
      ? await takeListing(machine, tx, reply, { ...before, fetched: changes }, { track, slice })
      : { devices: await takeSilence(machine, tx, before, hasServerFailed(reply, userId)), signatures: false };
    if (changed.devices) changedUsers.push(userId);
    const after = await getUser(machine, tx, userId);
    if (changed.signatures || identityText(before) !== identityText(after))
      announce(machine, tx, { type: "identity", userId });
    if (listed) for (const subject of machine.subjects) await subject.onUserFetched?.(machine, tx, before, after);
  }
  if (changedUsers.length > 0) announce(machine, tx, { type: "devices", userIds: changedUsers });
}

const identityText = ({ masterKey, trust, verification }: User): string =>
  JSON.stringify([masterKey, trust.selfSigningKey, trust.userSigningKey, verification]);

const signersText = ({ master }: PublishedKeys): string =>
  JSON.stringify(
    entriesOf(master?.signatures)
      .flatMap(([, byKey]) => entriesOf(byKey).map(([keyId]) => keyId))
      .sort(),
  );

const devicesText = ({ devices }: User, published: PublishedKeys): string =>
  JSON.stringify([
    devices.flatMap(({ listed, deviceId, signedBy }) => (listed ? [deviceId, signedBy] : [])),
    // Their order depends on which of them were known before.
    published.devices.map(({ keys, displayName }) => JSON.stringify([keys, displayName])).sort(),
  ]);

/** Says whether the user's devices changed, and whether the signatures on their master key did. */
async function takeListing(
  machine: Machine,
  tx: Transaction,
  reply: unknown,
  before: User,
  { track, slice }: { track: boolean; slice: TimeSlice },
): Promise<{ devices: boolean; signatures: boolean }> {
  const { userId } = before;
  const [now, known] = [tx.now(), await getPublished(tx, userId)];
  const isLong = entriesOf(field(reply, "device_keys", userId)).length + known.devices.length > FREE_CHECKS;
  const checksLeft = FREE_CHECKS + (isLong ? await quotaLeft(tx, userId, "deviceChecks") : 0);
  const merged = await mergeListing(reply, before, known, { ourUserId: machine.self.userId, now, checksLeft, slice });
  await spendQuota(tx, userId, "deviceChecks", Math.max(0, merged.checks - FREE_CHECKS));

  const { user, published, isCutShort } = merged;
  // A doubt that arose after the query was made still stands.
  const retryAt = isInDoubt(user.trust) ? user.trust.refreshAt : isCutShort ? now + HOUR_MS : undefined;
  const trust = { ...user.trust, tracked: user.trust.tracked || track, refreshAt: retryAt ?? now + REFRESH_MS };
  putUser(tx, withTrustedSigner({ ...user, queryFailedAt: undefined, trust }));
  const isFirst = known.devices.length === 0 && published.devices.length > 0;
  if (isFirst || JSON.stringify(published) !== JSON.stringify(known)) putPublished(tx, userId, published);

  if (user.fetched !== user.changes && trust.tracked) owedLists.owe(tx, userId, null, [userId]);
  else if (retryAt !== undefined) owedLists.owe(tx, userId, null, [userId], retryAt);
  else owedLists.settle(tx, userId);

  const after = await getUser(machine, tx, userId);
  // Verifying a user says more than pinning them.
  if (after.verification === "verified") putList(tx, userId, { ...after, pinnedMasterKey: after.masterKey });
  if (userId === machine.self.userId) await noteOwnListing(machine, tx, after, published);
  return {
    devices: isFirst || devicesText(before, known) !== devicesText(user, published),
    signatures: signersText(known) !== signersText(published),
  };
}

/**
 * Unless their server failed, a user who is left out has no devices, says the specification. Either way the list stays
 * outdated, in case the server has only kept quiet about a failure.
 */
async function takeSilence(machine: Machine, tx: Transaction, user: User, isServerDown: boolean): Promise<boolean> {
  const { userId } = user;
  const emptied = { devices: user.devices.map((device) => ({ ...device, listed: false })), refused: [] };
  putList(tx, userId, { ...user, ...(!isServerDown && emptied), queryFailedAt: tx.now() });
  await owedLists.postpone(machine, tx, [userId], RETRY_MS);
  return !isServerDown && user.devices.some(({ listed }) => listed);
}
