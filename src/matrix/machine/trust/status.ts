// What follows from the records about how far a user or device is trusted. Nothing here reads or writes.
import type { DeviceMarks, KnownDevice } from "../devices/records.js";
import type { StoredUser, User } from "../devices/users.js";

/** `broken` is a user who was verified, and whose identity or ours has changed since. */
export type Verification = "unverified" | "verified" | "broken";

type Identity = Pick<StoredUser, "masterKey" | "trust">;

const isOwnIdentityVerified = ({ masterKey, trust }: Identity): boolean =>
  masterKey !== undefined && masterKey === trust.verifiedMasterKey;

export function verificationOf(user: Identity, own: Identity): Verification {
  const { trust } = user;
  if (trust.userId === own.trust.userId) {
    return isOwnIdentityVerified(own) ? "verified" : trust.verifiedMasterKey === undefined ? "unverified" : "broken";
  }
  // Our signature on a user means nothing unless our own identity is verified: the server could have made both.
  if (isOwnIdentityVerified(own) && trust.signers.some((key) => key === own.trust.userSigningKey)) return "verified";
  const wasSigned = trust.signers.some(
    (key) => own.trust.trustedSigners.includes(key) && !trust.withdrawn.includes(key),
  );
  return trust.wasVerified || wasSigned ? "broken" : "unverified";
}

/** Remembers our user-signing key while it is trusted, so that whom it signed is known after it has been replaced. */
export function withTrustedSigner<Own extends StoredUser>(own: Own): Own {
  const { userSigningKey, trustedSigners } = own.trust;
  if (!isOwnIdentityVerified(own) || userSigningKey === undefined || trustedSigners.includes(userSigningKey))
    return own;
  return { ...own, trust: { ...own.trust, trustedSigners: [...trustedSigners, userSigningKey] } };
}

/** Whether the user's master key is neither the pinned one nor verified. */
export const hasPinChanged = ({ masterKey, pinnedMasterKey, verification }: User): boolean =>
  masterKey !== undefined && masterKey !== pinnedMasterKey && verification !== "verified";

/** Whether the user's present master key vouches for the device, pinned or not. */
export const isCrossSigned = ({ masterKey }: User, { signedBy }: Pick<KnownDevice, "signedBy">): boolean =>
  masterKey !== undefined && signedBy === masterKey;

const indexes = /* @__PURE__ */ new WeakMap<readonly DeviceMarks[], Map<string, DeviceMarks>>();

export function marksOf({ trust: { marks } }: StoredUser, deviceId: string): Omit<DeviceMarks, "deviceId"> {
  if (marks.length === 0) return {};
  const index = indexes.get(marks) ?? new Map(marks.map((mark) => [mark.deviceId, mark]));
  indexes.set(marks, index);
  return index.get(deviceId) ?? {};
}

export const isBlocked = (user: StoredUser, deviceId: string): boolean => marksOf(user, deviceId).trust === "blocked";

/** Verified here, or signed by a verified user. Blocking outweighs both. */
export function isDeviceVerified(user: User, device: KnownDevice): boolean {
  const { trust } = marksOf(user, device.deviceId);
  return (
    trust === "verified" || (trust !== "blocked" && user.verification === "verified" && isCrossSigned(user, device))
  );
}
