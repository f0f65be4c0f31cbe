// Users' cross-signing identities.
import { OlmError } from "../../errors.js";
import type { JsonObject } from "../../matrix/formats/fields.js";
import { roomRequestContent } from "../../matrix/formats/verification/events.js";
import type { PublishedKeys } from "../../matrix/machine/devices/records.js";
import { getUser, listedDevice, type User } from "../../matrix/machine/devices/users.js";
import { crossSigningKeyObject, type Usage } from "../../matrix/machine/trust/cross-signing.js";
import { pinMasterKey, verifyOwnIdentity, withdrawVerification } from "../../matrix/machine/trust/decisions.js";
import { signMasterKey } from "../../matrix/machine/trust/signatures.js";
import { hasPinChanged, isCrossSigned } from "../../matrix/machine/trust/status.js";
import { canBeVerified } from "../../matrix/machine/verification/keys.js";
import { INTERNAL } from "../../state/internal.js";
import type { Transaction } from "../../storage/transaction.js";
import { requireInstance } from "../arguments.js";
import type { VerificationMethod } from "../enums.js";
import { Freeable } from "../freeable.js";
import type { Runtime } from "../runtime/runtime.js";
import { EventId, roomIdOf, type RoomId } from "../values/ids.js";
import type { OutgoingVerificationRequest, SignatureUploadRequest } from "../values/requests.js";
import { methodsOf, requestDevices, requestInRoom, type VerificationRequest } from "../verification/request.js";
import { signatureUpload } from "./cross-signing.js";
import { whenCurrent } from "./lists.js";

const IDENTITY_WAIT_MS = 1000;

/** A server may leave an object out, or pad it until it is too large to store. It is then given without signatures. */
function keyJson(signed: JsonObject | undefined, { userId }: User, usage: Usage, key: string | undefined): string {
  return JSON.stringify(signed ?? { ...crossSigningKeyObject(userId, usage, key ?? ""), ...(!key && { keys: {} }) });
}

/** @internal An identity as it was when it was looked up, and after the changes that were made through it. */
export class Snapshot {
  constructor(
    readonly runtime: Runtime,
    public user: User,
    readonly masterKey: string,
    readonly published: PublishedKeys,
  ) {}

  /** The user confirmed this master key, so a decision must not pass to one that has replaced it since. */
  async decide<Result>(work: (tx: Transaction) => Promise<Result>): Promise<Result> {
    const { runtime, user, masterKey } = this;
    const { result, after } = await runtime.transact(async (tx) => {
      if ((await getUser(runtime.machine, tx, user.userId)).masterKey !== masterKey) {
        throw new OlmError("MASTER_KEY_CHANGED", "The user's identity has changed since it was looked up");
      }
      return { result: await work(tx), after: await getUser(runtime.machine, tx, user.userId) };
    });
    this.user = after;
    return result;
  }
}

/** What our own identity and another's have in common. */
abstract class Identity extends Freeable {
  readonly #snapshot: Snapshot;

  /** @internal */
  constructor(snapshot: Snapshot) {
    super();
    this.#snapshot = snapshot;
  }

  /** @internal */
  protected get [INTERNAL](): Snapshot {
    return this.#snapshot;
  }

  /** The signed key object, as JSON text. */
  get masterKey(): string {
    const { user, masterKey, published } = this.#snapshot;
    return keyJson(published.master, user, "master", masterKey);
  }

  /** The signed key object, as JSON text. */
  get selfSigningKey(): string {
    const { user, published } = this.#snapshot;
    return keyJson(published.selfSigning, user, "self_signing", user.trust.selfSigningKey);
  }

  isVerified(): boolean {
    return this.#snapshot.user.verification === "verified";
  }

  /** Whether it, or an identity that it replaced, has been verified. */
  wasPreviouslyVerified(): boolean {
    return this.#snapshot.user.verification !== "unverified";
  }

  /** Whether the user was verified, and no longer is. */
  hasVerificationViolation(): boolean {
    return this.#snapshot.user.verification === "broken";
  }

  /** Ends a violation by forgetting that the user was verified, and pins this identity. */
  async withdrawVerification(): Promise<void> {
    const { runtime, user } = this.#snapshot;
    if (!this.isVerified()) await this.#snapshot.decide((tx) => withdrawVerification(runtime.machine, tx, user.userId));
  }

  /**
   * Signs the master key: our own with this device's key, which verifies it at once, and another's with the
   * user-signing key, which verifies it once a query shows the signature. The caller sends the request.
   */
  verify(): Promise<SignatureUploadRequest> {
    const {
      runtime: { machine },
      user,
      masterKey,
    } = this.#snapshot;
    return this.#snapshot.decide(async (tx) => {
      const signed = await signMasterKey(machine, tx, user.userId, masterKey);
      if (user.userId === machine.self.userId) await verifyOwnIdentity(machine, tx, masterKey);
      return signatureUpload(signed, "user-signing");
    });
  }
}

export class OwnUserIdentity extends Identity {
  /** The signed key object, as JSON text. */
  get userSigningKey(): string {
    const { user, published } = this[INTERNAL];
    return keyJson(published.userSigning, user, "user_signing", user.trust.userSigningKey);
  }

  /** Whether the server shows this device as signed by the identity. */
  async trustsOurOwnDevice(): Promise<boolean> {
    const { runtime, masterKey } = this[INTERNAL];
    return listedDevice(await this.#current(), runtime.machine.self.deviceId)?.signedBy === masterKey;
  }

  /** Asks our other cross-signed devices. The caller sends the request. */
  async requestVerification(
    methods?: VerificationMethod[],
  ): Promise<[VerificationRequest, OutgoingVerificationRequest]> {
    const own = await this.#current();
    const devices = own.devices.filter((device) => isCrossSigned(own, device) && canBeVerified(own, device.deviceId));
    return requestDevices(
      this[INTERNAL].runtime,
      own.userId,
      devices.map(({ deviceId }) => deviceId),
      methods,
    );
  }

  #current(): Promise<User> {
    const { runtime, user } = this[INTERNAL];
    return runtime.transact((tx) => getUser(runtime.machine, tx, user.userId));
  }
}

export class OtherUserIdentity extends Identity {
  /** Whether it has replaced the pinned identity, and is not verified. Nothing is stopped by that. */
  identityNeedsUserApproval(): boolean {
    return hasPinChanged(this[INTERNAL].user);
  }

  pinCurrentMasterKey(): Promise<void> {
    const { runtime, user, masterKey } = this[INTERNAL];
    return this[INTERNAL].decide((tx) => pinMasterKey(runtime.machine, tx, user.userId, masterKey));
  }

  /** The JSON text of an `m.room.message` that asks the user to verify. */
  verificationRequestContent(methods?: VerificationMethod[]): string {
    const { runtime, user } = this[INTERNAL];
    return JSON.stringify(roomRequestContent(runtime.machine.self, user.userId, methodsOf(methods)));
  }

  /** Follows up the sending of {@link verificationRequestContent}. */
  requestVerification(roomId: RoomId, requestEventId: EventId, methods?: VerificationMethod[]): VerificationRequest {
    const { runtime, user } = this[INTERNAL];
    const eventId = requireInstance(requestEventId, EventId, "The event id").toString();
    return requestInRoom(runtime, { userId: user.userId, roomId: roomIdOf(roomId), eventId }, methods);
  }
}

/** A master key without the keys that it must have signed is no identity, unless that would hide a change of identity. */
export async function getIdentity(
  runtime: Runtime,
  userId: string,
): Promise<OwnUserIdentity | OtherUserIdentity | undefined> {
  const { user, published, ownKeys } = await whenCurrent(runtime, userId, IDENTITY_WAIT_MS);
  const isWhole = user.trust.selfSigningKey !== undefined && (!ownKeys || user.trust.userSigningKey !== undefined);
  const isNews = hasPinChanged(user) || user.verification === "broken";
  if (user.masterKey === undefined || !(isWhole || isNews)) return undefined;
  const snapshot = new Snapshot(runtime, user, user.masterKey, published);
  return new (ownKeys ? OwnUserIdentity : OtherUserIdentity)(snapshot);
}
