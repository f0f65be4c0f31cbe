import type { Random } from "../../../crypto/random.js";
import type { Curve25519KeyPair } from "../../../state/keys.js";
import type { DeviceAddress } from "../../formats/device-keys.js";
import type { JsonObject } from "../../formats/fields.js";
import type { EventKind } from "../../formats/verification/events.js";

/** Our device, its clock and its random source: all that a flow needs from outside. */
export interface FlowEnvironment {
  readonly self: DeviceAddress & { readonly ed25519: string };
  readonly now: () => number;
  readonly random: Random;
}

/** Where a flow takes place. */
export interface FlowAddress {
  readonly flowId: string;
  readonly roomId: string | undefined;
  /** The other user, who may be our own. */
  readonly userId: string;
}

/** The keys at stake. They are fixed when the other device becomes known, and never looked up again by id. */
export interface FlowKeys {
  readonly theirDevice: DeviceAddress & { readonly ed25519: string };
  readonly theirMasterKey: string | undefined;
  /** Our user's master key, only if we trust it: we vouch for no key on the server's word. */
  readonly trustedMasterKey: string | undefined;
  /** Whether the server lists a device of theirs under the id of one of their cross-signing keys. */
  readonly hasAmbiguousDevice: boolean;
}

/** What a flow needs once the other device is known. */
export interface Meeting {
  readonly keys: FlowKeys;
  /** New, and for this flow alone, in case it uses SAS. The flow keeps a copy. */
  readonly ephemeralKey: Curve25519KeyPair;
}

/** Who verifies whom, in which flow. */
export interface Parties {
  readonly self: FlowEnvironment["self"];
  readonly keys: FlowKeys;
  readonly flowId: string;
}

/**
 * What a verification proved. A key that it did not cover is undefined, so look at `masterKey` before you tell someone
 * that a user is verified.
 *
 * - Emoji or numbers cover the device's key, and the master key if the other device trusts it.
 * - A QR code covers only the master key, except on the device that vouches for our own identity. There it covers only
 *   the other device's key.
 */
export interface VerifiedKeys extends DeviceAddress {
  /** The device's Ed25519 key. */
  readonly deviceKey: string | undefined;
  /** The user's master cross-signing key. */
  readonly masterKey: string | undefined;
}

/** A message of a flow, without the fields that name the flow. */
export interface MessageDraft {
  readonly kind: EventKind;
  readonly content: JsonObject;
}

/** An event to send exactly as it is: a field added to a `start` would break the other side's commitment. */
export interface VerificationMessage {
  readonly type: string;
  readonly content: JsonObject;
  readonly flowId: string;
  /** The room to send it in. Without one, it goes to the devices below. */
  readonly roomId: string | undefined;
  readonly userId: string;
  readonly deviceIds: readonly string[];
}

/** What a flow needs to know of the method that runs in it. */
export interface RunningMethod {
  /** Set once our user has confirmed and the other side has given its proof. */
  readonly proved: VerifiedKeys | undefined;
  /** Whether an honest peer can have sent `done` by now. */
  readonly expectsDone: boolean;
  wipe(): void;
}
