// What is known of who sent a room event, and the warning to show beside it.
import { isTrusted, type RoomKey } from "../../device/megolm/room-key.js";
import type { KeySender } from "../../matrix/machine/rooms/senders.js";
import { ShieldColor, ShieldStateCode } from "../enums.js";
import { Freeable, type FieldsOf } from "../freeable.js";
import { DeviceId, UserId } from "../values/ids.js";

const MESSAGES = {
  [ShieldStateCode.AuthenticityNotGuaranteed]:
    "The authenticity of this encrypted message can't be guaranteed on this device.",
  [ShieldStateCode.UnknownDevice]: "Encrypted by an unknown or deleted device.",
  [ShieldStateCode.UnsignedDevice]: "Encrypted by a device not verified by its owner.",
  [ShieldStateCode.UnverifiedIdentity]: "Encrypted by an unverified user.",
  [ShieldStateCode.VerificationViolation]: "Encrypted by a previously-verified user who is no longer verified.",
  [ShieldStateCode.MismatchedSender]:
    "The sender of the event does not match the owner of the device that created the Megolm session.",
};

/** For each thing that can be known of a sender: the lax shield's code, and the strict one's. */
const CODES = {
  mismatched: [ShieldStateCode.MismatchedSender, ShieldStateCode.MismatchedSender],
  imported: [ShieldStateCode.AuthenticityNotGuaranteed, ShieldStateCode.AuthenticityNotGuaranteed],
  unknown: [ShieldStateCode.UnknownDevice, ShieldStateCode.UnknownDevice],
  unsigned: [ShieldStateCode.UnsignedDevice, ShieldStateCode.UnverifiedIdentity],
  broken: [ShieldStateCode.VerificationViolation, ShieldStateCode.UnverifiedIdentity],
  "cross-signed": [undefined, ShieldStateCode.UnverifiedIdentity],
  verified: [undefined, undefined],
} as const;

export class ShieldState extends Freeable {
  readonly #fields: FieldsOf<ShieldState>;

  /** @internal */
  constructor(fields: FieldsOf<ShieldState>) {
    super();
    this.#fields = fields;
  }

  get color(): ShieldColor {
    return this.#fields.color;
  }
  set color(value: ShieldColor) {
    this.#fields.color = value;
  }

  get code(): ShieldStateCode | undefined {
    return this.#fields.code;
  }
  set code(value: ShieldStateCode | null | undefined) {
    this.#fields.code = value ?? undefined;
  }

  /** In English. */
  get message(): string | undefined {
    return this.#fields.message;
  }
}

/** @internal */
export interface SenderFacts extends Pick<RoomKey, "senderKey" | "keysClaimed" | "origin"> {
  readonly eventSender: string;
  readonly sender: KeySender;
}

const idOf = <Id>(Class: new (id: string) => Id, id: string | undefined): Id | undefined =>
  id === undefined ? undefined : new Class(id);

/** The sender's side of a room event. */
export class EncryptionInfo extends Freeable {
  readonly #fields: FieldsOf<EncryptionInfo>;
  readonly #standing: keyof typeof CODES;

  /** @internal */
  constructor({ eventSender, sender: { user, evidence }, senderKey, keysClaimed, origin }: SenderFacts) {
    super();
    const isMismatched = user.userId !== eventSender;
    this.#standing = isMismatched ? "mismatched" : isTrusted(origin) ? evidence.level : "imported";
    this.#fields = {
      sender: new UserId(eventSender),
      senderDevice: idOf(DeviceId, isMismatched ? undefined : evidence.deviceId),
      senderCurve25519Key: senderKey,
      senderClaimedEd25519Key: keysClaimed.ed25519,
      forwarder: idOf(UserId, evidence.forwarder),
      forwarderDevice: idOf(DeviceId, evidence.forwarderDevice),
    };
  }

  /** As the event has it: only the shield says how far to believe it. */
  get sender(): UserId {
    return this.#fields.sender;
  }
  set sender(value: UserId) {
    this.#fields.sender = value;
  }

  get senderDevice(): DeviceId | undefined {
    return this.#fields.senderDevice;
  }
  set senderDevice(value: DeviceId | null | undefined) {
    this.#fields.senderDevice = value ?? undefined;
  }

  get senderCurve25519Key(): string {
    return this.#fields.senderCurve25519Key;
  }
  set senderCurve25519Key(value: string) {
    this.#fields.senderCurve25519Key = value;
  }

  get senderClaimedEd25519Key(): string | undefined {
    return this.#fields.senderClaimedEd25519Key;
  }
  set senderClaimedEd25519Key(value: string | null | undefined) {
    this.#fields.senderClaimedEd25519Key = value ?? undefined;
  }

  /** Who passed the key on with the room's history. */
  get forwarder(): UserId | undefined {
    return this.#fields.forwarder;
  }
  set forwarder(value: UserId | null | undefined) {
    this.#fields.forwarder = value ?? undefined;
  }

  get forwarderDevice(): DeviceId | undefined {
    return this.#fields.forwarderDevice;
  }
  set forwarderDevice(value: DeviceId | null | undefined) {
    this.#fields.forwarderDevice = value ?? undefined;
  }

  /** @param strict Whether anything short of a verified sender is to be red. */
  shieldState(strict: boolean): ShieldState {
    const code = CODES[this.#standing][strict ? 1 : 0];
    if (code === undefined) return new ShieldState({ color: ShieldColor.None, code, message: undefined });
    return new ShieldState({
      color: this.#standing === "imported" && !strict ? ShieldColor.Grey : ShieldColor.Red,
      code,
      message: MESSAGES[code],
    });
  }
}

export class DecryptedRoomEvent extends Freeable {
  readonly #event: string;
  readonly #fields: EncryptionInfo;

  /** @internal */
  constructor(event: string, info: EncryptionInfo) {
    super();
    this.#event = event;
    this.#fields = info;
  }

  /** The whole event in the clear, as JSON text. */
  get event(): string {
    return this.#event;
  }

  /** As the event has it: only the shield says how far to believe it. */
  get sender(): UserId {
    return this.#fields.sender;
  }

  get senderDevice(): DeviceId | undefined {
    return this.#fields.senderDevice;
  }

  get senderCurve25519Key(): string {
    return this.#fields.senderCurve25519Key;
  }

  get senderClaimedEd25519Key(): string | undefined {
    return this.#fields.senderClaimedEd25519Key;
  }

  /** Who passed the key on with the room's history. */
  get forwarder(): UserId | undefined {
    return this.#fields.forwarder;
  }

  get forwarderDevice(): DeviceId | undefined {
    return this.#fields.forwarderDevice;
  }

  /** @deprecated Always empty. */
  get forwardingCurve25519KeyChain(): string[] {
    return [];
  }

  /** @param strict Whether anything short of a verified sender is to be red. */
  shieldState(strict: boolean): ShieldState {
    return this.#fields.shieldState(strict);
  }
}
