import type { RoomKeyOrigin } from "../../device/megolm/room-key.js";
import type { OlmError, OlmErrorCode } from "../../errors.js";
import type { DeviceAddress } from "../formats/device-keys.js";
import type { JsonObject } from "../formats/fields.js";

/** A call to the homeserver. A transaction id, where one is needed, is part of `path`. */
export interface MatrixRequest {
  method: "POST" | "PUT";
  /** From `/_matrix` on. */
  path: string;
  body: JsonObject;
}

/** The application's transport. It resolves to the reply's JSON once the server has accepted, and otherwise rejects. */
export type Transport = (request: MatrixRequest) => Promise<unknown>;

/**
 * How far a device is tied to its user.
 * - `cross-signed`: the user's pinned master key vouches for it.
 * - `unsigned`: only the homeserver says that it is the user's.
 * - `identity-changed`: the user's master key is no longer the pinned one.
 */
export type Trust = "cross-signed" | "unsigned" | "identity-changed";

export type { DeviceAddress };

/** A device that the server lists, whose keys are self-signed and have never changed. */
export interface Device extends DeviceAddress {
  ed25519: string;
  curve25519: string;
  trust: Trust;
  /** The master key that the server last showed for the user. */
  masterKey: string | undefined;
}

/** A device that was sent nothing, or without `deviceId` a user whose devices could not be learned. */
export interface Skipped {
  userId: string;
  deviceId?: string;
  code: OlmErrorCode;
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
  /** The sender's device that gave us the key over Olm, if the server still lists it. */
  device: Device | undefined;
  origin: RoomKeyOrigin;
}
