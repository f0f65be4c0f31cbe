// Who is sent something, and who is left out and why.
import { OlmError, type OlmErrorCode } from "../../../errors.js";
import type { DeviceAddress } from "../../formats/device-keys.js";
import { addressBytes } from "../devices/bounds.js";
import { isOutdated } from "../devices/lists.js";
import type { KnownDevice } from "../devices/records.js";
import { targetOf } from "../devices/targets.js";
import type { Target, User } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { hasPinChanged, isCrossSigned, isDeviceVerified, marksOf } from "../trust/status.js";

/** For the devices of one room, as `addressBytes` counts them: half of what a record can hold, and some 100,000 devices. */
const MAX_ROOM_BYTES = 8 * 1024 * 1024;
/** The most that one character of an id, or the punctuation around two, can take there. */
const MAX_BYTES_PER_CHARACTER = 7;
const PUNCTUATION_BYTES = 16;

/**
 * Which devices get room keys. A blocked one never does.
 * - `all`: every device that the server lists.
 * - `all-unless-verified-user-problem`: the same, but sending fails if a verified user has a device that they have not
 *   signed, or if a user's verification is broken.
 * - `cross-signed`: those that their owners have signed. Sending fails if a user's verification is broken, or until our
 *   own identity is verified.
 * - `verified`: those that are verified, directly or through their owner.
 *
 * The Matrix specification recommends `cross-signed`. When sending fails, nothing has been sent. The error is
 * `TRUST_REQUIRED`, its `cause` lists the devices or users, and its `reason` is `unsigned-device`,
 * `verification-broken`, `no-own-identity` or `own-identity-unverified`.
 */
export type SharingStrategy = "all" | "all-unless-verified-user-problem" | "cross-signed" | "verified";

export const SHARING_STRATEGIES = ["all", "all-unless-verified-user-problem", "cross-signed", "verified"] as const;

/** A device that was sent nothing, or without `deviceId` a user whose devices could not be learned. */
export interface Skipped {
  userId: string;
  deviceId?: string;
  code: OlmErrorCode;
}

export type WithheldCode = "m.blacklisted" | "m.unverified" | "m.no_olm";

export interface Withheld extends DeviceAddress {
  readonly code: WithheldCode;
}

export interface Selection {
  /** Without one, every device that is not blocked. */
  readonly strategy?: SharingStrategy | undefined;
  /** The application's own say, after the strategy's. A device that it refuses is not reported to it. */
  readonly shareWith?: ((user: User, device: KnownDevice) => boolean) | undefined;
}

export interface Recipients {
  readonly targets: Target[];
  readonly skipped: Skipped[];
  readonly withheld: Withheld[];
}

const trustRequired = (reason: string, fault: string, whom: unknown): OlmError =>
  new OlmError("TRUST_REQUIRED", `Nothing was sent, because ${fault}: ${JSON.stringify(whom)}`, {
    reason,
    cause: whom,
  });

/** The strategies that would rather fail than leave the choice to us. `cause` lists the users or devices at fault. */
function checkStrategy(
  { self, policy }: Machine,
  own: User | undefined,
  users: readonly User[],
  strategy?: SharingStrategy,
) {
  if (strategy !== "cross-signed" && strategy !== "all-unless-verified-user-problem") return;
  if (strategy === "cross-signed" && own?.verification !== "verified") {
    const reason = own?.masterKey === undefined ? "no-own-identity" : "own-identity-unverified";
    throw trustRequired(reason, "this device has not verified its own user", [self.userId]);
  }
  const broken = users.flatMap(({ userId, verification }) => (verification === "broken" ? userId : []));
  if (broken.length > 0)
    throw trustRequired("verification-broken", "verified users have changed their identity", broken);
  if (strategy === "cross-signed") return;
  const unsigned = users.flatMap((user) => {
    const { userId, verification, devices } = user;
    const isProblem = (device: KnownDevice) => {
      if (!device.listed || isCrossSigned(user, device)) return false;
      const { trust } = marksOf(user, device.deviceId);
      return trust === undefined || (trust === "verified" && policy.objectsToVerifiedUnsigned === true);
    };
    return verification === "verified" ? devices.filter(isProblem).map(({ deviceId }) => ({ userId, deviceId })) : [];
  });
  const others = unsigned.filter(({ userId, deviceId }) => userId !== self.userId || deviceId !== self.deviceId);
  if (others.length > 0) throw trustRequired("unsigned-device", "verified users have unsigned devices", others);
}

function withheldFrom(
  user: User,
  device: KnownDevice,
  strategy: SharingStrategy | undefined,
): WithheldCode | undefined {
  const { trust, dehydrated } = marksOf(user, device.deviceId);
  if (trust === "blocked") return "m.blacklisted";
  const isAllowed =
    strategy === "verified"
      ? trust === "ignored" || isDeviceVerified(user, device)
      : // Nobody sits at a dehydrated device to verify it, so its owner's signature is all that it can have.
        strategy === "cross-signed" || (strategy !== undefined && dehydrated === true)
        ? isCrossSigned(user, device) && user.verification !== "broken"
        : true;
  return isAllowed ? undefined : "m.unverified";
}

/** The users with the most to store, as many as must go for the rest to fit in the room's record. */
function tooLargeAmong(users: readonly User[]): Set<User> {
  const sum = (user: User, bytesOf: (address: DeviceAddress) => number) =>
    user.devices.reduce((n, { listed, deviceId }) => n + (listed ? bytesOf({ userId: user.userId, deviceId }) : 0), 0);
  const atMost = ({ userId, deviceId }: DeviceAddress) =>
    (userId.length + deviceId.length) * MAX_BYTES_PER_CHARACTER + PUNCTUATION_BYTES;
  const dropped = new Set<User>();
  if (users.reduce((total, user) => total + sum(user, atMost), 0) <= MAX_ROOM_BYTES) return dropped;
  const sizes = users.map((user) => ({ user, bytes: sum(user, addressBytes) })).sort((a, b) => a.bytes - b.bytes);
  let total = 0;
  for (const { user, bytes } of sizes) if ((total += bytes) > MAX_ROOM_BYTES) dropped.add(user);
  return dropped;
}

/**
 * Sorts the listed devices of `members`, but for this one.
 * @param users Has our own user too.
 * @throws {OlmError} `TRUST_REQUIRED` if the strategy forbids sending at all.
 */
export function recipientsAmong(
  machine: Machine,
  users: ReadonlyMap<string, User>,
  members: Iterable<User>,
  { strategy, shareWith }: Selection,
): Recipients {
  const { self, policy } = machine;
  const all = [...members];
  checkStrategy(machine, users.get(self.userId), all, strategy);
  const tooLarge = tooLargeAmong(all);
  const { targets, skipped, withheld }: Recipients = { targets: [], skipped: [], withheld: [] };
  for (const user of all) {
    const { userId } = user;
    if (isOutdated(user)) skipped.push({ userId, code: "UNKNOWN_DEVICE" });
    if (tooLarge.has(user)) {
      skipped.push({ userId, code: "LIMIT_EXCEEDED" });
      continue;
    }
    for (const refused of user.refused) skipped.push({ userId, ...refused });
    const isStopped = policy.identityChangeStopsSending && hasPinChanged(user);
    for (const device of user.devices) {
      const { deviceId } = device;
      if (!device.listed || (userId === self.userId && deviceId === self.deviceId)) continue;
      const code = withheldFrom(user, device, strategy);
      if (isStopped || code)
        skipped.push({ userId, deviceId, code: isStopped ? "MASTER_KEY_CHANGED" : "KEY_WITHHELD" });
      if (isStopped || code || shareWith?.(user, device) === false) {
        withheld.push({ userId, deviceId, code: code ?? "m.unverified" });
      } else targets.push(targetOf(userId, device));
    }
  }
  return { targets, skipped, withheld };
}
