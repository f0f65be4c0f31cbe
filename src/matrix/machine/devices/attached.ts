// Devices that introduce themselves, with `sender_device_keys`, while the server does not list them.
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import type { DeviceKeys } from "../../formats/device-keys.js";
import { isSignedBy } from "../../formats/signed-json.js";
import * as bounds from "./bounds.js";
import { crossSigningKeysOf, storableKeys } from "./listing.js";
import { getPublished, putPublished, putUser, withMarks, type User } from "./users.js";

/** Only these keep their signed keys, for when their owner's self-signing key becomes known. */
const MAX_UNLISTED_WITH_KEYS = 20;

function hasRoomFor({ userId, devices }: User, deviceId: string): boolean {
  const addresses = new bounds.Allowance(bounds.MAX_ADDRESS_BYTES);
  const fits = (device: { deviceId: string }) => addresses.take(bounds.addressBytes({ userId, ...device }));
  return devices.length < bounds.MAX_DEVICES_PER_USER && [...devices, { deviceId }].every(fits);
}

/**
 * Remembers what the attached keys prove, without listing the device: it is sent nothing.
 * @param device What `attached` holds. It is self-signed, and contradicts no known device.
 */
export async function noteAttachedKeys(
  tx: Transaction,
  user: User,
  { deviceId, ed25519, curve25519 }: DeviceKeys,
  attached: unknown,
): Promise<void> {
  const { userId, masterKey, trust } = user;
  const known = user.devices.find((device) => device.deviceId === deviceId);
  if (known && (known.listed || known.signedBy === masterKey)) return;
  const keys = storableKeys(attached);
  if (!keys || crossSigningKeysOf(user).includes(deviceId)) {
    throw new OlmError("BAD_EVENT", "The sender_device_keys are too large, or have a cross-signing key's id");
  }
  if (!known && !hasRoomFor(user, deviceId)) throw new OlmError("LIMIT_EXCEEDED", "The sender has too many devices");

  const checkedWith = trust.selfSigningKey;
  const isSigned = checkedWith !== undefined && isSignedBy(keys, checkedWith, userId);
  const device = { deviceId, ed25519, curve25519, listed: false, resets: 0, ...known };
  putUser(tx, {
    ...user,
    devices: [
      ...user.devices.filter((other) => other !== known),
      isSigned ? { ...device, signedBy: masterKey } : device,
    ],
    trust: keys.dehydrated === true ? withMarks(trust, [deviceId], { dehydrated: true }) : trust,
  });
  if (isSigned || known || user.devices.filter(({ listed }) => !listed).length >= MAX_UNLISTED_WITH_KEYS) return;
  const published = await getPublished(tx, userId);
  const others = published.devices.filter((other) => other.deviceId !== deviceId);
  const devices = [...others, { deviceId, keys, firstSeenAt: tx.now(), checkedWith, isSigned }];
  putPublished(tx, userId, { ...published, devices });
}
