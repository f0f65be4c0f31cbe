// What follows from the end of a verification, as part of a step.
import type { Transaction } from "../../../storage/transaction.js";
import { getUser, listedDevice } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { refusalOrThrow } from "../refusal.js";
import type { VerifiedKeys } from "../verification/types.js";
import { pinMasterKey, setLocalTrust, verifyOwnIdentity } from "./decisions.js";
import { oweSignature, signDevice, signMasterKey, type SignedKey } from "./signatures.js";
import { isBlocked } from "./status.js";

/** Our user's master key, if it is verified and is the published one. */
export async function trustedOwnMasterKey(machine: Machine, tx: Transaction): Promise<string | undefined> {
  const own = await getUser(machine, tx, machine.self.userId);
  return own.verification === "verified" ? own.masterKey : undefined;
}

/** @throws {OlmError} If the store does not have these keys to sign. */
async function signatureFor(machine: Machine, tx: Transaction, keys: VerifiedKeys): Promise<SignedKey | undefined> {
  const { userId, deviceId, deviceKey, masterKey } = keys;
  if (userId === machine.self.userId) {
    return deviceKey === undefined ? undefined : signDevice(machine, tx, { deviceId, ed25519: deviceKey });
  }
  return masterKey === undefined ? undefined : signMasterKey(machine, tx, userId, masterKey);
}

/**
 * Trusts the keys that a flow proved, and owes the signature that tells our other devices, if we hold the key for it.
 * It gives false, and writes nothing, unless the store still has exactly those keys and the device is not blocked.
 */
export async function markVerified(machine: Machine, tx: Transaction, keys: VerifiedKeys): Promise<boolean> {
  const { userId, deviceId, deviceKey, masterKey } = keys;
  const user = await getUser(machine, tx, userId);
  if ((deviceKey ?? masterKey) === undefined || isBlocked(user, deviceId)) return false;
  if (deviceKey !== undefined && listedDevice(user, deviceId)?.ed25519 !== deviceKey) return false;
  if (masterKey !== undefined && user.masterKey !== masterKey) return false;
  try {
    const signed = await signatureFor(machine, tx, keys);
    if (signed) oweSignature(tx, signed);
  } catch (error) {
    refusalOrThrow(error);
    return false;
  }

  if (deviceKey !== undefined) await setLocalTrust(machine, tx, { userId, deviceId }, "verified");
  if (userId !== machine.self.userId) {
    if (masterKey !== undefined) await pinMasterKey(machine, tx, userId, masterKey);
    return true;
  }
  if (masterKey !== undefined) await verifyOwnIdentity(machine, tx, masterKey);
  for (const subject of machine.subjects) await subject.onSelfVerification?.(machine, tx, masterKey !== undefined);
  return true;
}
