// Keeping users' device lists up to date. See the specification's "Tracking the device list for a user".
import { isRecord } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import { call, type Context } from "./context.js";
import { crossSigningKeysIn, readIdentity, readListedKeys, type DeviceKeys } from "../formats/device-keys.js";
import { entriesOf, field, isId, type JsonObject } from "../formats/fields.js";
import { inBatches, isWithin, Pacer } from "./pacing.js";
import { deviceFault, ownSignaturesRecord, type KnownDevice, type UserRecord } from "./records.js";
import { refusal } from "./refusal.js";
import { isSignedBy, withSignature } from "../formats/signed-json.js";
import { getUsers, putUser } from "./users.js";

const USERS_PER_QUERY = 250;
/** Deleted ones included. It bounds what a server can make us verify and store for one user. */
const MAX_DEVICES_PER_USER = 5000;
/** A server that is down makes a query wait for its timeout, which not every message should pay. */
const RETRY_MS = 60_000;

/** The checked part of a reply to /keys/query that is about one user. */
interface Listing {
  masterKey: string | undefined;
  devices: (DeviceKeys & { signedBy: string | undefined })[];
  refused: UserRecord["refused"];
  ownSignatures?: JsonObject | undefined;
}

/** Notes that these users' lists may have changed. Returns those whose lists we have ever fetched. */
export async function markOutdated({ database }: Context, userIds: readonly string[]): Promise<string[]> {
  const tracked: string[] = [];
  const pacer = new Pacer();
  for (const batch of inBatches(userIds, USERS_PER_QUERY)) {
    const users = await database.transact(async (tx) => {
      const found = await getUsers(tx, batch);
      // Also for a user who has no record yet, whose first query may be on its way.
      for (const [userId, user] of found) {
        putUser(tx, userId, { ...user, changes: user.changes + 1, queryFailedAt: undefined });
      }
      return found;
    });
    for (const [userId, user] of users) if (user.fetched !== undefined) tracked.push(userId);
    await pacer.breathe();
  }
  return tracked;
}

export const isOutdated = (user: UserRecord): boolean => user.fetched !== user.changes;

/** The users' records, having queried the lists that are new or outdated. One whose server is down stays outdated. */
export async function currentUsers(context: Context, userIds: Iterable<string>): Promise<Map<string, UserRecord>> {
  const users = new Map<string, UserRecord>();
  const pacer = new Pacer();
  for (const batch of inBatches([...new Set(userIds)], USERS_PER_QUERY)) {
    for (const entry of await context.database.transact((tx) => getUsers(tx, batch))) users.set(...entry);
    await pacer.breathe();
  }
  const due = [...users].filter(([, user]) => isOutdated(user) && !isWithin(user.queryFailedAt, RETRY_MS));
  for (const batch of inBatches(due, USERS_PER_QUERY)) {
    for (const entry of await query(context, new Map(batch), pacer)) users.set(...entry);
  }
  return users;
}

const ask = (context: Context, userIds: Iterable<string>) =>
  call(context, "POST", "keys/query", { device_keys: Object.fromEntries(Array.from(userIds, (id) => [id, []])) });

/**
 * One odd user id, or one remote server's odd answer, can make ours refuse a query every time, which would stop the
 * sync or a room for good. So if it still answers about us, the users at fault are singled out by halving.
 */
async function query(context: Context, asked: Map<string, UserRecord>, pacer: Pacer): Promise<Map<string, UserRecord>> {
  const attempt = () => ask(context, asked.keys()).catch(() => undefined);
  const response = await attempt();
  if (response) return takeIn(context, asked, response, pacer);
  await ask(context, [context.self.userId]);
  if (asked.size === 1) return takeIn(context, asked, await attempt(), pacer);
  const users = new Map<string, UserRecord>();
  for (const half of inBatches([...asked], Math.ceil(asked.size / 2))) {
    for (const entry of await query(context, new Map(half), pacer)) users.set(...entry);
  }
  return users;
}

/** @param response Undefined if the server refused the query. */
async function takeIn(context: Context, asked: Map<string, UserRecord>, response: unknown, pacer: Pacer) {
  const listings = new Map<string, Listing>();
  for (const [userId, user] of asked) {
    if (isListed(response, userId)) listings.set(userId, await readListing(context, response, userId, user, pacer));
  }

  return context.database.transact(async (tx) => {
    const users = await getUsers(tx, asked.keys());
    for (const [userId, user] of users) {
      const fetched = asked.get(userId)?.changes ?? 0;
      const listing = listings.get(userId);
      // Another query has brought a later list, or the one that this query failed to bring.
      if (fetched < (user.fetched ?? 0) || (!listing && fetched === user.fetched)) continue;
      const next = listing ? { ...merge(user, listing), fetched } : unanswered(user, hasFailed(response, userId));
      putUser(tx, userId, next);
      users.set(userId, next);
      if (listing?.ownSignatures && listing.masterKey === next.pinnedMasterKey) {
        tx.put(tx.key(ownSignaturesRecord), listing.ownSignatures);
      }
    }
    return users;
  });
}

const hasFailed = (response: unknown, userId: string): boolean =>
  response === undefined || field(response, "failures", userId.slice(userId.indexOf(":") + 1)) !== undefined;

function isListed(response: unknown, userId: string): boolean {
  const devices = field(response, "device_keys", userId);
  return isRecord(devices) && (Object.keys(devices).length > 0 || !hasFailed(response, userId));
}

/**
 * Unless their server failed, a user who is left out has no devices, says the specification. Either way the list stays
 * outdated, in case the server has only kept quiet about a failure.
 */
function unanswered(user: UserRecord, isServerDown: boolean): UserRecord {
  const known = isServerDown ? user : { ...user, devices: user.devices.map(unlisted), refused: [] };
  return { ...known, queryFailedAt: Date.now() };
}

const unlisted = (device: KnownDevice): KnownDevice => ({ ...device, listed: false, signedBy: undefined });

async function readListing(context: Context, response: unknown, userId: string, user: UserRecord, pacer: Pacer) {
  const { masterKey, selfSigningKey } = readIdentity(response, userId);
  const listing: Listing = { masterKey, devices: [], refused: [] };
  // Devices and cross-signing keys share the ids `ed25519:...`, so verifying one could pass for verifying the other.
  const reserved = new Set([user.masterKey, user.pinnedMasterKey, ...crossSigningKeysIn(response, userId)]);
  const entries = entriesOf(field(response, "device_keys", userId)).filter(([deviceId]) => isId(deviceId));
  for (const [deviceId] of entries.slice(MAX_DEVICES_PER_USER, MAX_DEVICES_PER_USER + 1)) {
    listing.refused.push({ deviceId, code: "LIMIT_EXCEEDED" });
  }
  for (const [deviceId, value] of entries.slice(0, MAX_DEVICES_PER_USER)) {
    await pacer.breathe();
    try {
      if (reserved.has(deviceId)) throw new OlmError("BAD_RESPONSE", "The device has a cross-signing key's id");
      const keys = readListedKeys(value, { userId, deviceId });
      const isSigned = selfSigningKey !== undefined && isSignedBy(value, selfSigningKey, userId);
      listing.devices.push({ ...keys, signedBy: isSigned ? masterKey : undefined });
      if (isSigned && userId === context.self.userId && deviceId === context.self.deviceId) {
        listing.ownSignatures = ownSignatures(context, value, selfSigningKey);
      }
    } catch (error) {
      listing.refused.push({ deviceId, code: deviceFault(refusal(error).code) });
    }
  }
  return listing;
}

/** Ours and the self-signing key's, if that one holds for the keys that we attach to our messages. */
function ownSignatures({ self, signedKeys }: Context, listed: unknown, selfSigningKey: string): JsonObject | undefined {
  const keyId = `ed25519:${selfSigningKey}`;
  const signature = String(field(listed, "signatures", self.userId, keyId));
  const signed = withSignature(signedKeys, self.userId, keyId, signature);
  return isSignedBy(signed, selfSigningKey, self.userId) ? signed.signatures : undefined;
}

/** The first keys seen under a device id, and the first master key seen for a user, are the ones that count. */
function merge(user: UserRecord, listing: Listing): UserRecord {
  const devices = new Map(user.devices.map((device) => [device.deviceId, unlisted(device)]));
  const refused = [...listing.refused];
  for (const { deviceId, ed25519, curve25519, signedBy } of listing.devices) {
    const known = devices.get(deviceId);
    if (known && (known.ed25519 !== ed25519 || known.curve25519 !== curve25519)) {
      refused.push({ deviceId, code: "DEVICE_KEYS_CHANGED" });
    } else if (!known && devices.size >= MAX_DEVICES_PER_USER) {
      refused.push({ deviceId, code: "LIMIT_EXCEEDED" });
    } else {
      devices.set(deviceId, { resets: 0, ...known, deviceId, ed25519, curve25519, listed: true, signedBy });
    }
  }
  // The last one shown stays, or the server could make a change pass unnoticed by hiding it.
  const masterKey = listing.masterKey ?? user.masterKey;
  const pinnedMasterKey = user.pinnedMasterKey ?? masterKey;
  return { changes: user.changes, masterKey, pinnedMasterKey, devices: [...devices.values()], refused };
}
