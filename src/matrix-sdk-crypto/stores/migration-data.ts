// What matrix-js-sdk reads out of its libolm store for `Migration`.
import { Freeable, type FieldsOf } from "../freeable.js";
import type { DeviceId, RoomId, UserId } from "../values/ids.js";

/** The account, and the secrets that go with it, in base64. */
export class BaseMigrationData extends Freeable {
  readonly #fields: Partial<FieldsOf<BaseMigrationData>> & { pickledAccount: string } = { pickledAccount: "" };

  get userId(): UserId | undefined {
    return this.#fields.userId;
  }
  set userId(value: UserId | null | undefined) {
    this.#fields.userId = value ?? undefined;
  }

  get deviceId(): DeviceId | undefined {
    return this.#fields.deviceId;
  }
  set deviceId(value: DeviceId | null | undefined) {
    this.#fields.deviceId = value ?? undefined;
  }

  get pickledAccount(): string {
    return this.#fields.pickledAccount;
  }
  set pickledAccount(value: string) {
    this.#fields.pickledAccount = value;
  }

  get backupVersion(): string | undefined {
    return this.#fields.backupVersion;
  }
  set backupVersion(value: string | null | undefined) {
    this.#fields.backupVersion = value ?? undefined;
  }

  get backupRecoveryKey(): string | undefined {
    return this.#fields.backupRecoveryKey;
  }
  set backupRecoveryKey(value: string | null | undefined) {
    this.#fields.backupRecoveryKey = value ?? undefined;
  }

  get privateCrossSigningMasterKey(): string | undefined {
    return this.#fields.privateCrossSigningMasterKey;
  }
  set privateCrossSigningMasterKey(value: string | null | undefined) {
    this.#fields.privateCrossSigningMasterKey = value ?? undefined;
  }

  get privateCrossSigningSelfSigningKey(): string | undefined {
    return this.#fields.privateCrossSigningSelfSigningKey;
  }
  set privateCrossSigningSelfSigningKey(value: string | null | undefined) {
    this.#fields.privateCrossSigningSelfSigningKey = value ?? undefined;
  }

  get privateCrossSigningUserSigningKey(): string | undefined {
    return this.#fields.privateCrossSigningUserSigningKey;
  }
  set privateCrossSigningUserSigningKey(value: string | null | undefined) {
    this.#fields.privateCrossSigningUserSigningKey = value ?? undefined;
  }
}

/** An Olm session. */
export class PickledSession extends Freeable {
  readonly #fields: FieldsOf<PickledSession> = {
    pickle: "",
    senderKey: "",
    createdUsingFallbackKey: false,
    creationTime: new Date(0),
    lastUseTime: new Date(0),
  };

  get pickle(): string {
    return this.#fields.pickle;
  }
  set pickle(value: string) {
    this.#fields.pickle = value;
  }

  /** The other device's Curve25519 key. */
  get senderKey(): string {
    return this.#fields.senderKey;
  }
  set senderKey(value: string) {
    this.#fields.senderKey = value;
  }

  get createdUsingFallbackKey(): boolean {
    return this.#fields.createdUsingFallbackKey;
  }
  set createdUsingFallbackKey(value: boolean) {
    this.#fields.createdUsingFallbackKey = value;
  }

  get creationTime(): Date {
    return this.#fields.creationTime;
  }
  set creationTime(value: Date) {
    this.#fields.creationTime = value;
  }

  get lastUseTime(): Date {
    return this.#fields.lastUseTime;
  }
  set lastUseTime(value: Date) {
    this.#fields.lastUseTime = value;
  }
}

/** A room key. */
export class PickledInboundGroupSession extends Freeable {
  readonly #fields: FieldsOf<PickledInboundGroupSession> = {
    pickle: "",
    roomId: undefined,
    senderKey: "",
    senderSigningKey: undefined,
    imported: false,
    backedUp: false,
  };

  get pickle(): string {
    return this.#fields.pickle;
  }
  set pickle(value: string) {
    this.#fields.pickle = value;
  }

  get roomId(): RoomId | undefined {
    return this.#fields.roomId;
  }
  set roomId(value: RoomId | null | undefined) {
    this.#fields.roomId = value ?? undefined;
  }

  get senderKey(): string {
    return this.#fields.senderKey;
  }
  set senderKey(value: string) {
    this.#fields.senderKey = value;
  }

  get senderSigningKey(): string | undefined {
    return this.#fields.senderSigningKey;
  }
  set senderSigningKey(value: string | null | undefined) {
    this.#fields.senderSigningKey = value ?? undefined;
  }

  /** Whether it came from anywhere but the device that made it. */
  get imported(): boolean {
    return this.#fields.imported;
  }
  set imported(value: boolean) {
    this.#fields.imported = value;
  }

  get backedUp(): boolean {
    return this.#fields.backedUp;
  }
  set backedUp(value: boolean) {
    this.#fields.backedUp = value;
  }
}
