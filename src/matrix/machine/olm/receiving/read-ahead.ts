// Preparing for a batch of Olm events, which are then taken in one at a time.
import { usesNodeCrypto } from "../../../../crypto/async/run.js";
import { webX25519 } from "../../../../crypto/async/web-curves.js";
import { readSignedKey } from "../../../../device/megolm/offered-key.js";
import { withRehearsal } from "../../../../device/olm/rehearsal.js";
import { wipe } from "../../../../encoding/bytes.js";
import { decodeUtf8 } from "../../../../encoding/utf8.js";
import { OlmError, orRefusal } from "../../../../errors.js";
import { readMessage, type RawMessage } from "../../../../olm/message.js";
import { inboundGroupSecrets } from "../../../../state/megolm.js";
import type { Transaction } from "../../../../storage/transaction.js";
import { readDeviceKeysAsync } from "../../../formats/device-keys.js";
import { Fields } from "../../../formats/fields.js";
import { getUsers } from "../../devices/users.js";
import type { Machine } from "../../machine.js";
import { quotaLeft, quotaRecords } from "../../quotas.js";
import type { OlmEvent } from "./payload.js";
import { receiptRecords } from "../records.js";
import { sessionListKeys } from "../sessions.js";

/** Begins the signature checks that the payload will meet, whose verdicts are then remembered. */
function checkSignaturesIn(plaintext: Uint8Array): Promise<unknown> {
  const payload = Fields.parse(decodeUtf8(plaintext), "BAD_EVENT", "The Olm payload");
  return Promise.allSettled([
    readDeviceKeysAsync(new Fields(payload.get("sender_device_keys"), "BAD_EVENT", "The device keys")),
    readSignedKey(payload.get("content", "session_key")).then((key) => {
      wipe(...inboundGroupSecrets(key));
    }),
  ]);
}

/**
 * Loads what is known of the senders, in one trip to the store and not several an event, and then runs `receive`. On
 * WebCrypto it also rehearses each device's first new message, unless its user is past a quota. The receipts must be
 * loaded.
 */
export async function withReadAhead(
  machine: Machine,
  tx: Transaction,
  events: readonly (OlmEvent & { readonly hash: string })[],
  receive: () => Promise<void>,
): Promise<void> {
  const fresh = events.filter(({ hash }) => !tx.sealed(tx.key(receiptRecords, hash)));
  const senders = [...new Set(fresh.map(({ sender }) => sender))];
  await getUsers(machine, tx, senders, [
    ...senders.map((sender) => tx.key(quotaRecords, sender)),
    ...fresh.flatMap(({ senderKey }) => Object.values(sessionListKeys(tx, { curve25519: senderKey }))),
  ]);
  if (usesNodeCrypto() || !(await webX25519())) return receive();
  const messages = new Map<string, RawMessage>();
  for (const { sender, senderKey, message } of fresh) {
    const raw = orRefusal(() => readMessage(message));
    const left = Math.min(await quotaLeft(tx, sender, "events"), await quotaLeft(tx, sender, "undecryptable"));
    if (!(raw instanceof OlmError) && left > 0 && !messages.has(senderKey)) messages.set(senderKey, raw);
  }
  return withRehearsal(tx, messages, checkSignaturesIn, receive);
}
