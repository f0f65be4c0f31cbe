// What the readers of several clients' device lists have in common.
import { canonicalKey } from "../../device/ids.js";
import { propertyOf } from "../../encoding/arguments.js";
import { OlmError, orRefusal } from "../../errors.js";
import type { DeviceAddress } from "../../matrix/formats/device-keys.js";
import { id, text } from "../fields.js";
import type { FoundDevice } from "../found.js";
import type { OwnKeys } from "./pickle-store.js";
import type { Table } from "../source.js";

/** From a row with the columns `user_id` and `device_id`. */
export function bareDevice(row: unknown, keyOf: (algorithm: "ed25519" | "curve25519") => string): FoundDevice {
  const address = { kind: "devices", userId: id(row, "user_id"), deviceId: id(row, "device_id") } as const;
  const keys = orRefusal(() => ({
    ed25519: canonicalKey(keyOf("ed25519"), "The Ed25519 key"),
    curve25519: canonicalKey(keyOf("curve25519"), "The Curve25519 key"),
  }));
  // A device with odd keys is still found, so that a block on it is kept.
  return keys instanceof OlmError ? { ...address, ed25519: "", curve25519: "", fault: keys } : { ...address, ...keys };
}

/** From the specification's `DeviceKeys`, which need only name the device. */
export function signedDevice(signed: unknown): FoundDevice {
  const device = bareDevice(signed, (name) => text(propertyOf(signed, "keys"), `${name}:${id(signed, "device_id")}`));
  return device.fault ? device : { ...device, signed };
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
