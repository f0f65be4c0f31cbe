// How far to believe the sender of an Olm event.
import { KEY_REQUEST_EVENT, SECRET_REQUEST_EVENT } from "../../../formats/events/sharing-events.js";
import { ROOM_KEY_EVENT, WITHHELD_EVENT } from "../../../formats/names.js";
import type { KnownDevice } from "../../devices/records.js";
import type { User } from "../../devices/users.js";
import { levelOf } from "../../rooms/senders.js";
import { isDeviceVerified } from "../../trust/status.js";

/** They have checks of their own, or are how a device comes to be trusted. */
const isExempt = (type: string): boolean =>
  [ROOM_KEY_EVENT, WITHHELD_EVENT, KEY_REQUEST_EVENT, SECRET_REQUEST_EVENT].includes(type) ||
  type.startsWith("m.key.verification.");

/** Whether an Olm event is for an application that listens only to devices that are signed or verified. */
export function isTrustedEnough(user: User, device: KnownDevice, type: string): boolean {
  const level = levelOf(user, device);
  return level === "cross-signed" || level === "verified" || isSenderVerified(user, device) || isExempt(type);
}

/** Our own mark on a device outlives its logout, for the sake of its old messages, but does not cover new ones. */
export const isSenderVerified = (user: User, device: KnownDevice): boolean =>
  isDeviceVerified(user, device) && (device.listed || levelOf(user, device) === "verified");
