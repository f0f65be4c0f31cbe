// A known device as something is sent to it. Making these anew would be half of what a message to a large room costs.
import { addressKey } from "../../formats/device-keys.js";
import type { KnownDevice } from "./records.js";
import type { Target } from "./users.js";

const targets = /* @__PURE__ */ new WeakMap<KnownDevice, Target>();
const addresses = /* @__PURE__ */ new WeakMap<Target, string>();

export function targetOf(userId: string, device: KnownDevice): Target {
  let target = targets.get(device);
  if (target?.userId !== userId) targets.set(device, (target = { ...device, userId }));
  return target;
}

/** Its `addressKey`. */
export function addressOfTarget(target: Target): string {
  let address = addresses.get(target);
  if (address === undefined) addresses.set(target, (address = addressKey(target)));
  return address;
}
