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
  /**
   * Called when another device asks to verify. Anyone can ask, so look at `userId` before you disturb a person. Return
   * the promise of `accept` or catch it, or the other side can cause an unhandled rejection by cancelling.
   *
   * Without this option no request is answered, and verification events that came over Olm are among the `events` of
   * `receiveSync`, unless they belong to a call of `verify`.
   */
  onVerificationRequest?: (request: VerificationRequest) => unknown;
  /** Which devices get room keys. If it is set, the devices that are left out are told so. Default: all devices. */
  strategy?: SharingStrategy;
  /**
   * The users whose room keys may carry other users' events. A mautrix bridge encrypts with its bot's device and sends
   * as a ghost user, which fails with `SENDER_MISMATCH` unless that bot is named here. Any member can then post a copy
   * of a bridged message as their own. Whichever of the two events is decrypted first is given out, with `bridge` set,
   * and the other fails with `REPLAYED_MESSAGE`.
   */
  bridges?: readonly string[];
  /** Whether to decrypt state events (MSC4362, experimental). By default they are refused. */
  encryptedState?: boolean;
  /** Turns `history` on. Without it, the event that offers a room's keys reaches you like any other to-device event. */
  media?: Media;
  /**
   * Keeps the private cross-signing keys, and shares them and the backup's key among our verified devices. It asks for
   * those that it lacks after verifying another device of ours. Secrets of other names are neither given nor taken.
   *
   * - A cross-signing key is taken only for an open request, and only if it is the published one.
   * - A backup's key is also taken unasked (MSC4385), and enables the current backup if it fits. Call
   *   `backup.restore()` to download that.
   * - A request from a device that is not verified waits ten minutes, since its verification may be about to end.
   */
  shareSecrets?: boolean;
  /**
   * Asks our verified devices for room keys that we lack, and gives them those that they ask for. The event still
   * fails, and the next `flush` asks: try again when `onChange` announces the key. Events under a forwarded key have
   * the trust `unknown`. A request lasts a day, and is then made again if the key is still wanted.
   */
  keyRequests?: boolean;
}

export interface DecryptOptions {
  /**
   * What the sender's device must be. Default: `any`. An event that falls short fails with `TRUST_REQUIRED`, and can be
   * tried again later. The error's `reason` describes the device:
   *
   * - `unknown`: it is not known, as with every key from a backup, a file or another device of ours.
   * - `blocked`: you have blocked it.
   * - `verification-broken`, `identity-changed`: its user's status is `verification-broken` or `changed`.
   * - `unsigned`: it is neither signed by its owner nor verified here.
   * - `unverified`: it is signed by a user who is not verified, which is enough for `cross-signed`.
   */
  requireTrust?: "any" | "cross-signed" | "verified";
}

export interface CrossSignOptions {
  /** Replace the account's cross-signing keys if it has others. Everyone who knows the user is then warned. */
  replace?: boolean;
  /** The answer to the server's user-interactive authentication, which replacing keys needs. */
  auth?: object;
  /** Keep the private keys, sealed in the store, to sign other devices and users. Default: `shareSecrets`. */
  keepSigningKeys?: boolean;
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
  /**
   * The reply may be very large. Resolve to its body as a `ByteSource`, and memory stays flat; the body is read as fast
   * as its keys are stored, so give it no short time limit. Resolving to the parsed JSON also works.
   */
  stream?: true;
}

/**
 * The application's transport. It resolves to the reply's JSON once the server has accepted, and otherwise rejects. It
 * may retry, because a transaction id is part of the path.
 *
 * Give the error the HTTP `status` and Matrix's `errcode`, so that a refusal can be told from an outage: only
 * `M_NOT_FOUND` means that a backup is missing. If you use backup, recovery or dehydration, let your function take
 * `MatrixRequest | BodilessRequest`.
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
 * A user's cross-signing identity. Its `status` is one of these:
 *
 * - `unverified`: it is the first one seen, or the one that was accepted.
 * - `changed`: it is another, so the user is sent nothing until you call `acceptMasterKey` or verify them.
 * - `verified`: we have signed it, or it is ours and this device has made, held or verified it. Our signature on a user
 *   counts only while our own identity is verified.
 * - `verification-broken`: it was verified, and their identity or ours has been replaced since. Verify again, or call
 *   `withdrawVerification`.
 *
 * Tell your user before you accept a key or withdraw a verification: a homeserver's attack looks like a new identity.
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
  /** The encrypted to-device events that are for the application. Read unencrypted ones from the sync itself. */
  events: ToDeviceEvent[];
  /** The room keys that arrived: events that waited for them can now be read. */
  roomKeys: { roomId: string; sessionId: string }[];
  /**
   * The to-device events that were refused. With `shareSecrets` or `keyRequests`, the error may have a `reason`:
   *
   * - `TRUST_REQUIRED`, with `other-user` or `unverified`: it is not from a verified device of ours.
   * - `BAD_EVENT`, with `unencrypted`: a secret or key did not come over Olm.
   * - `BAD_EVENT`, with `unrequested`: it answers no open request, as is usual when a second device answers too.
   * - `BAD_SECRET`, with `mismatch` or `no-identity`: it is not the published cross-signing key.
   */
  failures: { event: unknown; error: OlmError }[];
}

export interface RoomOptions {
  /** The users who may read the event. Our own user always counts as one. */
  members: readonly string[];
  /** The content of the room's `m.room.encryption` state event. */
  encryption: object;
  /** Says which devices get the key. Default: all. Users whose master key has changed are left out before it is asked. */
  shareWith?: (device: Device) => boolean;
  /** Overrides the strategy that was given to `open`. It is applied before `shareWith`. */
  strategy?: SharingStrategy;
  /**
   * The room's history visibility. With `shared` or `world_readable`, the key is marked as one that may be given to
   * those who are invited later.
   */
  historyVisibility?: "invited" | "joined" | "shared" | "world_readable";
  /**
   * Makes it an encrypted state event (MSC4362, experimental). Send the result as the state event `m.room.encrypted`.
   * State that servers act on, such as `m.room.member`, is refused in both directions.
   */
  stateKey?: string;
}

export interface EncryptedRoomEvent {
  /** The content of the `m.room.encrypted` event to send. */
  content: JsonObject;
  /** The devices that cannot read the event, each with the reason. */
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
  /** The trust of `device`. If it is `unknown`, nothing shows that the event's `sender` wrote it. */
  trust: Trust | "unknown";
  /** The sender's device that gave us the key over Olm. It may have logged out since. */
  device: Device | undefined;
  origin: RoomKeyOrigin;
  /** For a state event: the state key that was encrypted. */
  stateKey?: string;
  /** Set if the room key belongs to this user among `bridges`, not to the sender. `device` and `trust` are theirs. */
  bridge?: string;
  /** The user who gave us the key with the room's history. Only they vouch for who wrote the event, so show it. */
  sharedBy?: string;
}
