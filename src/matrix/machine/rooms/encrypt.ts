// Encrypting room events.
import { encryptGroupMessage } from "../../../device/megolm/outbound.js";
import { wipe } from "../../../encoding/bytes.js";
import { encodeUtf8 } from "../../../encoding/utf8.js";
import { OlmError } from "../../../errors.js";
import type { Transaction } from "../../../storage/transaction.js";
import type { JsonObject } from "../../formats/fields.js";
import type { Draft } from "../../formats/events/room-events.js";
import { queriesFor } from "../devices/lists.js";
import { getMembers, type User } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { HOUR_MS, isWithin } from "../pacing.js";
import type { NextStep } from "../requests.js";
import type { Skipped } from "./recipients.js";
import { roomRecordKeys } from "./room-cache.js";
import { currentSession } from "./session.js";
import type { Rotation } from "./settings.js";
import { planSharing, type Audience, type Progress } from "./sharing.js";

/** Gives the content of the `m.room.encrypted` event. */
export async function encryptOn(tx: Transaction, sessionId: string, { payload, outside }: Draft): Promise<JsonObject> {
  const bytes = encodeUtf8(payload);
  try {
    return { ...outside, session_id: sessionId, ciphertext: await encryptGroupMessage(tx, sessionId, bytes) };
  } finally {
    wipe(bytes);
  }
}

/** For a face whose caller has shared the key beforehand. A session may grow too old while that is under way. */
export async function encryptOnCurrent(
  tx: Transaction,
  draft: Draft,
  { messages, periodMs }: Rotation,
): Promise<JsonObject> {
  const current = await currentSession(tx, draft.roomId);
  if (!current || current.messageIndex >= messages || !isWithin(tx.now(), current.room.createdAt, periodMs + HOUR_MS)) {
    throw new OlmError("INVALID_STATE", "The room has no key, or its key is used up: share one before each event");
  }
  return encryptOn(tx, current.room.sessionId, draft);
}

export type SendOutcome =
  { readonly steps: NextStep[] } | { readonly content: JsonObject; readonly skipped: Skipped[] };

/** An event usually takes three: one before the queries, one before the sharing, and the last. */
const LOOKS_AT_LISTS = 6;

export interface SendProgress extends Progress {
  looks: number;
  /** The users as they were at the last look that counts. */
  settled?: ReadonlyMap<string, User>;
}

/** Blocks, verification and master keys are still those of now. */
const withSettledDevices = (users: ReadonlyMap<string, User>, settled: ReadonlyMap<string, User>) =>
  new Map(Array.from(users, ([userId, user]) => [userId, { ...user, devices: (settled.get(userId) ?? user).devices }]));

/**
 * Encrypts the event if every member's list is current and every device that can be reached has the key: in the very
 * transaction that finds it so, whoever else shares the store. Otherwise gives what must be done before trying again.
 * A member could change their list at every try, and so stop the room. So after a few, the lists stand as they are
 * then, which is later than the call began.
 */
export async function encryptOnceShared(
  machine: Machine,
  tx: Transaction,
  draft: Draft,
  audience: Audience,
  progress: SendProgress,
): Promise<SendOutcome> {
  const current = await getMembers(
    machine,
    tx,
    [machine.self.userId, ...audience.members],
    roomRecordKeys(tx, draft.roomId),
  );
  tx.afterCommit(() => {
    if (++progress.looks === LOOKS_AT_LISTS) progress.settled = current;
  });
  const users = progress.settled ? withSettledDevices(current, progress.settled) : current;
  const queries = progress.settled ? [] : queriesFor(machine, tx, users.values());
  if (queries.length > 0) return { steps: [() => Promise.resolve(queries)] };
  const { sessionId, steps, skipped } = await planSharing(machine, tx, draft.roomId, users, audience, progress);
  return steps.length > 0 ? { steps } : { content: await encryptOn(tx, sessionId, draft), skipped };
}
