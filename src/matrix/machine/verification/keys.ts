// Where flows meet the store, as parts of a step: reading the keys at stake, and recording what a flow proved.
import type { Transaction } from "../../../storage/transaction.js";
import { getUser, listedDevice, type User } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { isBlocked, marksOf } from "../trust/status.js";
import { markVerified } from "../trust/verified.js";
import type { FlowKeys, VerifiedKeys } from "./types.js";

/** Nobody is there to answer on a dehydrated device. */
export const canBeVerified = (user: User, deviceId: string): boolean =>
  listedDevice(user, deviceId) !== undefined &&
  !isBlocked(user, deviceId) &&
  marksOf(user, deviceId).dehydrated !== true;

/** Whether a device has a cross-signing key's id. It is among the refused, unless it was there before the key. */
function hasAmbiguousDevice({ masterKey, trust, devices, refused }: User): boolean {
  const keys = [masterKey, trust.selfSigningKey, trust.userSigningKey];
  return [...devices.filter(({ listed }) => listed), ...refused].some(({ deviceId }) => keys.includes(deviceId));
}

/** Undefined if the device is not one that can be verified. */
export function flowKeysOf(user: User, deviceId: string, trustedMasterKey: string | undefined): FlowKeys | undefined {
  const device = listedDevice(user, deviceId);
  if (!device || !canBeVerified(user, deviceId)) return undefined;
  return {
    theirDevice: { userId: user.userId, deviceId, ed25519: device.ed25519 },
    theirMasterKey: user.masterKey,
    trustedMasterKey,
    hasAmbiguousDevice: hasAmbiguousDevice(user),
  };
}

/** If the user's keys are others by now, it writes nothing and gives false. */
export async function storeVerified(machine: Machine, tx: Transaction, verified: VerifiedKeys): Promise<boolean> {
  return !hasAmbiguousDevice(await getUser(machine, tx, verified.userId)) && markVerified(machine, tx, verified);
}
