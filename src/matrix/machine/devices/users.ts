// Reading and writing what is known of users and their devices, as parts of a step.
import { TimeSlice } from "../../../crypto/async/time-slice.js";
import type { Named } from "../../../storage/seal.js";
import type { Transaction } from "../../../storage/transaction.js";
import { addressKey, type DeviceAddress, type DeviceKeys } from "../../formats/device-keys.js";
import type { Machine } from "../machine.js";
import { verificationOf, type Verification } from "../trust/status.js";
import { publishedRecords, type DeviceMarks, type KnownDevice, type PublishedKeys } from "./records.js";
import type { TrustRecord, UserRecord } from "./records.js";
import { entryToWrite, loadUnlessUnchanged, MANY_USERS, recordKeysOf, stampOf } from "./user-cache.js";
import { takeSnapshot, userCache, type UserEntry } from "./user-cache.js";

export interface StoredUser extends UserRecord {
  readonly trust: TrustRecord;
}

export interface User extends StoredUser {
  readonly userId: string;
  /** Worked out at each reading, since it depends on our own identity too. */
  readonly verification: Verification;
}

/** A device that something is sent to. */
export type Target = DeviceKeys & KnownDevice;

const USERS_BETWEEN_YIELDS = 64;

const NEW_USER: UserRecord = { changes: 0, devices: [], refused: [] };

/** Release 0.1.0 kept no such record, and followed every list that it had fetched. */
const newTrust = (userId: string, { fetched }: UserRecord): TrustRecord => ({
  userId,
  tracked: fetched !== undefined,
  signers: [],
  withdrawn: [],
  wasVerified: false,
  trustedSigners: [],
  marks: [],
});

type Self = { readonly self: Pick<DeviceAddress, "userId"> };

/** @param own Our own user, unless that is who is read. */
function readUser(tx: Transaction, entry: UserEntry, own?: StoredUser): User {
  const { userId } = entry;
  const record = entry.list.peek(tx) ?? NEW_USER;
  const trust = entry.trust.peek(tx) ?? newTrust(userId, record);
  userCache.keep(tx, userId, entry);
  const { changes, fetched, queryFailedAt, masterKey, pinnedMasterKey, devices, refused } = record;
  const verification = verificationOf({ masterKey, trust }, own ?? { masterKey, trust });
  return { userId, changes, fetched, queryFailedAt, masterKey, pinnedMasterKey, devices, refused, trust, verification };
}

const entriesFor = (tx: Transaction, userIds: Iterable<string>): UserEntry[] =>
  Array.from(new Set(userIds), (userId) => userCache.entry(tx, userId));

/**
 * These users, each once. A user never heard of is given empty.
 * @param alongside Records to load in the same trip. A step that makes several trips and no commit reads everything twice.
 */
export async function getUsers(
  { self }: Self,
  tx: Transaction,
  userIds: Iterable<string>,
  alongside: readonly Named[] = [],
): Promise<Map<string, User>> {
  const [users, entries] = [new Map<string, User>(), entriesFor(tx, userIds)];
  if (entries.length === 0) return users;
  const ownEntry = userCache.entry(tx, self.userId);
  await tx.load([...recordKeysOf([ownEntry, ...entries]), ...alongside]);
  const [own, slice] = [readUser(tx, ownEntry), new TimeSlice()];
  for (const entry of entries) {
    if (users.set(entry.userId, readUser(tx, entry, own)).size % USERS_BETWEEN_YIELDS === 0) await slice.yieldIfOver();
  }
  return users;
}

/** As {@link getUsers}, for the steps that each message takes. In a large room it reads only what may have changed. */
export async function getMembers(
  machine: Machine,
  tx: Transaction,
  userIds: readonly string[],
  alongside: readonly Named[] = [],
): Promise<Map<string, User>> {
  if (userIds.length < MANY_USERS) return getUsers(machine, tx, userIds, alongside);
  const [ownEntry, entries] = [userCache.entry(tx, machine.self.userId), entriesFor(tx, userIds)];
  const unchanged = await loadUnlessUnchanged(
    tx,
    ownEntry,
    entries,
    machine.policy.everyWriterStamps === true,
    alongside,
  );
  const [own, stamp] = [readUser(tx, ownEntry), stampOf(tx, ownEntry)];
  const [users, slice] = [new Map<string, User>(), new TimeSlice()];
  for (const [i, entry] of entries.entries()) {
    const user = unchanged[i] ?? readUser(tx, entry, own);
    users.set(entry.userId, user);
    if (unchanged[i]) continue;
    if (stamp) takeSnapshot(tx, stamp, entry, user);
    if (users.size % USERS_BETWEEN_YIELDS === 0) await slice.yieldIfOver();
  }
  return users;
}

export async function getUser({ self }: Self, tx: Transaction, userId: string): Promise<User> {
  const [ownEntry, entry] = [userCache.entry(tx, self.userId), userCache.entry(tx, userId)];
  await tx.load(recordKeysOf([ownEntry, entry]));
  const own = readUser(tx, ownEntry);
  return userId === self.userId ? own : readUser(tx, entry, own);
}

/** The user's devices as they were last seen. Fit only to guess what to load. */
export const guessDevices = (tx: Transaction, userId: string): readonly KnownDevice[] =>
  userCache.entry(tx, userId).list.guess?.devices ?? [];

/** Writes the device list and the master keys. */
export function putList(tx: Transaction, userId: string, user: UserRecord): void {
  const { changes, fetched, queryFailedAt, masterKey, pinnedMasterKey, devices, refused } = user;
  const record = { changes, fetched, queryFailedAt, masterKey, pinnedMasterKey, devices, refused };
  entryToWrite(tx, userId).list.put(tx, record);
}

export function putTrust(tx: Transaction, trust: TrustRecord): void {
  entryToWrite(tx, trust.userId).trust.put(tx, trust);
}

export function putUser(tx: Transaction, user: StoredUser): void {
  putList(tx, user.trust.userId, user);
  putTrust(tx, user.trust);
}

export const getPublished = async (tx: Transaction, userId: string): Promise<PublishedKeys> =>
  (await tx.get(tx.key(publishedRecords, userId))) ?? { devices: [] };

export function putPublished(tx: Transaction, userId: string, published: PublishedKeys): void {
  tx.put(tx.key(publishedRecords, userId), published);
}

export const userIdsOf = (addresses: readonly { readonly userId: string }[]): string[] => [
  ...new Set(addresses.map(({ userId }) => userId)),
];

/** Changes those of the devices that are known, reading and writing each user's record once. */
export async function updateDevices(
  machine: Machine,
  tx: Transaction,
  addresses: readonly DeviceAddress[],
  change: (device: KnownDevice) => Partial<KnownDevice>,
): Promise<void> {
  const wanted = new Set(addresses.map(addressKey));
  for (const [userId, user] of await getUsers(machine, tx, userIdsOf(addresses))) {
    const devices = user.devices.map((device) =>
      wanted.has(addressKey({ userId, deviceId: device.deviceId })) ? { ...device, ...change(device) } : device,
    );
    putList(tx, userId, { ...user, devices });
  }
}

/** `trust` with a change to the marks of these devices. */
export function withMarks(
  trust: TrustRecord,
  deviceIds: readonly string[],
  change: Omit<DeviceMarks, "deviceId">,
): TrustRecord {
  if (deviceIds.length === 0) return trust;
  const marks = new Map(trust.marks.map((mark) => [mark.deviceId, mark]));
  for (const deviceId of deviceIds) marks.set(deviceId, { ...marks.get(deviceId), ...change, deviceId });
  return { ...trust, marks: [...marks.values()].filter((mark) => mark.trust ?? mark.dehydrated ?? mark.toldNoOlm) };
}

export const listedDevice = (user: UserRecord | undefined, deviceId: string): KnownDevice | undefined =>
  user?.devices.find((device) => device.listed && device.deviceId === deviceId);

/**
 * The device with both of these keys, a listed one if there is a choice. Neither key is enough alone: Olm proves only
 * the Curve25519 key, and any device can sign a claim to another's.
 */
export function findDevice(user: UserRecord, curve25519: string, ed25519: string | undefined): KnownDevice | undefined {
  const matching = user.devices.filter((device) => device.curve25519 === curve25519 && device.ed25519 === ed25519);
  return matching.find(({ listed }) => listed) ?? matching[0];
}
