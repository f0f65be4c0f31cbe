// What the machine tells its face, once the commit that made it true has gone through.
import type { Transaction } from "../../storage/transaction.js";
import type { Machine } from "./machine.js";

/** Something went wrong that no call failed over. */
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
