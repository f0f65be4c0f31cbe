// Sharing room keys among our own verified devices. See the specification's "Key requests".
import { FORWARDED_KEY_EVENT, KEY_REQUEST_EVENT } from "../../formats/events/sharing-events.js";
import { handleWith } from "../olm/receiving/handlers.js";
import type { Subject } from "../machine.js";
import { takeKeyRequest } from "./answer.js";
import { closeMetKeyRequests, requestRoomKey, summaryRecord, sweepRequests, takeForwardedKey } from "./ask.js";

/** They are read at each use, so a face may change them later. */
export interface KeyRequestSwitches {
  asks: boolean;
  answers: boolean;
}

export const keyRequests = (switches: Readonly<KeyRequestSwitches>): Subject => ({
  async due(machine) {
    await sweepRequests(machine);
    return [];
  },
  idleWithout: (_machine, tx) => [tx.key(summaryRecord)],
  onToDevice: handleWith([
    [
      KEY_REQUEST_EVENT,
      async (machine, tx, event) => (switches.answers ? takeKeyRequest(machine, tx, event) : undefined),
    ],
    [FORWARDED_KEY_EVENT, takeForwardedKey],
  ]),
  onRoomKeys: closeMetKeyRequests,
  async onMissingKey(machine, tx, missing) {
    if (switches.asks) await requestRoomKey(machine, tx, missing);
  },
});
