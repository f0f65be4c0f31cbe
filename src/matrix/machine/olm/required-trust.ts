import { ROOM_KEY_EVENT, WITHHELD_EVENT } from "../../formats/algorithms.js";
import { levelOf } from "../rooms/senders.js";
import type { Decrypted } from "./receive.js";

/** They have checks of their own, or are how a device comes to be trusted. */
const isExempt = (type: string): boolean =>
  [ROOM_KEY_EVENT, WITHHELD_EVENT, "m.room_key_request", "m.secret.request"].includes(type) ||
  type.startsWith("m.key.verification.");

/** Whether an Olm event is for an application that listens only to devices that their owners have signed. */
export function isTrustedEnough({ user, device, payload, receipt }: Decrypted): boolean {
  const level = levelOf(user, device);
  return (
    level === "cross-signed" ||
    level === "verified" ||
    isExempt(typeof payload?.type === "string" ? payload.type : receipt.type)
  );
}
