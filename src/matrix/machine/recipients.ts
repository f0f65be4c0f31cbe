// Who is sent something, and who is left out and why.
import { invalidArgument } from "../../encoding/arguments.js";
import type { Context } from "./context.js";
import { currentUsers, isOutdated } from "./device-lists.js";
import type { Target } from "./olm-send.js";
import type { Device, DeviceAddress, Skipped } from "./types.js";
import { addressKey, describeDevice, userIdsOf } from "./users.js";

export interface Recipients {
  targets: Target[];
  skipped: Skipped[];
}

/** The usable devices of these users and of our own, but for this one, that `isWanted` accepts. */
export async function recipientsAmong(
  context: Context,
  userIds: readonly string[],
  isWanted: (device: Device) => unknown,
): Promise<Recipients> {
  const { self } = context;
  const targets: Target[] = [];
  const skipped: Skipped[] = [];
  for (const [userId, user] of await currentUsers(context, [self.userId, ...userIds])) {
    if (isOutdated(user)) skipped.push({ userId, code: "UNKNOWN_DEVICE" });
    for (const refused of user.refused) skipped.push({ userId, ...refused });
    for (const known of user.devices) {
      const { deviceId } = known;
      if (!known.listed || (userId === self.userId && deviceId === self.deviceId)) continue;
      const device = describeDevice(userId, user, known);
      if (device.trust === "identity-changed") {
        skipped.push({ userId, deviceId, code: "MASTER_KEY_CHANGED" });
        continue;
      }
      const verdict = isWanted(device);
      // An async function's promise would count as yes.
      if (typeof verdict !== "boolean") throw invalidArgument("What shareWith returns", "a boolean", verdict);
      if (verdict) targets.push({ ...known, userId });
    }
  }
  return { targets, skipped };
}

/** Exactly these devices: each is either a target or skipped. */
export async function recipientsAt(context: Context, addresses: readonly DeviceAddress[]): Promise<Recipients> {
  const missing = new Map(addresses.map((address) => [addressKey(address), address]));
  const all = await recipientsAmong(context, userIdsOf(addresses), (device) => missing.delete(addressKey(device)));
  const codes = new Map(all.skipped.map(({ userId, deviceId = "", code }) => [addressKey({ userId, deviceId }), code]));
  const skipped = Array.from(missing, ([key, address]) => ({ ...address, code: codes.get(key) ?? "UNKNOWN_DEVICE" }));
  return { targets: all.targets, skipped };
}
