// Device keys and addresses, and the checks on what /keys/query and /keys/claim return.
import type { TimeSlice } from "../../crypto/async/time-slice.js";
import { OlmError } from "../../errors.js";
import { MEGOLM, OLM, SIGNED_CURVE25519 } from "./names.js";
import { entriesOf, field, Fields, itemsOf, tryBase64, type JsonObject } from "./fields.js";
import { isSignedBy, verifyJson, verifyJsonAsync } from "./signed-json.js";

export interface DeviceAddress {
  userId: string;
  deviceId: string;
}

export const addressKey = ({ userId, deviceId }: DeviceAddress): string => JSON.stringify([userId, deviceId]);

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

export interface DeviceKeys extends DeviceAddress {
  ed25519: string;
  curve25519: string;
}

/** The specification's `DeviceKeys`, unsigned. */
export const deviceKeysObject = ({ userId, deviceId, curve25519, ed25519 }: DeviceKeys): JsonObject => ({
  user_id: userId,
  device_id: deviceId,
  algorithms: [OLM, MEGOLM],
  keys: { [`curve25519:${deviceId}`]: curve25519, [`ed25519:${deviceId}`]: ed25519 },
});

function uncheckedKeysIn(fields: Fields): DeviceKeys {
  const [userId, deviceId] = [fields.id("user_id"), fields.id("device_id")];
  const ed25519 = fields.key("keys", `ed25519:${deviceId}`);
  return { userId, deviceId, ed25519, curve25519: fields.key("keys", `curve25519:${deviceId}`) };
}

/** Reads the specification's `DeviceKeys`, and checks that the device signed them. */
function readDeviceKeys(fields: Fields): DeviceKeys {
  const keys = uncheckedKeysIn(fields);
  verifyJson(fields.value, keys.ed25519, keys.userId, `ed25519:${keys.deviceId}`);
  return keys;
}

/** The same, on WebCrypto where there is one. */
export async function readDeviceKeysAsync(fields: Fields): Promise<DeviceKeys> {
  const keys = uncheckedKeysIn(fields);
  await verifyJsonAsync(fields.value, keys.ed25519, keys.userId, `ed25519:${keys.deviceId}`);
  return keys;
}

/** Device keys that the server listed under this user and device id, with their signature still to be checked. */
export function listedFields(value: unknown, { userId, deviceId }: DeviceAddress): Fields {
  const fields = new Fields(value, "BAD_RESPONSE", "The device keys");
  if (fields.get("user_id") !== userId) fields.refuse(["user_id"], "the user they are listed under");
  if (fields.get("device_id") !== deviceId) fields.refuse(["device_id"], "the id they are listed under");
  if (!itemsOf(fields.get("algorithms")).includes(OLM)) {
    throw new OlmError("UNSUPPORTED_ALGORITHM", `The device does not support ${OLM}`);
  }
  return fields;
}

export const readListedKeys = (value: unknown, address: DeviceAddress): DeviceKeys =>
  readDeviceKeys(listedFields(value, address));

/** A user's cross-signing keys in a reply to /keys/query. The self-signing key counts only under the master key. */
export function readIdentity(response: unknown, userId: string): { masterKey?: string; selfSigningKey?: string } {
  const masterKey = readCrossSigningKey(field(response, "master_keys", userId), userId, "master");
  if (masterKey === undefined) return {};
  const selfSigning = field(response, "self_signing_keys", userId);
  const isVouchedFor = isSignedBy(selfSigning, masterKey, userId);
  return {
    masterKey,
    selfSigningKey: isVouchedFor ? readCrossSigningKey(selfSigning, userId, "self_signing") : undefined,
  };
}

/** Every cross-signing key that the reply shows for the user, valid or not. */
export function crossSigningKeysIn(response: unknown, userId: string): unknown[] {
  return ["master_keys", "self_signing_keys", "user_signing_keys"].flatMap((name) =>
    entriesOf(field(response, name, userId, "keys")).map(([, key]) => key),
  );
}

export function readCrossSigningKey(value: unknown, userId: string, usage: string): string | undefined {
  const [first, ...others] = entriesOf(field(value, "keys"));
  if (!first || others.length > 0) return undefined;
  const [keyId, key] = first;
  const isWellFormed =
    typeof key === "string" && key.length === 43 && tryBase64(key)?.length === 32 && keyId === `ed25519:${key}`;
  const fits = field(value, "user_id") === userId && itemsOf(field(value, "usage")).includes(usage);
  return isWellFormed && fits ? key : undefined;
}

/** The one-time or fallback key of a device in a reply to /keys/claim, if the device signed it. */
export async function readClaimedKey(
  response: unknown,
  { userId, deviceId, ed25519 }: DeviceKeys,
  slice: TimeSlice,
): Promise<string> {
  const offered = entriesOf(field(response, "one_time_keys", userId, deviceId));
  const signed = offered.find(([keyId]) => keyId.startsWith(`${SIGNED_CURVE25519}:`));
  if (!signed) throw new OlmError("NO_ONE_TIME_KEY", "The server has no one-time key of the device");
  await verifyJsonAsync(signed[1], ed25519, userId, `ed25519:${deviceId}`, slice);
  return new Fields(signed[1], "BAD_RESPONSE", "The one-time key").key("key");
}
