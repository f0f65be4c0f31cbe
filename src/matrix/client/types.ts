import type { RoomKeyOrigin } from "../../device/megolm/room-key.js";
import type { OlmDevice } from "../../device/olm-device.js";
import type { OlmError } from "../../errors.js";
import type { DeviceAddress } from "../formats/device-keys.js";
import type { JsonObject } from "../formats/fields.js";
import type { MatrixWarning } from "../machine/changes.js";
import type { SharingStrategy, Skipped } from "../machine/rooms/recipients.js";
import type { Media } from "./history/media.js";
import type { VerificationRequest } from "./verification/types.js";

export interface MatrixCryptoOptions extends DeviceAddress, DecryptOptions {
  device: OlmDevice;
  request: Transport;
  /** Told of what went wrong without failing a call, such as a store that looks restored. Log at least this. */
  onWarning?: (warning: MatrixWarning) => unknown;
  /** Told when another device asks to verify. Without it, no request is answered. */
  onVerificationRequest?: (request: VerificationRequest) => unknown;
  /** Which devices get room keys. With one, the devices that are left out are told so. Default: all, and no notices. */
  strategy?: SharingStrategy;
  /** The users whose room keys may carry other users' events, as a bridge's bot does for its ghosts. */
  bridges?: readonly string[];
  /** Whether to decrypt state events (MSC4362, experimental). By default they are refused. */
  encryptedState?: boolean;
  /** Turns `history` on. A room's keys travel to an invitee as an encrypted file. */
  media?: Media;
  /** Whether to keep the private cross-signing keys, and share them and the backup's key among our verified devices. */
  shareSecrets?: boolean;
  /** Whether our verified devices are asked for room keys that we lack, and given those that they ask for. */
  keyRequests?: boolean;
}

export interface DecryptOptions {
  /** What the sender's device must be. Anything less fails with `TRUST_REQUIRED`. Default: `any`. */
  requireTrust?: "any" | "cross-signed" | "verified";
}

export interface CrossSignOptions {
  /** Replace the account's cross-signing keys if it has others. Everyone who knows the user is then warned. */
  replace?: boolean;
  /** The answer to the server's user-interactive authentication, which replacing keys needs. */
  auth?: object;
  /** Keep the private keys, sealed in the store, to sign other devices and users. Default: `shareSecrets`. */
  keep?: boolean;
}

/** A call to the homeserver. A transaction id, where one is needed, is part of `path`. */
export interface MatrixRequest {
  method: "POST" | "PUT";
  /** From `/_matrix` on. */
  path: string;
  body: JsonObject;
}

/** Backup, recovery and dehydration also pass these to the transport. An application that uses none gets none. */
export interface BodilessRequest {
  method: "GET" | "DELETE";
  path: string;
  body?: undefined;
  /** The reply may be very large. Resolve to its body as a `ByteSource` if you can, and otherwise to its JSON. */
  stream?: true;
}

/**
 * The application's transport. It resolves to the reply's JSON once the server has accepted, and otherwise rejects,
 * best with an error that has the HTTP `status`.
 */
export type Transport = (request: MatrixRequest) => Promise<unknown>;

/**
 * How far a device is tied to its user.
 * - `cross-signed`: the user's pinned master key vouches for it.
 * - `unsigned`: only the homeserver says that it is the user's.
 * - `identity-changed`: the user's master key is no longer the pinned one.
 */
export type Trust = "cross-signed" | "unsigned" | "identity-changed";

/** A device whose keys are self-signed and have never changed. */
export interface Device extends DeviceAddress {
  ed25519: string;
  curve25519: string;
  trust: Trust;
  /** The master key that the server last showed for the user. */
  masterKey: string | undefined;
  /** Whether it was verified here, or is cross-signed by a verified user. Never while it is blocked. */
  verified?: boolean;
  blocked?: boolean;
  /** False if the server does not list it, as after a logout. Whoever has such a device's keys can still write. */
  listed?: boolean;
}

/**
 * A user's cross-signing identity.
 * - `unverified`: it is the first one seen, or the one that was accepted.
 * - `changed`: it is another, so the user is sent nothing until `acceptMasterKey`.
 * - `verified`: we have signed it, or it is ours and this device has made, held or verified it.
 * - `verification-broken`: it was verified, and their identity or ours has been replaced since.
 */
export interface Identity {
  userId: string;
  masterKey: string;
  status: "unverified" | "changed" | "verified" | "verification-broken";
}

export interface ToDeviceEvent {
  type: string;
  content: JsonObject;
  device: Device;
  /** The previous call of `receiveSync` was given this event too. */
  repeated: boolean;
}

export interface SyncResult {
  /** The encrypted to-device events that are for the application. */
  events: ToDeviceEvent[];
  /** The room keys that arrived: events that waited for them can now be read. */
  roomKeys: { roomId: string; sessionId: string }[];
  failures: { event: unknown; error: OlmError }[];
}

export interface RoomOptions {
  /** The users who may read the event. Our own user always counts as one. */
  members: readonly string[];
  /** The content of the room's `m.room.encryption` state event. */
  encryption: object;
  /** Says which devices get the key. Default: all. Users whose master key has changed are left out before it is asked. */
  shareWith?: (device: Device) => boolean;
  /** In place of the one given to `open`. It has its say before `shareWith`. */
  strategy?: SharingStrategy;
  /** The room's. Under the last two, the key is marked as one that may be shared with those who are invited later. */
  historyVisibility?: "invited" | "joined" | "shared" | "world_readable";
  /** Makes it an encrypted state event (MSC4362, experimental). */
  stateKey?: string;
}

export interface EncryptedRoomEvent {
  content: JsonObject;
  skipped: Skipped[];
  /** For a state event: the `state_key` to send it under. */
  stateKey?: string;
}

export interface RoomEvent {
  type: string;
  /** Exactly what was encrypted. */
  content: JsonObject;
  /**
   * The `m.relates_to` outside the ciphertext. Matrix has clients follow this copy, and some senders write no other,
   * but the server can add, change or remove it: `trust` does not cover it.
   */
  clearRelation: JsonObject | undefined;
  /** That of `device`, or `unknown`: then nothing shows that the event's `sender` wrote it. */
  trust: Trust | "unknown";
  /** The sender's device that gave us the key over Olm. It may have logged out since. */
  device: Device | undefined;
  origin: RoomKeyOrigin;
  /** For a state event: the state key that was encrypted. */
  stateKey?: string;
  /** Set if the room key is not the sender's but that of this one of `bridges`. `device` and `trust` are then theirs. */
  bridge?: string;
  /** The user who gave us the key with the room's history. Only their word says who wrote the event: show it. */
  sharedBy?: string;
}
