import { OlmError } from "../../errors.js";
import { MEGOLM, OLM } from "../../matrix/formats/names.js";
import { argumentsOf, entriesOf, Fields, itemsOf, toJson } from "../../matrix/formats/fields.js";
import type { KnownDevice, PublishedDevice } from "../../matrix/machine/devices/records.js";
import { getUser, type User } from "../../matrix/machine/devices/users.js";
import { encryptForDevice } from "../../matrix/machine/olm/direct.js";
import { setLocalTrust } from "../../matrix/machine/trust/decisions.js";
import { signDevice } from "../../matrix/machine/trust/signatures.js";
import { isCrossSigned, isDeviceVerified, marksOf } from "../../matrix/machine/trust/status.js";
import { requireChoice } from "../arguments.js";
import {
  DeviceKeyAlgorithmName,
  DeviceKeyName,
  EncryptionAlgorithm,
  LocalTrust,
  type VerificationMethod,
} from "../enums.js";
import { Freeable } from "../freeable.js";
import { withMessageId } from "../runtime/requests.js";
import type { Runtime } from "../runtime/runtime.js";
import { DeviceId, deviceIdOf, DeviceKeyId, UserId } from "../values/ids.js";
import { Curve25519PublicKey, DeviceKey, Ed25519PublicKey } from "../values/keys.js";
import type { SignatureUploadRequest, ToDeviceRequest } from "../values/requests.js";
import { CollectStrategy } from "../values/settings.js";
import { Signatures } from "../values/signatures.js";
import { requestDevices, type VerificationRequest } from "../verification/request.js";
import { signatureUpload } from "./cross-signing.js";

/** By `LocalTrust`. */
const MARKS = ["verified", "blocked", "ignored", "unset"] as const;
const LOCAL_TRUSTS = { verified: LocalTrust.Verified, blocked: LocalTrust.BlackListed, ignored: LocalTrust.Ignored };

/** A device as it was when it was looked up. */
export class Device extends Freeable {
  readonly #runtime: Runtime;
  #user: User;
  readonly #device: KnownDevice;
  readonly #published: Pick<PublishedDevice, "keys" | "displayName" | "firstSeenAt">;

  /** @internal */
  constructor(
    runtime: Runtime,
    user: User,
    device: KnownDevice,
    published: Pick<PublishedDevice, "keys" | "displayName" | "firstSeenAt">,
  ) {
    super();
    this.#runtime = runtime;
    this.#user = user;
    this.#device = device;
    this.#published = published;
  }

  get userId(): UserId {
    return new UserId(this.#user.userId);
  }

  get deviceId(): DeviceId {
    return new DeviceId(this.#device.deviceId);
  }

  /** Only the server vouches for it. */
  get displayName(): string | undefined {
    return this.#published.displayName;
  }

  get curve25519Key(): Curve25519PublicKey | undefined {
    return new Curve25519PublicKey(this.#device.curve25519);
  }

  get ed25519Key(): Ed25519PublicKey | undefined {
    return new Ed25519PublicKey(this.#device.ed25519);
  }

  get keys(): Map<DeviceKeyId, DeviceKey> {
    const keys = new Map<DeviceKeyId, DeviceKey>();
    for (const [id, key] of entriesOf(this.#published.keys.keys).sort(([a], [b]) => (a < b ? -1 : 1))) {
      if (id.indexOf(":") < 1 || typeof key !== "string") continue;
      const keyId = new DeviceKeyId(id);
      const known = String(keyId.deviceId) === this.#device.deviceId ? this.#keyOf(keyId.algorithm.name) : undefined;
      keys.set(keyId, known ?? new DeviceKey(DeviceKeyName.Unknown, key));
    }
    return keys;
  }

  /** @throws {OlmError} `INVALID_ARGUMENT` for `Unknown`, which names no algorithm. */
  getKey(algorithm: DeviceKeyAlgorithmName): DeviceKey | undefined {
    const key = this.#keyOf(algorithm);
    if (!key) throw new OlmError("INVALID_ARGUMENT", "The algorithm must be Ed25519 or Curve25519");
    return key;
  }

  #keyOf(algorithm: DeviceKeyAlgorithmName): DeviceKey | undefined {
    if (algorithm === DeviceKeyAlgorithmName.Ed25519) return new DeviceKey(DeviceKeyName.Ed25519, this.#device.ed25519);
    return algorithm === DeviceKeyAlgorithmName.Curve25519
      ? new DeviceKey(DeviceKeyName.Curve25519, this.#device.curve25519)
      : undefined;
  }

  get algorithms(): EncryptionAlgorithm[] {
    return itemsOf(this.#published.keys.algorithms).map((name) =>
      name === OLM
        ? EncryptionAlgorithm.OlmV1Curve25519AesSha2
        : name === MEGOLM
          ? EncryptionAlgorithm.MegolmV1AesSha2
          : EncryptionAlgorithm.Unknown,
    );
  }

  get signatures(): Signatures {
    return Signatures.fromJson(this.#published.keys.signatures);
  }

  get isDehydrated(): boolean {
    return marksOf(this.#user, this.#device.deviceId).dehydrated === true;
  }

  /** In milliseconds since 1970. */
  firstTimeSeen(): bigint {
    return BigInt(this.#published.firstSeenAt);
  }

  /** Always false: a deleted device is not looked up. */
  isDeleted(): boolean {
    return !this.#device.listed;
  }

  /** This machine's own device starts as verified. */
  get localTrustState(): LocalTrust {
    const { userId, deviceId } = this.#runtime.machine.self;
    const { trust } = marksOf(this.#user, this.#device.deviceId);
    if (trust) return LOCAL_TRUSTS[trust];
    return this.#user.userId === userId && this.#device.deviceId === deviceId ? LocalTrust.Verified : LocalTrust.Unset;
  }

  isLocallyTrusted(): boolean {
    return this.localTrustState === LocalTrust.Verified;
  }

  isBlacklisted(): boolean {
    return this.localTrustState === LocalTrust.BlackListed;
  }

  isCrossSignedByOwner(): boolean {
    return isCrossSigned(this.#user, this.#device);
  }

  /** Whether it is signed by its owner, and they are verified. */
  isCrossSigningTrusted(): boolean {
    return this.isCrossSignedByOwner() && this.#user.verification === "verified";
  }

  /** Locally, or through its owner. A blacklisted device never is. */
  isVerified(): boolean {
    return this.isLocallyTrusted() || isDeviceVerified(this.#user, this.#device);
  }

  async setLocalTrust(localState: LocalTrust): Promise<null> {
    const mark = requireChoice(MARKS, localState, "The local trust");
    const { machine } = this.#runtime;
    this.#user = await this.#runtime.transact(async (tx) => {
      await setLocalTrust(machine, tx, this.#keys, mark === "unset" ? undefined : mark);
      return getUser(machine, tx, this.#user.userId);
    });
    return null;
  }

  /**
   * Gives the JSON text of an `m.room.encrypted` content. It needs an Olm session: see `getMissingSessions`.
   * @param shareStrategy It rejects for a device that this leaves out. Default: all devices.
   */
  async encryptToDeviceEvent(
    eventType: string,
    content: unknown,
    shareStrategy?: CollectStrategy | null,
  ): Promise<string> {
    const event = {
      type: argumentsOf({ eventType }).id("eventType"),
      content: Fields.parse(toJson(content, "The content"), "BAD_JSON", "The content").object(),
    };
    const strategy = CollectStrategy.nameOf(shareStrategy ?? CollectStrategy.allDevices());
    const { machine, requests } = this.#runtime;
    const encrypted = await this.#runtime.transact((tx) => encryptForDevice(machine, tx, this.#keys, event, strategy));
    return JSON.stringify(withMessageId(encrypted, requests.newId()));
  }

  /** Signs one of our own devices with the self-signing key. The caller sends the request. */
  verify(): Promise<SignatureUploadRequest> {
    const { machine } = this.#runtime;
    return this.#runtime.transact(async (tx) => {
      if (this.#user.userId !== machine.self.userId)
        throw new OlmError("INVALID_ARGUMENT", "Only a device of our own user can be signed");
      return signatureUpload(await signDevice(machine, tx, this.#device), "self-signing");
    });
  }

  /** Asks this device to verify. The caller sends the request. */
  requestVerification(methods?: VerificationMethod[]): [VerificationRequest, ToDeviceRequest] {
    return requestDevices(this.#runtime, this.#user.userId, [this.#device.deviceId], methods);
  }

  get #keys() {
    return { ...this.#device, userId: this.#user.userId };
  }
}

/** A user's devices as they were when they were looked up. */
export class UserDevices extends Freeable {
  readonly #devices: readonly Device[];
  readonly #ownDevice: Device | undefined;

  /** @internal */
  constructor(devices: readonly Device[], ownDevice: Device | undefined) {
    super();
    this.#devices = devices;
    this.#ownDevice = ownDevice;
  }

  devices(): Device[] {
    return [...this.#devices];
  }

  keys(): DeviceId[] {
    return this.#devices.map(({ deviceId }) => deviceId);
  }

  get(deviceId: DeviceId): Device | undefined {
    const wanted = deviceIdOf(deviceId);
    return this.#devices.find((device) => String(device.deviceId) === wanted);
  }

  /** This machine's own device does not count. */
  isAnyVerified(): boolean {
    return this.#devices.some((device) => device !== this.#ownDevice && device.isVerified());
  }
}
