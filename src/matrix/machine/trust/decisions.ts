// What our user decides about users and devices, as parts of a step.
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import type { DeviceAddress } from "../../formats/device-keys.js";
import { announce } from "../changes.js";
import type { LocalTrust } from "../devices/records.js";
import { getUser, putList, putTrust, putUser, withMarks } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { withTrustedSigner } from "./status.js";

export async function pinMasterKey(machine: Machine, tx: Transaction, userId: string, masterKey: string) {
  const user = await getUser(machine, tx, userId);
  if (user.pinnedMasterKey === masterKey) return;
  // If the key came from elsewhere than our list, the list may be stale, and would stop all sending until its refresh.
  const isContradicted = user.fetched !== undefined && user.masterKey !== masterKey;
  putList(tx, userId, { ...user, pinnedMasterKey: masterKey, changes: user.changes + Number(isContradicted) });
  announce(machine, tx, { type: "identity", userId });
}

/** Marks exactly this master key as our own, whatever the server shows: we made it, hold it, or verified it. */
export async function verifyOwnIdentity(machine: Machine, tx: Transaction, masterKey: string): Promise<void> {
  const own = await getUser(machine, tx, machine.self.userId);
  if (own.trust.verifiedMasterKey === masterKey && own.pinnedMasterKey === masterKey) return;
  const trust = { ...own.trust, verifiedMasterKey: masterKey };
  putUser(tx, withTrustedSigner({ ...own, pinnedMasterKey: masterKey, trust }));
  announce(machine, tx, { type: "identity", userId: own.userId });
}

/** Forgets that the user was once verified, and pins their present master key. */
export async function withdrawVerification(machine: Machine, tx: Transaction, userId: string): Promise<void> {
  const user = await getUser(machine, tx, userId);
  const trust = { ...user.trust, wasVerified: false, withdrawn: user.trust.signers, verifiedMasterKey: undefined };
  putUser(tx, { ...user, pinnedMasterKey: user.masterKey ?? user.pinnedMasterKey, trust });
  announce(machine, tx, { type: "identity", userId });
}

/**
 * A device id never changes its keys here, so the mark cannot pass to other keys.
 * @throws {OlmError} `UNKNOWN_DEVICE`, or `DEVICE_KEYS_CHANGED` if `ed25519` is given and is not the device's.
 */
export async function setLocalTrust(
  machine: Machine,
  tx: Transaction,
  { userId, deviceId, ed25519 }: DeviceAddress & { readonly ed25519?: string | undefined },
  trust: LocalTrust | undefined,
): Promise<void> {
  const user = await getUser(machine, tx, userId);
  const device = user.devices.find((known) => known.deviceId === deviceId);
  if (!device) throw new OlmError("UNKNOWN_DEVICE", "The user has no known device of that id");
  if ((ed25519 ?? device.ed25519) !== device.ed25519) {
    throw new OlmError("DEVICE_KEYS_CHANGED", "The known device of that id has another Ed25519 key");
  }
  putTrust(tx, withMarks(user.trust, [deviceId], { trust }));
  announce(machine, tx, { type: "devices", userIds: [userId] });
}
