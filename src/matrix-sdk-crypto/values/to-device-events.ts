// What became of a to-device event.
import { ProcessedToDeviceEventType, type ToDeviceUnableToDecryptReason } from "../enums.js";
import { Freeable, type FieldsOf } from "../freeable.js";
import type { DeviceId, UserId } from "./ids.js";

export type ProcessedToDeviceEvent =
  DecryptedToDeviceEvent | PlainTextToDeviceEvent | InvalidToDeviceEvent | UTDToDeviceEvent;

/** Who sent an Olm event. */
export class ToDeviceEncryptionInfo extends Freeable {
  readonly #fields: FieldsOf<ToDeviceEncryptionInfo>;
  readonly #isVerified: boolean;

  /** @internal */
  constructor(fields: FieldsOf<ToDeviceEncryptionInfo>, isVerified: boolean) {
    super();
    this.#fields = fields;
    this.#isVerified = isVerified;
  }

  get sender(): UserId {
    return this.#fields.sender;
  }
  set sender(value: UserId) {
    this.#fields.sender = value;
  }

  /** Undefined for a room key. */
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

  isSenderVerified(): boolean {
    return this.#isVerified;
  }
}

export class ToDeviceUnableToDecryptInfo extends Freeable {
  readonly #fields: FieldsOf<ToDeviceUnableToDecryptInfo>;

  /** @internal */
  constructor(fields: FieldsOf<ToDeviceUnableToDecryptInfo>) {
    super();
    this.#fields = fields;
  }

  get reason(): ToDeviceUnableToDecryptReason {
    return this.#fields.reason;
  }
  set reason(value: ToDeviceUnableToDecryptReason) {
    this.#fields.reason = value;
  }
}

abstract class ToDeviceEvent extends Freeable {
  readonly #type: ProcessedToDeviceEventType;
  readonly #rawEvent: string;

  /** @internal */
  constructor(type: ProcessedToDeviceEventType, event: unknown) {
    super();
    this.#type = type;
    this.#rawEvent = JSON.stringify(event);
  }

  get type(): ProcessedToDeviceEventType {
    return this.#type;
  }

  /** As JSON text. If it was decrypted, this is the payload, less any key or secret that was the machine's to take. */
  get rawEvent(): string {
    return this.#rawEvent;
  }
}

export class DecryptedToDeviceEvent extends ToDeviceEvent {
  readonly #encryptionInfo: ToDeviceEncryptionInfo;

  /** @internal */
  constructor(payload: unknown, encryptionInfo: ToDeviceEncryptionInfo) {
    super(ProcessedToDeviceEventType.Decrypted, payload);
    this.#encryptionInfo = encryptionInfo;
  }

  get encryptionInfo(): ToDeviceEncryptionInfo {
    return this.#encryptionInfo;
  }
}

/** An event that came in the clear. */
export class PlainTextToDeviceEvent extends ToDeviceEvent {
  /** @internal */
  constructor(event: unknown) {
    super(ProcessedToDeviceEventType.PlainText, event);
  }
}

export class InvalidToDeviceEvent extends ToDeviceEvent {
  /** @internal */
  constructor(event: unknown) {
    super(ProcessedToDeviceEventType.Invalid, event);
  }
}

/** An event that could not be decrypted, or has been before. */
export class UTDToDeviceEvent extends ToDeviceEvent {
  readonly #utdInfo: ToDeviceUnableToDecryptInfo;

  /** @internal */
  constructor(event: unknown, reason: ToDeviceUnableToDecryptReason) {
    super(ProcessedToDeviceEventType.UnableToDecrypt, event);
    this.#utdInfo = new ToDeviceUnableToDecryptInfo({ reason });
  }

  get utdInfo(): ToDeviceUnableToDecryptInfo {
    return this.#utdInfo;
  }
}
