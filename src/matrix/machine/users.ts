// What is known of each user's devices, as steps of a transaction.
import type { Transaction } from "../../storage/transaction.js";
import type { JsonObject } from "../formats/fields.js";
import { userRecords, type KnownDevice, type UserRecord } from "./records.js";
import type { Device, DeviceAddress, Trust } from "./types.js";

/** The records of these users, each once. A user never heard of gets an empty one. */
export async function getUsers(tx: Transaction, userIds: Iterable<string>): Promise<Map<string, UserRecord>> {
  const ids = [...new Set(userIds)];
  const stored = await tx.getMany(ids.map((userId) => tx.key(userRecords, userId)));
  return new Map(ids.map((userId, i) => [userId, stored[i] ?? newUser()]));
}

export const getUser = async (tx: Transaction, userId: string): Promise<UserRecord> =>
  (await tx.get(tx.key(userRecords, userId))) ?? newUser();

const newUser = (): UserRecord => ({ changes: 0, devices: [], refused: [] });

export function putUser(tx: Transaction, userId: string, user: UserRecord): void {
  tx.put(tx.key(userRecords, userId), user);
}

/** Changes those of the devices that are known, reading and writing each user's record once. */
export async function updateDevices(
  tx: Transaction,
  addresses: readonly DeviceAddress[],
  change: (device: KnownDevice) => Partial<KnownDevice>,
): Promise<void> {
  const wanted = new Set(addresses.map(addressKey));
  const users = await getUsers(tx, userIdsOf(addresses));
  for (const [userId, user] of users) {
    const devices = user.devices.map((device) =>
      wanted.has(addressKey({ userId, deviceId: device.deviceId })) ? { ...device, ...change(device) } : device,
    );
    putUser(tx, userId, { ...user, devices });
  }
}

export const addressKey = ({ userId, deviceId }: DeviceAddress): string => JSON.stringify([userId, deviceId]);

export const userIdsOf = (addresses: readonly DeviceAddress[]): string[] => addresses.map(({ userId }) => userId);

/** Builds `{ userId: { deviceId: value } }`. `fromEntries` defines properties, where assignment could set a prototype. */
export function byUserAndDevice<Item extends DeviceAddress>(
  items: readonly Item[],
  valueOf: (item: Item) => unknown,
): JsonObject {
  const users = new Map<string, Map<string, unknown>>();
  for (const item of items) {
    const devices = users.get(item.userId) ?? new Map<string, unknown>();
    users.set(item.userId, devices.set(item.deviceId, valueOf(item)));
  }
  return Object.fromEntries(Array.from(users, ([userId, devices]) => [userId, Object.fromEntries(devices)]));
}

function trustIn(device: KnownDevice, { masterKey, pinnedMasterKey }: UserRecord): Trust {
  if (masterKey === undefined) return "unsigned";
  if (masterKey !== pinnedMasterKey) return "identity-changed";
  return device.signedBy === masterKey ? "cross-signed" : "unsigned";
}

export function describeDevice(userId: string, user: UserRecord, device: KnownDevice): Device {
  const { deviceId, ed25519, curve25519 } = device;
  return { userId, deviceId, ed25519, curve25519, trust: trustIn(device, user), masterKey: user.masterKey };
}

/**
 * The listed device with both of these keys. Neither is enough alone: Olm proves only the Curve25519 key, and any
 * device can sign a claim to another's.
 */
export function findDevice(user: UserRecord, curve25519: string, ed25519: string | undefined): KnownDevice | undefined {
  return user.devices.find((device) => device.listed && device.curve25519 === curve25519 && device.ed25519 === ed25519);
}
