// Handing a checked to-device event to the parts of the machine that act on it.
import { OlmError } from "../../../../errors.js";
import type { Transaction } from "../../../../storage/transaction.js";
import { DUMMY_EVENT, WITHHELD_EVENT } from "../../../formats/names.js";
import { updateDevices } from "../../devices/users.js";
import type { Incoming, Machine, OlmSender } from "../../machine.js";
import { takeWithheldNotice } from "../../rooms/withheld.js";
import type { Receipt } from "../records.js";

/** The `type` in the receipt of an event that is not for the application. Its content, maybe a secret, is not kept. */
export const CONSUMED = DUMMY_EVENT;

/** Says whether the event was the machine's alone, or why it was refused. */
export async function dispatch(machine: Machine, tx: Transaction, event: Incoming): Promise<boolean | OlmError> {
  if (event.type === WITHHELD_EVENT) await takeWithheldNotice(machine, tx, event);
  for (const subject of machine.subjects) {
    const verdict = await subject.onToDevice?.(machine, tx, event);
    if (verdict) return verdict;
  }
  return false;
}

/** Gives the receipt to keep, and the error if a subject refused the event. */
export async function dispatchOverOlm(machine: Machine, tx: Transaction, payload: Receipt, olm: OlmSender) {
  const { type, content, ed25519 } = payload;
  const { userId } = olm.user;
  if (type === DUMMY_EVENT) {
    // The device could not read us, so it may lack our room keys.
    const address = { userId, deviceId: olm.device.deviceId };
    await updateDevices(machine, tx, [address], ({ resets }) => ({ resets: resets + 1 }));
  }
  const verdict = type === DUMMY_EVENT || (await dispatch(machine, tx, { type, content, sender: userId, olm }));
  const receipt: Receipt = verdict ? { type: CONSUMED, content: {}, ed25519 } : { type, content, ed25519 };
  return { receipt, refusal: verdict instanceof OlmError ? verdict : undefined };
}
