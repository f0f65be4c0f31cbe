// The Matrix machine: the state and rules of end-to-end encryption, with no network.
//
// A function that takes a `Machine` alone is a step: it takes one piece of news, commits once, and gives the requests
// that follow. One that also takes a `Transaction` is part of a step. It may run again after a conflict, so it changes
// nothing but that transaction.
import type { RoomKey, RoomKeyChange } from "../../device/megolm/room-key.js";
import type { OlmError } from "../../errors.js";
import type { Database } from "../../storage/database.js";
import type { Named } from "../../storage/seal.js";
import type { Transaction } from "../../storage/transaction.js";
import type { DeviceKeys } from "../formats/device-keys.js";
import type { JsonObject } from "../formats/fields.js";
import type { Change } from "./changes.js";
import type { KnownDevice } from "./devices/records.js";
import type { User } from "./devices/users.js";
import type { Request } from "./requests.js";

export interface Machine {
  readonly self: DeviceKeys;
  /** It also has the clock and the random source. */
  readonly database: Database;
  readonly policy: Policy;
  readonly subjects: readonly Subject[];
  /** Called after each commit, with what it changed. They must not throw. */
  readonly listeners: Set<(change: Change) => void>;
  /** Adds our device's signature. */
  sign(object: JsonObject): Promise<JsonObject>;
}

/** The points where the two faces differ for good. What differs from call to call is an argument of its step. */
export interface Policy {
  /** Whether a user whose master key is not the pinned one is sent nothing. */
  readonly identityChangeStopsSending: boolean;
  /** Whether the server is asked what it has under our device id before we publish anything. */
  readonly asksBeforePublishing: boolean;
  /** Whether the face queries device lists in the middle of a sync, so that events can wait for their sender's. */
  readonly asksAboutSenders: boolean;
  /** Whether secrets are asked for only after a verification in which the other device vouched for our master key. */
  readonly asksOnlyTrustingDevices?: boolean;
  /** Whether what others send must name its room by Matrix's grammar. Otherwise any text is an id. */
  readonly checksRoomIds?: boolean;
  /** Whether a verified user's unsigned device is a problem even if we have verified it ourselves. */
  readonly objectsToVerifiedUnsigned?: boolean;
  /** Whether the store cannot be shared with release 0.1.0, which changes device lists and writes no stamp. */
  readonly everyWriterStamps?: boolean;
}

/** A to-device event that has passed every check of the machine. */
export interface Incoming {
  readonly type: string;
  readonly content: JsonObject;
  readonly sender: string;
  /** Undefined if it came in the clear: then only the server vouches for any of it. */
  readonly olm: OlmSender | undefined;
}

export interface OlmSender {
  readonly user: User;
  /** Look at `listed` too: a device that has logged out can still write. */
  readonly device: KnownDevice;
  /** Whether the payload had `sender_device_keys`. */
  readonly hasAttachedKeys: boolean;
}

/** An event that we cannot read for want of its room key, or of that key's earlier part. */
export interface MissingKey {
  readonly roomId: string;
  readonly sessionId: string;
  readonly sender: string;
  /** As the event has it, if it does. */
  readonly senderKey: string | undefined;
}

/** A part of the machine that a face may leave out. Each hook runs inside the step that it names. */
export interface Subject {
  /** A step: the requests that are owed and due. */
  due?(machine: Machine): Promise<Request[]>;
  /** `due` has nothing to do while no work is owed and none of these records exists. Undefined if it may have even so. */
  idleWithout?(machine: Machine, tx: Transaction): Named[] | undefined;
  /**
   * Says whether the event was for this subject alone, and is to be kept from the application. Throwing an `OlmError`
   * refuses the event and takes back all that it wrote. Giving one refuses it too, but keeps its Olm step: that is for
   * what an honest device may send by the thousand, whose session would otherwise run too far ahead of ours.
   */
  onToDevice?(machine: Machine, tx: Transaction, event: Incoming): Promise<boolean | OlmError>;
  /** After the last event of a sync. */
  onSync?(machine: Machine, tx: Transaction): Promise<void>;
  /** The server has answered a query about this user. */
  onUserFetched?(machine: Machine, tx: Transaction, before: User, after: User): Promise<void>;
  /** Also for imports through `OlmDevice`. The keys are lent. */
  onRoomKeys?(machine: Machine, tx: Transaction, changes: readonly RoomKeyChange[]): Promise<void>;
  /** A signed message has just shown an imported key to be true. `name` is its record's, and `key` is wiped. */
  onRoomKeyProved?(machine: Machine, tx: Transaction, name: string, key: RoomKey): Promise<void>;
  onMissingKey?(machine: Machine, tx: Transaction, missing: MissingKey): Promise<void>;
  /** We have verified another device of our user, or our identity through it. */
  onSelfVerification?(machine: Machine, tx: Transaction, provedMasterKey: boolean): Promise<void>;
  /** The value of a secret that this subject keeps, for our other devices. Without one, they are asked for it. */
  secretOf?(machine: Machine, tx: Transaction, name: string): Promise<string | undefined>;
}
