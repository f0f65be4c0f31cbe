// Giving our room key to the devices that lack it.
import { getOutboundGroupSessionKey } from "../../../device/megolm/outbound.js";
import type { Transaction } from "../../../storage/transaction.js";
import { ENCRYPTED_EVENT, MEGOLM, ROOM_KEY_EVENT } from "../../formats/names.js";
import { addressKey, byUserAndDevice } from "../../formats/device-keys.js";
import { field } from "../../formats/fields.js";
import { addressOfTarget } from "../devices/targets.js";
import type { Target, User } from "../devices/users.js";
import type { Machine } from "../machine.js";
import { reachOf, type Faults, type Reach } from "../olm/claims.js";
import { claimThenSend, encryptForReachable } from "../olm/direct.js";
import { forgetFoundSessions } from "../olm/missing-sessions.js";
import { messageRequest, outbox, oweMessage, retryRequest, type OwedMessage } from "../olm/outbox.js";
import { isDue } from "../owed.js";
import type { NextStep, Request } from "../requests.js";
import { recipientsAmong, type Selection, type Skipped, type Withheld } from "./recipients.js";
import { sharingRecords } from "./records.js";
import { currentSession, isHistoryShared, noteOffered, sessionFor, sharingOf, type SessionRules } from "./session.js";
import { oweWithheldNotices } from "./withheld.js";

export interface Audience extends Selection, SessionRules {
  /** Exactly these: our own user is not implied. */
  readonly members: readonly string[];
  /** Whether the devices that are left out are told so. */
  readonly sendsWithheldNotices: boolean;
  /** Whether the face sends claims for us. If not, a device with no Olm session is left out. */
  readonly claimsKeys: boolean;
}

/** What one call of the application's remembers from one plan to the next. */
export interface Progress {
  readonly faults: Faults;
  sessionId?: string;
}

export interface SharingPlan {
  readonly sessionId: string;
  /** Empty once every device that can be reached has the key. */
  readonly steps: NextStep[];
  readonly skipped: Skipped[];
}

/** Whether all who are left of a message's recipients are users that the server has just refused. */
const isResting = (now: number, owed: OwedMessage): boolean =>
  !isDue(now, owed) && owed.userIds.every((userId) => owed.data.refused.includes(userId));

const withoutClaims = ({ reachable, sessionless, unreachable }: Reach): Reach => ({
  reachable: reachable.filter((target) => !sessionless.has(target)),
  sessionless: new Set(),
  unreachable: [...unreachable, ...Array.from(sessionless, (target) => ({ target, code: "NO_ONE_TIME_KEY" as const }))],
});

/**
 * Makes or replaces the room's session as needed, and works out what must be sent before an event can go.
 * @param users The members and our own user.
 * @throws {OlmError} `TRUST_REQUIRED` if the strategy forbids sending at all.
 */
export async function planSharing(
  machine: Machine,
  tx: Transaction,
  roomId: string,
  users: ReadonlyMap<string, User>,
  audience: Audience,
  progress: Progress,
): Promise<SharingPlan> {
  const members = [...new Set(audience.members)].flatMap((userId) => users.get(userId) ?? []);
  const { targets, skipped, withheld } = recipientsAmong(machine, users, members, audience);
  const byAddress = new Map<string, Target>();
  for (const target of targets) byAddress.set(addressOfTarget(target), target);
  const { room, sharing, messageIndex } = await sessionFor(
    machine,
    tx,
    roomId,
    byAddress,
    audience,
    progress.sessionId,
  );
  const { sessionId } = room;
  tx.afterCommit(() => (progress.sessionId = sessionId));

  // What was made for a device is sent again as it is, and never made twice.
  const pending = await outbox.getMany(tx, sharing.pending);
  const carriers = new Map<string, OwedMessage>();
  for (const owed of pending) {
    for (const [address, resets] of Object.entries(owed.data.roomKey?.resets ?? {})) {
      const target = byAddress.get(address);
      if (target?.resets === resets && field(owed.data.messages, target.userId)) carriers.set(address, owed);
    }
  }
  const lacking: Target[] = [];
  for (const [address, target] of byAddress) {
    if (room.holders[address] === target.resets) continue;
    const carrier = carriers.get(address);
    if (!carrier) lacking.push(target);
    else if (isResting(tx.now(), carrier)) skipped.push({ ...addressIn(target), code: "REQUEST_REFUSED" });
  }
  const found = await reachOf(tx, lacking, progress.faults);
  const reach = audience.claimsKeys ? found : withoutClaims(found);
  if (!audience.claimsKeys && found.sessionless.size > 0) forgetFoundSessions(tx);
  noteOffered(tx, roomId, room, reach.reachable);
  for (const { target, code } of reach.unreachable) skipped.push({ ...addressIn(target), code });

  const sessionless = reach.unreachable.map(({ target }): Withheld => ({ ...addressIn(target), code: "m.no_olm" }));
  const told = audience.sendsWithheldNotices
    ? await oweWithheldNotices(machine, tx, { roomId, sessionId }, sharing.withheld, [...withheld, ...sessionless])
    : { notices: [], withheld: sharing.withheld };
  if (told.notices.length > 0 || pending.length < sharing.pending.length) {
    const ids = [...pending, ...told.notices].map(({ id }) => id);
    tx.put(tx.key(sharingRecords, roomId), { ...sharing, pending: ids, withheld: told.withheld });
  }

  const requests = told.notices.map((owed) => messageRequest(machine, owed));
  for (const owed of pending) if (!isResting(tx.now(), owed)) requests.push(await retryRequest(machine, tx, owed));
  const share = (batch: readonly Target[]) =>
    machine.database.transact((sending) =>
      shareKey(machine, sending, { roomId, sessionId, messageIndex }, batch, progress.faults),
    );
  const steps = claimThenSend(machine, reach, progress.faults, share);
  return { sessionId, skipped, steps: requests.length > 0 ? [() => Promise.resolve(requests), ...steps] : steps };
}

const addressIn = ({ userId, deviceId }: Target) => ({ userId, deviceId });

/** Encrypts the key for these devices, and owes them the result. */
async function shareKey(
  machine: Machine,
  tx: Transaction,
  { roomId, sessionId, messageIndex }: { roomId: string; sessionId: string; messageIndex: number },
  batch: readonly Target[],
  faults: Faults,
): Promise<Request[]> {
  const key = tx.key(sharingRecords, roomId);
  const sharing = await sharingOf(tx, roomId, sessionId);
  if (!sharing) return [];
  const sessionKey = await getOutboundGroupSessionKey(tx, sessionId);
  // Another tab has shared the key and sent on it since the plan. Of two copies in one sync the Rust SDK keeps the later,
  // which would not open that tab's messages.
  const holders = sessionKey.chainIndex === messageIndex ? {} : (await currentSession(tx, roomId))?.room.holders;
  const lacking = batch.filter((target) => field(holders, addressKey(target)) !== target.resets);
  const content = {
    algorithm: MEGOLM,
    room_id: roomId,
    session_id: sessionId,
    session_key: sessionKey.key,
    // The specification's name, and the one that the Rust SDK reads.
    ...(isHistoryShared(sharing.historyVisibility) && { shared_history: true, "m.shared_history": true }),
  };
  const sent = await encryptForReachable(machine, tx, lacking, { type: ROOM_KEY_EVENT, content }, faults);
  if (sent.length === 0) return [];
  const owed = oweMessage(tx, {
    type: ENCRYPTED_EVENT,
    messages: byUserAndDevice(sent, (target) => target.content),
    roomKey: {
      roomId,
      sessionId,
      resets: Object.fromEntries(sent.map((target) => [addressKey(target), target.resets])),
    },
  });
  tx.put(key, { ...sharing, pending: [...sharing.pending, owed.id] });
  return [messageRequest(machine, owed)];
}
