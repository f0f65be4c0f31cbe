// What the records of other clients say, in terms that are common to all of them. Nothing here has been checked yet.
import type { SeenEvent } from "../device/megolm/records.js";
import type { RoomKeyOrigin } from "../device/megolm/room-key.js";
import type { OlmError } from "../errors.js";
import type { DEHYDRATION_SECRET } from "../matrix/formats/dehydrated-device.js";
import type { DeviceAddress, DeviceKeys } from "../matrix/formats/device-keys.js";
import type { LocalTrust } from "../matrix/machine/devices/records.js";
import type { Evidence, RoomSettings } from "../matrix/machine/rooms/records.js";
import type { SECRET_NAMES } from "../matrix/machine/secrets/held.js";

export interface FoundOlmSession {
  readonly kind: "olmSessions";
  readonly pickle: unknown;
  /** Missing from what matrix-js-sdk exports out of localStorage. */
  readonly theirIdentityKey: string | undefined;
  readonly lastReceived: number;
}

/** What only the Rust SDK's store says of a room key. */
export interface RoomKeyFacts {
  readonly sender: Evidence;
  /** The version of the backup that has it. */
  readonly backedUpTo: string | undefined;
}

export interface FoundRoomKey {
  readonly kind: "roomKeys";
  readonly pickle: unknown;
  readonly roomId: string;
  /** Absent if only the pickle says. */
  readonly sessionId: string | undefined;
  readonly senderKey: string;
  readonly claimedEd25519Key: string | undefined;
  readonly forwardingChain: readonly string[];
  readonly sharedHistory: boolean;
  /** `undefined` where the client kept no note of it, and "confirmed" where it only noted that a copy was trusted. */
  readonly origin: RoomKeyOrigin | "confirmed" | undefined;
  readonly facts?: RoomKeyFacts | undefined;
}

/** The room that an outbound group session is for, and all who may have its key. */
export interface Sharing {
  readonly roomId: string;
  readonly createdAt: number;
  readonly historyVisibility: string | undefined;
  /** `resets` is the device's when it was sent the key, and absent if the server never confirmed that. */
  readonly holders: readonly (DeviceAddress & { readonly resets: number | undefined })[];
  readonly withheld: readonly (DeviceAddress & { readonly code: string })[];
}

export interface FoundOutboundGroupSession {
  readonly kind: "outboundGroupSessions";
  readonly pickle: unknown;
  readonly sharing?: Sharing | undefined;
}

interface FoundReplayRecord extends SeenEvent {
  readonly kind: "replayRecords";
}

/** A user's cross-signing keys as the server gave them, whose signatures are checked again. */
export interface SignedIdentity {
  readonly master: unknown;
  readonly selfSigning: unknown;
  readonly userSigning: unknown;
}

/** The same from a client that kept only the keys, once it had checked the signatures. */
export interface BareIdentity {
  readonly masterKey: string;
  readonly selfSigningKey: string | undefined;
  readonly userSigningKey: string | undefined;
  /** Our user-signing key, if it has signed the master key. */
  readonly signers: readonly string[];
}

export interface FoundIdentity {
  readonly kind: "identities";
  readonly userId: string;
  readonly keys: SignedIdentity | BareIdentity;
  /** Absent if it is the present master key. */
  readonly pinnedMasterKey?: string | undefined;
  /** Whether this or an earlier identity of the user's was verified. */
  readonly wasVerified?: boolean | undefined;
  /** For our own user: the master key that the device had verified. */
  readonly verifiedMasterKey?: string | undefined;
  /** Why `keys` cannot be used. The pin and the verification still count. */
  readonly fault?: OlmError | undefined;
}

export interface FoundDevice extends DeviceKeys {
  readonly kind: "devices";
  /** The specification's `DeviceKeys`, if the client kept them. Their signatures are checked again. */
  readonly signed?: unknown;
  /** Without `signed`: the master key whose self-signing key the client found to have signed the device. */
  readonly signedBy?: string | undefined;
  readonly isDeleted?: boolean | undefined;
  readonly trust?: LocalTrust | undefined;
  readonly toldNoOlm?: boolean | undefined;
  /** How often its Olm session was replaced. */
  readonly resets?: number | undefined;
  readonly firstSeenAt?: number | undefined;
  /** Why its keys cannot be used. A block still counts. */
  readonly fault?: OlmError | undefined;
}

export interface FoundTrackedUser {
  readonly kind: "trackedUsers";
  readonly userId: string;
  readonly isOutdated: boolean;
}

interface FoundRoomSettings {
  readonly kind: "roomSettings";
  readonly roomId: string;
  readonly settings: RoomSettings;
}

interface FoundWithheldNotice {
  readonly kind: "withheldNotices";
  readonly roomId: string;
  readonly sessionId: string;
  readonly sender: string;
  readonly code: string;
}

/** The names that secret storage has for them. */
export type SecretName = (typeof SECRET_NAMES)[number] | typeof DEHYDRATION_SECRET;

export interface FoundSecret {
  readonly kind: "secrets";
  readonly name: SecretName;
  /** Gives it as secret storage has it. */
  open(pickleKey: Uint8Array): string | Promise<string>;
  /** For the backup's key: the backup that it was last used with. */
  readonly version?: string | undefined;
}

/** Those that hold no pickle, and are stored as they were found. */
export type FoundFact = FoundIdentity | FoundDevice | FoundTrackedUser | FoundRoomSettings | FoundWithheldNotice;

export type Found =
  FoundOlmSession | FoundRoomKey | FoundOutboundGroupSession | FoundReplayRecord | FoundSecret | FoundFact;

/** The kinds of record that a report counts. */
export type Kind = Found["kind"];
