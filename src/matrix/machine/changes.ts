// What the machine tells its face, once the commit that made it true has gone through.
import type { Transaction } from "../../storage/transaction.js";
import type { Machine } from "./machine.js";

/**
 * Something went wrong, although no call failed. The `code` is one of these:
 *
 * - `STORE_RESTORED`: the server has other one-time keys under our ids, so the store looks like an old copy. Those keys
 *   are claimed and replaced, and no earlier session is sent on. A new login is safest. A restore can go unnoticed,
 *   since this comes only when an upload meets a key id that is still on the server.
 * - `ONE_TIME_KEYS_EVICTED`: over 5,000 keys were claimed and never used. A late message to one of the oldest is lost.
 * - `OWN_KEYS_MISSING`: the server has lost this device's keys, and they are published again.
 * - `OWN_KEYS_REPLACED`: the server shows other keys for this device, which are not overwritten. Log in again.
 * - `REQUEST_REFUSED`: the server refuses requests that name `userIds`, or a signature on their keys. Or it refuses one
 *   key for the backup, which is then tried again daily while the others go on.
 * - `BACKUP_REPLACED`: the backup was deleted or replaced, so uploading has stopped. Call `recover` or `backup.enable`.
 * - `VERIFICATION_REFUSED`: a verification event was malformed, too old, over a limit or from an unknown device.
 * - `GAVE_UP`: owed work was dropped, and `message` says which.
 */
export interface MatrixWarning {
  code:
    | "BACKUP_REPLACED"
    | "GAVE_UP"
    | "ONE_TIME_KEYS_EVICTED"
    | "OWN_KEYS_MISSING"
    | "OWN_KEYS_REPLACED"
    | "REQUEST_REFUSED"
    | "STORE_RESTORED"
    | "VERIFICATION_REFUSED";
  message: string;
  /** Whom it concerns, if not ourselves. */
  userIds?: string[];
}

export interface RoomKeyId {
  roomId: string;
  sessionId: string;
}

export type Change =
  /** They arrived, or open more events than before, or more is known of their sender. */
  | { type: "room-keys"; keys: (RoomKeyId & { senderKey: string })[] }
  /** `code` is the specification's, such as `m.unverified`. Only the server vouches for the notice. */
  | ({ type: "key-withheld"; sender: string; code: string } & RoomKeyId)
  /** A device came or went, or its keys, signatures, name or trust changed. */
  | { type: "devices"; userIds: string[] }
  /** The user's cross-signing keys changed, or our trust in them. */
  | { type: "identity"; userId: string }
  /** A verified device of ours has sent this secret, such as `m.megolm_backup.v1`. */
  | { type: "secret"; name: string }
  /** A verification began or moved on. Flows are in memory, so only `done` follows a commit. */
  | { type: "verification"; userId: string; flowId: string; state: "requested" | "running" | "done" | "cancelled" }
  | { type: "warning"; warning: MatrixWarning };

/** For a change that no commit makes. */
export function announceNow({ listeners }: Machine, change: Change): void {
  for (const listener of listeners) listener(change);
}

export function announce(machine: Machine, tx: Transaction, change: Change): void {
  tx.afterCommit(() => {
    announceNow(machine, change);
  });
}

export function warnNow(machine: Machine, warning: MatrixWarning): void {
  announceNow(machine, { type: "warning", warning });
}

export function warn(machine: Machine, tx: Transaction, warning: MatrixWarning): void {
  announce(machine, tx, { type: "warning", warning });
}
