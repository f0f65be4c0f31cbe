// Sharing the cross-signing keys and the backup's key among our own verified devices.
import { SECRET_PUSH_EVENT, SECRET_REQUEST_EVENT, SECRET_SEND_EVENT } from "../../formats/events/sharing-events.js";
import { handleWith } from "../olm/receiving/handlers.js";
import type { Subject } from "../machine.js";
import { closeMetSecretRequests, requestKeys, requestMissingSecrets, takePushedSecret, takeSecret } from "./ask.js";
import { answerWaitingRequests, takeSecretRequest, waitingRecord } from "./give.js";

/** It goes after the subjects that verify devices or keep a secret, so that one flush acts on what they did. */
export const secretSharing: Subject = {
  async due(machine) {
    await machine.database.transact(async (tx) => {
      await answerWaitingRequests(machine, tx);
      await closeMetSecretRequests(machine, tx);
    });
    return [];
  },
  idleWithout: (_machine, tx) => [tx.key(waitingRecord), ...requestKeys(tx)],
  onToDevice: /* @__PURE__ */ handleWith([
    [SECRET_REQUEST_EVENT, takeSecretRequest],
    [SECRET_SEND_EVENT, takeSecret],
    [SECRET_PUSH_EVENT, takePushedSecret],
  ]),
  async onSelfVerification(machine, tx, provedMasterKey) {
    if (provedMasterKey || !machine.policy.asksOnlyTrustingDevices) await requestMissingSecrets(machine, tx);
  },
};
