// Decrypting room events.
import { canonicalId } from "../../../device/ids.js";
import {
  decryptGroupMessages,
  groupRequest,
  type DecryptedGroupMessage,
  type GroupRequest,
} from "../../../device/megolm/decrypt.js";
import { eventRecordKey } from "../../../device/megolm/replays.js";
import { isTrusted } from "../../../device/megolm/room-key.js";
import { roomKeyRecordKey, wipeRoomKey } from "../../../device/megolm/room-keys.js";
import { wipe } from "../../../encoding/bytes.js";
import { OlmError } from "../../../errors.js";
import { SharedCommits } from "../../../storage/shared-commits.js";
import type { Transaction } from "../../../storage/transaction.js";
import { readEncryptedEvent, readMegolmPayload } from "../../formats/events/room-events.js";
import type { EncryptedEvent, MegolmPayload } from "../../formats/events/room-events.js";
import type { Machine } from "../machine.js";
import { refusalOrThrow } from "../refusal.js";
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
  /** Whether such an event is shown as suspect, and so may be a copy that must not shut out the original. */
  readonly suspectsOthers?: boolean;
}

export interface DecryptedEvent extends Omit<DecryptedGroupMessage, "plaintext"> {
  readonly event: EncryptedEvent;
  readonly payload: MegolmPayload;
  readonly sender: KeySender;
}

type Outcome = DecryptedEvent | OlmError;

interface Reading {
  readonly event: EncryptedEvent;
  readonly request: GroupRequest;
  readonly rules: ReadingRules;
}

/** A reading, and where its records lie. */
interface Placed extends Reading {
  readonly keys: ReturnType<typeof senderRecordKeys>;
  readonly roomKey: ReturnType<typeof roomKeyRecordKey>;
  readonly seenKey: ReturnType<typeof eventRecordKey>;
}

/** Why the sender falls short of the requirement, if they do. */
function shortfallOf({ user, device, evidence }: KeySender, isImported: boolean, required: TrustRequirement) {
  if (required === "any") return undefined;
  if (required === "proved" || required === "proved-or-legacy") {
    const { level, legacy } = evidence;
    if (level === "broken") return "verification-broken";
    const isExcused = required === "proved-or-legacy" && (isImported || legacy === true);
    return level === "cross-signed" || level === "verified" || isExcused ? undefined : level;
  }
  if (!device) return "unknown";
  if (isBlocked(user, device.deviceId)) return "blocked";
  if (isDeviceVerified(user, device)) return undefined;
  if (user.verification === "broken") return "verification-broken";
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
async function checkEvent(
  machine: Machine,
  tx: Transaction,
  { event, rules, request, keys, seenKey }: Placed,
  opened: DecryptedGroupMessage | OlmError | null,
): Promise<Outcome> {
  const { roomId, sessionId } = request;
  const owner = tx.peek(keys.sender) ?? event.sender;
  if (owner !== event.sender && !rules.mayCarryOthers(owner)) throw senderMismatch();
  if (opened instanceof OlmError && opened.code !== "UNKNOWN_MESSAGE_INDEX") throw opened;
  if (!opened || opened instanceof OlmError) return missingKey(machine, tx, { ...event, sessionId }, opened);
  const { plaintext, ...key } = opened;
  const payload = readMegolmPayload(plaintext.text, event, rules.readsState);

  const sender = await senderOf(machine, tx, { ...key, roomId, sessionId }, event.sender, keys);
  await checkReplay(machine, tx, {
    seen: { roomId, sessionId, messageIndex: key.messageIndex, eventId: event.eventId, timestamp: event.timestamp },
    key: seenKey,
    sender: event.sender,
    isBound: owner === event.sender ? (sender.owner ?? sender.device) !== undefined : !rules.suspectsOthers,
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

/** Decrypting writes a room key only to note that it is proved. */
async function tellProved(machine: Machine, tx: Transaction, record: Placed["roomKey"]): Promise<void> {
  const key = tx.peek(record);
  if (!key) return;
  wipeRoomKey(key);
  for (const subject of machine.subjects) await subject.onRoomKeyProved?.(machine, tx, record.name, key);
}

/** One event's fault, or a damaged record of its own, spoils no other. */
async function openEvents(machine: Machine, tx: Transaction, readings: readonly Reading[]): Promise<Outcome[]> {
  const known = new Map<string, Pick<Placed, "keys" | "roomKey">>();
  const placed = readings.map((reading): Placed => {
    const { roomId, sessionId, message } = reading.request;
    const id = JSON.stringify([roomId, sessionId]);
    const place = known.get(id) ?? {
      keys: senderRecordKeys(tx, reading.request),
      roomKey: roomKeyRecordKey(tx, roomId, sessionId),
    };
    known.set(id, place);
    return { ...reading, ...place, seenKey: eventRecordKey(place.roomKey, message.index) };
  });
  await tx.load(placed.flatMap(({ keys, roomKey, seenKey }) => [keys.sender, keys.evidence, roomKey, seenKey]));
  const opened = await decryptGroupMessages(
    tx,
    readings.map(({ request }) => request),
  );
  for (const message of opened) if (message && !(message instanceof OlmError)) wipe(message.plaintext.bytes);

  const ownFault = (error: unknown) =>
    error instanceof OlmError && error.code === "STORE_CORRUPTED" ? error : refusalOrThrow(error);
  for (const { roomKey } of known.values()) {
    // A subject's damaged record fails its own work, and is no reason to refuse an event.
    if (tx.hasWritten(roomKey)) await tx.savepoint(() => tellProved(machine, tx, roomKey)).catch(ownFault);
  }
  const outcomes: Outcome[] = [];
  for (const [i, item] of placed.entries()) {
    outcomes.push(await tx.savepoint(() => checkEvent(machine, tx, item, opened[i] ?? null)).catch(ownFault));
  }
  return outcomes;
}

const readers = /* @__PURE__ */ new WeakMap<Machine, SharedCommits<Reading, Outcome>>();

/** A step. Events that wait side by side share one. */
export async function decryptEvent(machine: Machine, roomId: string, json: unknown, rules: ReadingRules) {
  const event = readEncryptedEvent(roomId, json, rules.readsState);
  const request = groupRequest(event.roomId, event.sessionId, event.ciphertext, null);
  const reader =
    readers.get(machine) ??
    new SharedCommits(machine.database, (tx, readings: readonly Reading[]) => openEvents(machine, tx, readings));
  readers.set(machine, reader);
  const result = await reader.add({ event, request, rules });
  if (result instanceof OlmError) throw result;
  return result;
}

/** A step: who stands behind the key of an event that has been decrypted before. It does not check the ciphertext. */
export function senderOfEvent(machine: Machine, roomId: string, json: unknown) {
  const event = readEncryptedEvent(roomId, json, true);
  const sessionId = canonicalId(event.sessionId);
  return machine.database.transact(async (tx) => {
    const [recordKey, keys] = [roomKeyRecordKey(tx, roomId, sessionId), senderRecordKeys(tx, { roomId, sessionId })];
    await tx.load([recordKey, keys.sender, keys.evidence]);
    const key = tx.peek(recordKey);
    if (!key) throw new OlmError("UNKNOWN_SESSION", "The event's room key has not arrived");
    wipeRoomKey(key);
    const facts = { roomId, sessionId, senderKey: key.senderKey, keysClaimed: key.keysClaimed, origin: key.origin };
    return { ...facts, sender: await senderOf(machine, tx, facts, event.sender, keys) };
  });
}
