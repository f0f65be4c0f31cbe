// Reading and writing what is known of users and their devices, as parts of a step.
import type { Transaction } from "../../../storage/transaction.js";
import { addressKey, type DeviceAddress, type DeviceKeys } from "../../formats/device-keys.js";
import type { Machine } from "../machine.js";
import { TimeSlice } from "../pacing.js";
import { verificationOf, type Verification } from "../trust/status.js";
import { publishedRecords, type DeviceMarks, type KnownDevice, type PublishedKeys } from "./records.js";
import type { TrustRecord, UserRecord } from "./records.js";
import { UserCache } from "./user-cache.js";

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

/** The first release kept no such record, and followed every list that it had fetched. */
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

/** Loads the records of these users, and of our own, in one trip to the store. Gives the function that reads one. */
async function loadUsers({ self }: Self, tx: Transaction, userIds: readonly string[]) {
  const cache = UserCache.of(tx);
  const keys: { name: string }[] = [];
  for (const userId of [self.userId, ...userIds]) {
    const { user, trust } = cache.entry(tx, userId);
    keys.push(user.key, trust.key);
  }
  await tx.load(keys);
  const stored = (userId: string) => {
    const entry = cache.entry(tx, userId);
    const record = entry.user.peek(tx) ?? NEW_USER;
    const trust = entry.trust.peek(tx) ?? newTrust(userId, record);
    cache.keep(userId, entry);
    const { changes, fetched, queryFailedAt, masterKey, pinnedMasterKey, devices, refused } = record;
    const verification: Verification = "unverified";
    return {
      userId,
      changes,
      fetched,
      queryFailedAt,
      masterKey,
      pinnedMasterKey,
      devices,
      refused,
      trust,
      verification,
    };
  };
  const own = stored(self.userId);
  return (userId: string): User => {
    const user = stored(userId);
    const verification = verificationOf(user, own);
    return verification === user.verification ? user : { ...user, verification };
  };
}

/** These users, each once. A user never heard of is given empty. */
export async function getUsers(machine: Self, tx: Transaction, userIds: Iterable<string>): Promise<Map<string, User>> {
  const [users, wanted] = [new Map<string, User>(), [...new Set(userIds)]];
  if (wanted.length === 0) return users;
  const [read, slice] = [await loadUsers(machine, tx, wanted), new TimeSlice()];
  for (const userId of wanted) {
    if (users.set(userId, read(userId)).size % USERS_BETWEEN_YIELDS === 0) await slice.yieldIfOver();
  }
  return users;
}

export const getUser = async (machine: Self, tx: Transaction, userId: string): Promise<User> =>
  (await loadUsers(machine, tx, [userId]))(userId);

/** Writes the device list and the master keys. */
export function putList(tx: Transaction, userId: string, user: UserRecord): void {
  const { changes, fetched, queryFailedAt, masterKey, pinnedMasterKey, devices, refused } = user;
  const record = { changes, fetched, queryFailedAt, masterKey, pinnedMasterKey, devices, refused };
  UserCache.of(tx).entry(tx, userId).user.put(tx, record);
}

export function putTrust(tx: Transaction, trust: TrustRecord): void {
  UserCache.of(tx).entry(tx, trust.userId).trust.put(tx, trust);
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
