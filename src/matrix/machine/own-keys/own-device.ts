// Our own device keys: the copy that we attach to messages, and what the server shows in its place.
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { deviceKeysObject, readListedKeys } from "../../formats/device-keys.js";
import { field, type JsonObject } from "../../formats/fields.js";
import { isSignedBy, withSignature } from "../../formats/signed-json.js";
import { warn } from "../changes.js";
import { storableKeys } from "../devices/listing.js";
import type { PublishedKeys } from "../devices/records.js";
import { getUser, listedDevice, putList, type User } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { refusalOrThrow } from "../refusal.js";
import { creationRecord, owedUploads, ownKeysRecord, ownSignaturesRecord, selfRecord } from "./records.js";

/** Ties a store to its ids, and pins our own keys so that the server cannot show us others under them. */
export async function claimStore(machine: Machine, tx: Transaction): Promise<void> {
  const { userId, ...device } = machine.self;
  const key = tx.key(selfRecord);
  const stored = await tx.get(key);
  if (stored && (stored.userId !== userId || stored.deviceId !== device.deviceId)) {
    const advice = "a new login needs a new store";
    throw new OlmError("ACCOUNT_MISMATCH", `The store belongs to another user or device id: ${advice}`);
  }
  if (!stored) {
    tx.put(key, { userId, deviceId: device.deviceId, published: false });
    if ((await tx.get(tx.key(creationRecord))) === undefined) tx.put(tx.key(creationRecord), tx.now());
    const own = await getUser(machine, tx, userId);
    const others = own.devices.filter(({ deviceId }) => deviceId !== device.deviceId);
    putList(tx, userId, { ...own, devices: [{ ...device, listed: true, resets: 0 }, ...others] });
  }
  if (await owedUploads.get(tx, "recount")) owedUploads.settle(tx, "recount");
  if (await tx.get(tx.key(ownKeysRecord))) return;

  // The store is new, or was last used by release 0.1.0, which kept no record of what it had yet to publish.
  tx.put(tx.key(ownKeysRecord), await machine.sign(deviceKeysObject(machine.self)));
  const first = machine.policy.asksBeforePublishing ? "look" : "device";
  owedUploads.owe(tx, stored?.published ? "keys" : first, null);
}

/** The specification's `DeviceKeys` for our device, signed by it. */
export async function ownDeviceKeys(tx: Transaction): Promise<JsonObject> {
  const keys = await tx.get(tx.key(ownKeysRecord));
  if (!keys)
    throw new OlmError("STORE_CORRUPTED", "The record of our own device keys is missing: open the device again");
  return keys;
}

/** {@link ownDeviceKeys} with the self-signing key's signature too, once there is one. */
export async function crossSignedDeviceKeys(tx: Transaction): Promise<JsonObject> {
  await tx.load([tx.key(ownKeysRecord), tx.key(ownSignaturesRecord)]);
  const signatures = await tx.get(tx.key(ownSignaturesRecord));
  return { ...(await ownDeviceKeys(tx)), ...(signatures && { signatures }) };
}

/**
 * Takes the server's copy of our device keys as ours, if they are this device's and it signed them. Another client may
 * have written them differently, and a cross-signature holds only for those very bytes. Says whether it did.
 */
async function adoptOwnKeys(machine: Machine, tx: Transaction, shown: unknown): Promise<boolean> {
  const { self } = machine;
  const keys = storableKeys(shown);
  try {
    const { ed25519, curve25519 } = readListedKeys(keys, self);
    if (!keys || ed25519 !== self.ed25519 || curve25519 !== self.curve25519) return false;
  } catch (error) {
    refusalOrThrow(error);
    return false;
  }
  const keyId = `ed25519:${self.deviceId}`;
  const signatureOf = (object: JsonObject) => String(field(object, "signatures", self.userId, keyId));
  if (signatureOf(keys) !== signatureOf(await ownDeviceKeys(tx))) {
    tx.put(tx.key(ownKeysRecord), withSignature({ ...keys, signatures: {} }, self.userId, keyId, signatureOf(keys)));
    tx.delete(tx.key(ownSignaturesRecord));
  }
  return true;
}

/** Attaches this signature to our messages from now on, if it holds for our device keys. */
export async function keepOwnSignature(machine: Machine, tx: Transaction, selfSigningKey: string, signature: unknown) {
  const { userId } = machine.self;
  const signed = withSignature(await ownDeviceKeys(tx), userId, `ed25519:${selfSigningKey}`, String(signature));
  if (isSignedBy(signed, selfSigningKey, userId)) tx.put(tx.key(ownSignaturesRecord), signed.signatures);
}

/** Compares a new list of our user's devices with what we know of ourselves. */
export async function noteOwnListing(machine: Machine, tx: Transaction, own: User, published: PublishedKeys) {
  const { userId, deviceId } = machine.self;
  if (!listedDevice(own, deviceId)) {
    // The list may be older than our upload, so the server is asked again before anything is concluded.
    const isPublished = (await tx.get(tx.key(selfRecord)))?.published === true;
    if (isPublished && (await owedUploads.getMany(tx, ["look", "device"])).length === 0)
      owedUploads.owe(tx, "look", null);
    return;
  }
  const shown = published.devices.find((device) => device.deviceId === deviceId);
  if (!(await adoptOwnKeys(machine, tx, shown?.keys))) return;
  if (shown?.isSigned && shown.checkedWith !== undefined && own.masterKey === own.pinnedMasterKey) {
    const signature = field(shown.keys, "signatures", userId, `ed25519:${shown.checkedWith}`);
    await keepOwnSignature(machine, tx, shown.checkedWith, signature);
  }
}

/**
 * Takes in what the server holds under our device id, and owes the upload that follows, if any.
 * @throws {OlmError} `DEVICE_KEYS_CHANGED` if it holds other keys, and never had ours.
 */
export async function noteOwnKeysOnServer(machine: Machine, tx: Transaction, shown: unknown): Promise<void> {
  const wasPublished = (await tx.get(tx.key(selfRecord)))?.published === true;
  owedUploads.settle(tx, "look");
  if (shown === undefined || shown === null) {
    owedUploads.owe(tx, "device", null);
    const message = "The server has lost this device's keys, so they are published again";
    if (wasPublished) warn(machine, tx, { code: "OWN_KEYS_MISSING", message });
  } else if (await adoptOwnKeys(machine, tx, shown)) {
    if (!wasPublished) owedUploads.owe(tx, "count", null);
    markPublished(machine, tx);
  } else if (wasPublished) {
    const message = "The server shows other keys for this device, so nobody new can write to it: log in again";
    warn(machine, tx, { code: "OWN_KEYS_REPLACED", message });
  } else {
    throw new OlmError(
      "DEVICE_KEYS_CHANGED",
      "This login already has keys on the server, and they are not this store's. Nothing was uploaded. " +
        "Open or migrate the store that the login was used with, or log in again for a new device id",
    );
  }
}

export function markPublished({ self: { userId, deviceId } }: Machine, tx: Transaction): void {
  tx.put(tx.key(selfRecord), { userId, deviceId, published: true });
}
