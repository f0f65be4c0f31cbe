import type { SharingStrategy } from "../../matrix/machine/rooms/recipients.js";
import { requireChoice, requireInstance, requireInstances } from "../arguments.js";
import { EncryptionAlgorithm, HistoryVisibility, type TrustRequirement } from "../enums.js";
import { Freeable, type FieldsOf } from "../freeable.js";
import { UserId } from "./ids.js";

/** Which of a room's devices get its key. */
export class CollectStrategy extends Freeable {
  readonly #name: SharingStrategy;

  /** @internal */
  constructor(name: SharingStrategy) {
    super();
    this.#name = name;
  }

  /** @internal */
  static nameOf(strategy: unknown): SharingStrategy {
    return requireInstance(strategy, CollectStrategy, "The sharing strategy").#name;
  }

  /** Every device that is not blacklisted. */
  static allDevices(): CollectStrategy {
    return new CollectStrategy("all");
  }

  /** As {@link allDevices}, but sharing fails if a verified user has an unsigned device or a new identity. */
  static errorOnUnverifiedUserProblem(): CollectStrategy {
    return new CollectStrategy("all-unless-verified-user-problem");
  }

  /** Devices that their owner has cross-signed. */
  static identityBasedStrategy(): CollectStrategy {
    return new CollectStrategy("cross-signed");
  }

  /** Devices that we have verified, directly or through their owner. */
  static onlyTrustedDevices(): CollectStrategy {
    return new CollectStrategy("verified");
  }

  /** @deprecated Use one of the other four. The first flag wins. */
  static deviceBasedStrategy(onlyAllowTrustedDevices: boolean, errorOnVerifiedUserProblem: boolean): CollectStrategy {
    if (onlyAllowTrustedDevices) return CollectStrategy.onlyTrustedDevices();
    return errorOnVerifiedUserProblem ? CollectStrategy.errorOnUnverifiedUserProblem() : CollectStrategy.allDevices();
  }

  eq(other: CollectStrategy): boolean {
    return this.#name === CollectStrategy.nameOf(other);
  }
}

/** How a room's key is made, shared and replaced. */
export class EncryptionSettings extends Freeable {
  readonly #fields: FieldsOf<EncryptionSettings> = {
    algorithm: EncryptionAlgorithm.MegolmV1AesSha2,
    encryptStateEvents: false,
    historyVisibility: HistoryVisibility.Shared,
    rotationPeriod: BigInt(7 * 24 * 3600 * 1e6),
    rotationPeriodMessages: BigInt(100),
    sharingStrategy: CollectStrategy.allDevices(),
  };

  get algorithm(): EncryptionAlgorithm {
    return this.#fields.algorithm;
  }
  set algorithm(value: EncryptionAlgorithm) {
    this.#fields.algorithm = value;
  }

  get encryptStateEvents(): boolean {
    return this.#fields.encryptStateEvents;
  }
  set encryptStateEvents(value: boolean) {
    this.#fields.encryptStateEvents = value;
  }

  get historyVisibility(): HistoryVisibility {
    return this.#fields.historyVisibility;
  }
  /** matrix-js-sdk gives `undefined` for a visibility that it does not know, which then shares no history. */
  set historyVisibility(value: HistoryVisibility | undefined) {
    this.#fields.historyVisibility = value ?? HistoryVisibility.Invited;
  }

  /** In microseconds. Default: a week. */
  get rotationPeriod(): bigint {
    return this.#fields.rotationPeriod;
  }
  set rotationPeriod(value: bigint) {
    this.#fields.rotationPeriod = value;
  }

  /** Default: 100. */
  get rotationPeriodMessages(): bigint {
    return this.#fields.rotationPeriodMessages;
  }
  set rotationPeriodMessages(value: bigint) {
    this.#fields.rotationPeriodMessages = value;
  }

  get sharingStrategy(): CollectStrategy {
    return this.#fields.sharingStrategy;
  }
  set sharingStrategy(value: CollectStrategy) {
    this.#fields.sharingStrategy = value;
  }
}

/** What is stored about a room, so that a later state event cannot weaken it. */
export class RoomSettings extends Freeable {
  readonly #fields: FieldsOf<RoomSettings> = {
    algorithm: EncryptionAlgorithm.MegolmV1AesSha2,
    encryptStateEvents: false,
    onlyAllowTrustedDevices: false,
    sessionRotationPeriodMessages: undefined,
    sessionRotationPeriodMs: undefined,
  };

  get algorithm(): EncryptionAlgorithm {
    return this.#fields.algorithm;
  }
  set algorithm(value: EncryptionAlgorithm) {
    this.#fields.algorithm = value;
  }

  get encryptStateEvents(): boolean {
    return this.#fields.encryptStateEvents;
  }
  set encryptStateEvents(value: boolean) {
    this.#fields.encryptStateEvents = value;
  }

  get onlyAllowTrustedDevices(): boolean {
    return this.#fields.onlyAllowTrustedDevices;
  }
  set onlyAllowTrustedDevices(value: boolean) {
    this.#fields.onlyAllowTrustedDevices = value;
  }

  get sessionRotationPeriodMessages(): number | undefined {
    return this.#fields.sessionRotationPeriodMessages;
  }
  set sessionRotationPeriodMessages(value: number | null | undefined) {
    this.#fields.sessionRotationPeriodMessages = value ?? undefined;
  }

  get sessionRotationPeriodMs(): number | undefined {
    return this.#fields.sessionRotationPeriodMs;
  }
  set sessionRotationPeriodMs(value: number | null | undefined) {
    this.#fields.sessionRotationPeriodMs = value ?? undefined;
  }
}

export class DecryptionSettings extends Freeable {
  readonly #fields: FieldsOf<DecryptionSettings>;

  constructor(senderDeviceTrustRequirement: TrustRequirement) {
    super();
    this.#fields = { sender_device_trust_requirement: senderDeviceTrustRequirement };
  }

  get sender_device_trust_requirement(): TrustRequirement {
    return this.#fields.sender_device_trust_requirement;
  }
  set sender_device_trust_requirement(value: TrustRequirement) {
    this.#fields.sender_device_trust_requirement = value;
  }
}

/** A sync's `device_lists`. */
export class DeviceLists extends Freeable {
  readonly #changed: UserId[];
  readonly #left: UserId[];

  constructor(changed?: UserId[] | null, left?: UserId[] | null) {
    super();
    this.#changed = requireInstances(changed ?? [], UserId, "the changed users");
    this.#left = requireInstances(left ?? [], UserId, "the users who left");
  }

  get changed(): UserId[] {
    return [...this.#changed];
  }

  get left(): UserId[] {
    return [...this.#left];
  }

  isEmpty(): boolean {
    return this.#changed.length + this.#left.length === 0;
  }
}

/** By `TrustRequirement`. */
const REQUIREMENTS = ["any", "proved-or-legacy", "proved"] as const;

export function requirementOf(settings: unknown): (typeof REQUIREMENTS)[number] {
  const { sender_device_trust_requirement } = requireInstance(settings, DecryptionSettings, "The decryption settings");
  return requireChoice(REQUIREMENTS, sender_device_trust_requirement, "The trust requirement");
}
