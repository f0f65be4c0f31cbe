// What the readers of several clients' device lists have in common.
import { canonicalKey } from "../../device/ids.js";
import { propertyOf } from "../../encoding/arguments.js";
import { OlmError, orRefusal } from "../../errors.js";
import type { DeviceAddress } from "../../matrix/formats/device-keys.js";
import { id, text } from "../fields.js";
import type { FoundDevice } from "../found.js";
import type { OwnKeys } from "../keyring.js";
import type { Table } from "../source.js";

/** From a row with the columns `user_id` and `device_id`. */
export const bareDevice = (row: unknown, ed25519: string, curve25519: string): FoundDevice => ({
  kind: "devices",
  userId: id(row, "user_id"),
  deviceId: id(row, "device_id"),
  ed25519: canonicalKey(ed25519, "The Ed25519 key"),
  curve25519: canonicalKey(curve25519, "The Curve25519 key"),
});

/** From the specification's `DeviceKeys`, which need only name the device. */
export function signedDevice(signed: unknown): FoundDevice {
  const keyOf = (algorithm: string) => text(propertyOf(signed, "keys"), `${algorithm}:${id(signed, "device_id")}`);
  const device = orRefusal(() => bareDevice(signed, keyOf("ed25519"), keyOf("curve25519")));
  if (!(device instanceof OlmError)) return { ...device, signed };
  const [userId, deviceId] = [id(signed, "user_id"), id(signed, "device_id")];
  return { kind: "devices", userId, deviceId, ed25519: "", curve25519: "", fault: device };
}

/**
 * For a store that does not say whose it is. The client has checked that each device signed its own ids, so nobody
 * else can be listed with our Ed25519 key.
 */
export async function ownerAmong(devices: Table, { ed25519 }: OwnKeys): Promise<DeviceAddress | undefined> {
  for await (const row of devices.rows()) {
    const found = orRefusal(() => devices.read(row));
    if (found instanceof OlmError || found?.kind !== "devices" || found.ed25519 !== ed25519) continue;
    return { userId: found.userId, deviceId: found.deviceId };
  }
  return undefined;
}
