// The Rust SDK's records of users and their devices.
import { propertyOf } from "../../../encoding/arguments.js";
import { readCrossSigningKey } from "../../../matrix/formats/device-keys.js";
import type { LocalTrust } from "../../../matrix/machine/devices/records.js";
import { id, oddRecord, optionalWholeNumber, time } from "../../fields.js";
import type { Found } from "../../found.js";
import { signedDevice } from "../devices.js";

const TRUSTS = new Map<unknown, LocalTrust>([
  ["Verified", "verified"],
  ["BlackListed", "blocked"],
  ["Ignored", "ignored"],
]);

export const device = (record: unknown): Found => ({
  // It had the second name up to wasm 7.
  ...signedDevice(propertyOf(record, "device_keys") ?? propertyOf(record, "inner")),
  isDeleted: propertyOf(record, "deleted") === true,
  trust: TRUSTS.get(propertyOf(record, "trust_state")),
  toldNoOlm: propertyOf(record, "withheld_code_sent") === true || undefined,
  resets: optionalWholeNumber(record, "olm_wedging_index"),
  firstSeenAt: time(record, "first_time_seen_ts") || undefined,
});

export function identity(record: unknown): Found {
  const data = propertyOf(record, "Own") ?? propertyOf(record, "Other");
  const userId = id(data, "user_id");
  const [master, selfSigning, userSigning, pinned, verified] = [
    "master_key",
    "self_signing_key",
    "user_signing_key",
    "pinned_master_key",
    "verified",
  ].map((name) => propertyOf(data, name));
  const pinnedMasterKey = readCrossSigningKey(pinned, userId, "master");
  // To pin the present key in its place would hide a change that nobody has accepted.
  const isPinLost = pinned !== undefined && pinnedMasterKey === undefined;
  const isVerified = verified === "Verified" || verified === true;
  const isBroken = verified === "VerificationViolation" || verified === "PreviouslyVerifiedButNoLonger";
  return {
    kind: "identities",
    userId,
    keys: { master, selfSigning, userSigning },
    pinnedMasterKey,
    wasVerified: isVerified || isBroken || propertyOf(data, "previously_verified") === true,
    verifiedMasterKey: isVerified ? readCrossSigningKey(master, userId, "master") : undefined,
    fault: isPinLost ? oddRecord("The pinned master key is malformed") : undefined,
  };
}

export const trackedUser = (record: unknown): Found => ({
  kind: "trackedUsers",
  userId: id(record, "user_id"),
  isOutdated: propertyOf(record, "dirty") !== false,
});
