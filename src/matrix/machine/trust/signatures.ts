// Signing our devices and other users, and uploading that. What is signed is the stored object that was checked, under
// the key that the caller names, and never a fresh look-up by id.
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { readCrossSigningKey } from "../../formats/device-keys.js";
import { field, Fields, type JsonObject } from "../../formats/fields.js";
import { warn } from "../changes.js";
import { markOutdated, queriesFor } from "../devices/lists.js";
import { getPublished, getUser } from "../devices/users.js";
import type { Machine, Subject } from "../machine.js";
import { OwedKind, type Owed } from "../owed.js";
import { ownDeviceKeys } from "../own-keys/own-device.js";
import type { Request } from "../requests.js";
import { crossSigningKeyObject } from "./cross-signing.js";
import { signAs } from "./private-keys.js";

/** Device keys or a master key, with one new signature and no other. */
export interface SignedKey {
  readonly userId: string;
  /** A device id, or the master key. */
  readonly keyId: string;
  readonly object: JsonObject;
}

export const withoutSignatures = (object: JsonObject): JsonObject =>
  Object.fromEntries(Object.entries(object).filter(([name]) => name !== "signatures" && name !== "unsigned"));

/** For /keys/signatures/upload. */
export const uploadBody = ({ userId, keyId, object }: SignedKey): JsonObject => ({ [userId]: { [keyId]: object } });

async function deviceKeysToSign(machine: Machine, tx: Transaction, deviceId: string): Promise<JsonObject | undefined> {
  if (deviceId === machine.self.deviceId) return ownDeviceKeys(tx);
  const { devices } = await getPublished(tx, machine.self.userId);
  return devices.find((device) => device.deviceId === deviceId && !device.fault)?.keys;
}

/**
 * Signs a device of our user. Undefined if we lack the self-signing key.
 * @throws {OlmError} `UNKNOWN_DEVICE`; `DEVICE_KEYS_CHANGED` if the server shows other keys under that id.
 */
export async function signDevice(
  machine: Machine,
  tx: Transaction,
  { deviceId, ed25519 }: { readonly deviceId: string; readonly ed25519: string },
): Promise<SignedKey | undefined> {
  const { userId } = machine.self;
  const known = (await getUser(machine, tx, userId)).devices.find((device) => device.deviceId === deviceId);
  const keys = await deviceKeysToSign(machine, tx, deviceId);
  if (!known || !keys) throw new OlmError("UNKNOWN_DEVICE", "Our user has no known device of that id");
  const shown = new Fields(keys, "STORE_CORRUPTED", "The device keys");
  if (
    shown.key("keys", `ed25519:${deviceId}`) !== ed25519 ||
    shown.key("keys", `curve25519:${deviceId}`) !== known.curve25519
  ) {
    throw new OlmError("DEVICE_KEYS_CHANGED", "The device of that id has other keys");
  }
  const object = await signAs(machine, tx, "self_signing", withoutSignatures(keys));
  return object && { userId, keyId: deviceId, object };
}

/**
 * Signs a master key: ours with this device's key, and another user's with the user-signing key. Undefined if we lack that.
 * @throws {OlmError} `MASTER_KEY_CHANGED` if it is not the one that the server last showed for the user.
 */
export async function signMasterKey(
  machine: Machine,
  tx: Transaction,
  userId: string,
  masterKey: string,
): Promise<SignedKey | undefined> {
  const { master } = await getPublished(tx, userId);
  if (!master || readCrossSigningKey(master, userId, "master") !== masterKey) {
    throw new OlmError("MASTER_KEY_CHANGED", "The server does not show that master key for the user");
  }
  // The server can add members to the object, and with `public_key` or `key` this device's signature would vouch for a
  // backup or a one-time key of the server's. The user-signing key vouches for nothing but master keys.
  const object = await (userId === machine.self.userId
    ? machine.sign(crossSigningKeyObject(userId, "master", masterKey))
    : signAs(machine, tx, "user_signing", withoutSignatures(master)));
  return object && { userId, keyId: masterKey, object };
}

const owedSignatures = /* @__PURE__ */ new OwedKind<SignedKey>(
  "signature",
  (fields) => ({ userId: fields.string("userId"), keyId: fields.string("keyId"), object: fields.object("object") }),
  "upload a signature",
);

export function oweSignature(tx: Transaction, signed: SignedKey): Owed<SignedKey> {
  return owedSignatures.owe(tx, JSON.stringify([signed.userId, signed.keyId]), signed, [signed.userId]);
}

/** A signature counts only once a query shows it, so one follows the upload. */
export function signatureRequest(machine: Machine, { id, data }: Owed<SignedKey>): Request {
  const { database } = machine;
  const { userId, keyId } = data;
  return {
    kind: "signatures-upload",
    method: "POST",
    endpoint: "keys/signatures/upload",
    body: uploadBody(data),
    succeeded: (reply) =>
      database.transact(async (tx) => {
        // A new signing key may have signed it again meanwhile.
        const owed = await owedSignatures.get(tx, id);
        if (JSON.stringify(owed?.data.object) === JSON.stringify(data.object)) owedSignatures.settle(tx, id);
        if (field(reply, "failures", userId, keyId) !== undefined) {
          warn(machine, tx, { code: "REQUEST_REFUSED", message: "The server refuses a signature", userIds: [userId] });
        }
        await markOutdated(machine, tx, [userId], "fetch");
        return queriesFor(machine, tx, [await getUser(machine, tx, userId)]);
      }),
    failed: () => database.transact((tx) => owedSignatures.postpone(machine, tx, [id])),
  };
}

/** It does nothing until a signature is owed. */
export const signatureUploads: Subject = {
  due: async (machine) => (await owedSignatures.listDue(machine)).map((owed) => signatureRequest(machine, owed)),
  idleWithout: () => [],
};
