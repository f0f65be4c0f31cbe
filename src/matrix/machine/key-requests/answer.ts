// Forwarding a room key to a device of ours that asks for it. No other user's device is ever answered, not even one
// that had the key before.
import { exportedRoomKeyOf } from "../../../device/megolm/key-transfer.js";
import { roomKeyRecordKey, wipeRoomKey } from "../../../device/megolm/room-keys.js";
import type { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { FORWARDED_KEY_EVENT, forwardedKeyContent, readKeyRequest } from "../../formats/events/sharing-events.js";
import { doubtLists } from "../devices/lists.js";
import type { Incoming, Machine } from "../machine.js";
import { cancelAnswer, isFromOtherOwnDevice, isVerifiedOwnDevice } from "../trust/own-devices.js";
import { oweAnswer, unverifiedDevice } from "../trust/own-devices.js";

/** Takes in an `m.room_key_request`, or its cancellation. A refusal is not sent, so it tells the asker nothing. */
export async function takeKeyRequest(
  machine: Machine,
  tx: Transaction,
  event: Incoming,
): Promise<OlmError | undefined> {
  const { wanted, ...request } = readKeyRequest(event.content);
  if (!isFromOtherOwnDevice(machine, event, request)) return undefined;
  if (!wanted) {
    await cancelAnswer(tx, FORWARDED_KEY_EVENT, request);
  } else if (await isVerifiedOwnDevice(machine, tx, request.deviceId)) {
    const key = await tx.get(roomKeyRecordKey(tx, wanted.roomId, wanted.sessionId));
    const content = key && forwardedKeyContent(exportedRoomKeyOf(key));
    wipeRoomKey(key);
    if (content) await oweAnswer(machine, tx, request, { type: FORWARDED_KEY_EVENT, content }, "keyAnswers");
  } else {
    // We may have missed the notice of the device or its signature. Its later requests are then answered.
    await doubtLists(machine, tx, [machine.self.userId]);
    return unverifiedDevice(event);
  }
  return undefined;
}
