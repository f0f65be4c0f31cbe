// Decrypting room events.
import { decryptGroupMessage, groupRequest, type DecryptedGroupMessage } from "../../../device/megolm/decrypt.js";
import { eventRecordKey } from "../../../device/megolm/replays.js";
import { isTrusted } from "../../../device/megolm/room-key.js";
import { roomKeyRecordKey } from "../../../device/megolm/room-keys.js";
import { wipe } from "../../../encoding/bytes.js";
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import { readEncryptedEvent, readMegolmPayload } from "../../formats/room-events.js";
import type { EncryptedEvent, MegolmPayload } from "../../formats/room-events.js";
import type { Machine } from "../machine.js";
import { refusal } from "../refusal.js";
import { hasPinChanged, isBlocked, isDeviceVerified } from "../trust/status.js";
import { checkReplay } from "./replays.js";
import { levelOf, senderMismatch, senderOf, senderRecordKeys, type KeySender } from "./senders.js";
import { withheldCodeFor } from "./withheld.js";

/**
 * What the sender's device must be for an event to be given out. `cross-signed` and `verified` go by what we think of
 * its owner today. The two that begin with `proved` go by what was proved of it, whatever has happened since.
 */
export type TrustRequirement = "any" | "cross-signed" | "verified" | "proved" | "proved-or-legacy";

export interface ReadingRules {
  readonly required: TrustRequirement;
  readonly readsState: boolean;
  /** Whether an event of another user may come under a room key of this one. */
  readonly mayCarryOthers: (keyOwner: string) => boolean;
}

export interface DecryptedEvent extends Omit<DecryptedGroupMessage, "plaintext"> {
  readonly event: EncryptedEvent;
  readonly payload: MegolmPayload;
  readonly sender: KeySender;
}

/** Why the sender falls short of the requirement, if they do. */
function shortfallOf({ user, device, evidence }: KeySender, isImported: boolean, required: TrustRequirement) {
  if (required === "any") return undefined;
  if (required === "proved" || required === "proved-or-legacy") {
    const { level, legacy } = evidence;
    const isExcused = required === "proved-or-legacy" && level !== "broken" && (isImported || legacy === true);
    return level === "cross-signed" || level === "verified" || isExcused ? undefined : level;
  }
  if (!device) return "unknown";
  if (isBlocked(user, device.deviceId)) return "blocked";
  if (isDeviceVerified(user, device)) return undefined;
  if (user.verification === "broken") return "broken";
  if (hasPinChanged(user)) return "identity-changed";
  return levelOf(user, device) === "unsigned" ? "unsigned" : required === "verified" ? "unverified" : undefined;
}

/** Tells the subjects, and gives the error, with the sender's reason if they gave one. */
async function missingKey(machine: Machine, tx: Transaction, event: EncryptedEvent, tooLate: OlmError | null) {
  for (const subject of machine.subjects) await subject.onMissingKey?.(machine, tx, event);
  const reason = await withheldCodeFor(tx, event);
  const code = tooLate?.code ?? "UNKNOWN_SESSION";
  const usual = tooLate?.message ?? "The event's room key has not arrived: try again once it has";
  const message = reason === undefined ? usual : `The sender says that the event's room key is withheld (${reason})`;
  return new OlmError(code, message, { reason, firstKnownIndex: tooLate?.firstKnownIndex });
}

/**
 * An error for a missing key is given and not thrown, since asking for the key is then to be committed. A check that
 * fails throws, so that the event does not claim its message index.
 */
export async function openEvent(
  machine: Machine,
  tx: Transaction,
  event: EncryptedEvent,
  rules: ReadingRules,
): Promise<DecryptedEvent | OlmError> {
  const request = groupRequest(event.roomId, event.sessionId, event.ciphertext, null);
  const { roomId, sessionId } = request;
  const keys = senderRecordKeys(tx, request);
  const roomKey = roomKeyRecordKey(tx, roomId, sessionId);
  const seenKey = eventRecordKey(roomKey, request.message.index);
  await tx.load([keys.sender, keys.evidence, roomKey, seenKey]);
  const owner = tx.peek(keys.sender) ?? event.sender;
  if (owner !== event.sender && !rules.mayCarryOthers(owner)) throw senderMismatch();

  const opened = await decryptGroupMessage(tx, request).catch(refusal);
  if (opened instanceof OlmError && opened.code !== "UNKNOWN_MESSAGE_INDEX") throw opened;
  if (!opened || opened instanceof OlmError) return missingKey(machine, tx, { ...event, sessionId }, opened);
  const { plaintext, ...key } = opened;
  wipe(plaintext.bytes);
  const payload = readMegolmPayload(plaintext.text, event, rules.readsState);

  const sender = await senderOf(machine, tx, { ...key, roomId, sessionId }, event.sender, keys);
  await checkReplay(machine, tx, {
    seen: { roomId, sessionId, messageIndex: key.messageIndex, eventId: event.eventId, timestamp: event.timestamp },
    key: seenKey,
    sender: event.sender,
    isBound: sender.owner !== undefined || sender.device !== undefined,
    claimed: { curve25519: key.senderKey, ed25519: key.keysClaimed.ed25519 },
  });
  const reason = shortfallOf(sender, !isTrusted(key.origin), rules.required);
  if (reason !== undefined) {
    throw new OlmError("TRUST_REQUIRED", `The event's sender is not trusted as far as required (${reason})`, {
      reason,
    });
  }
  return { ...key, event, payload, sender };
}

/** A step. */
export async function decryptEvent(machine: Machine, roomId: string, event: unknown, rules: ReadingRules) {
  const encrypted = readEncryptedEvent(roomId, event, rules.readsState);
  const result = await machine.database.transact((tx) => openEvent(machine, tx, encrypted, rules));
  if (result instanceof OlmError) throw result;
  return result;
}
