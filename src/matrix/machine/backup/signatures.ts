// Who vouches for a backup's public key.
import { OlmError, orRefusal } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { entriesOf, field, type JsonObject } from "../../formats/fields.js";
import { verifyJson } from "../../formats/signed-json.js";
import { getUser } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { isDeviceVerified } from "../trust/status.js";

export type SignatureState = "missing" | "invalid" | "untrusted" | "trusted";

export interface BackupSignatures {
  readonly device: SignatureState;
  readonly identity: SignatureState;
  /** Whether this device, our verified master key or a verified device of ours has signed it. */
  readonly isTrusted: boolean;
}

/** Checks the signatures on a backup's `auth_data` against what is known of our own user. */
async function backupSignatures(machine: Machine, tx: Transaction, authData: unknown): Promise<BackupSignatures> {
  const { userId, deviceId, ed25519 } = machine.self;
  const own = await getUser(machine, tx, userId);
  const signed = new Set(entriesOf(field(authData, "signatures", userId)).map(([keyId]) => keyId));
  const hasSigned = (id: string): boolean => signed.has(`ed25519:${id}`);
  // A client may sign our master key as the server shows it, with a `public_key` of the server's slipped in.
  const isKeyObject = field(authData, "keys") !== undefined;
  const stateOf = (id: string, key: string, isTrusted: boolean): SignatureState => {
    if (!hasSigned(id)) return "missing";
    if (isKeyObject) return "invalid";
    const verify = () => {
      verifyJson(authData, key, userId, `ed25519:${id}`);
    };
    return orRefusal(verify) instanceof OlmError ? "invalid" : isTrusted ? "trusted" : "untrusted";
  };
  const { masterKey } = own;
  const device = stateOf(deviceId, ed25519, true);
  const identity = masterKey === undefined ? "missing" : stateOf(masterKey, masterKey, own.verification === "verified");
  // A device that has been logged out may have been stolen.
  const others = own.devices.filter(
    (other) => other.listed && hasSigned(other.deviceId) && isDeviceVerified(own, other),
  );
  const states = others.map((other) => stateOf(other.deviceId, other.ed25519, true));
  return { device, identity, isTrusted: [device, identity, ...states].includes("trusted") };
}

/** {@link backupSignatures} as a step, for a reply to `GET /room_keys/version`. */
export const checkBackupSignatures = (machine: Machine, info: JsonObject): Promise<BackupSignatures> =>
  machine.database.transact((tx) => backupSignatures(machine, tx, field(info, "auth_data")));
