// A room's history for someone who is invited.
import { requireBytes } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import { readBundleFile } from "../../matrix/formats/key-bundle.js";
import * as awaited from "../../matrix/machine/history/awaited.js";
import { getOffer } from "../../matrix/machine/history/offers.js";
import type { BundleOffer } from "../../matrix/machine/history/records.js";
import { parseJson, requireInstance } from "../arguments.js";
import { Freeable, type FieldsOf } from "../freeable.js";
import { EncryptedAttachment } from "../primitives/attachment.js";
import type { Runtime } from "../runtime/runtime.js";
import { RoomId, UserId } from "../values/ids.js";
import { ToDeviceRequest } from "../values/requests.js";
import { CollectStrategy } from "../values/settings.js";

const load = () => import("../deferred.js");

/** Where a bundle lies that another user has made for us. */
export class StoredRoomKeyBundleData extends Freeable {
  readonly #offer: BundleOffer;

  /** @internal */
  constructor(offer: BundleOffer) {
    super();
    this.#offer = offer;
  }

  /** @internal */
  static offerOf(data: unknown): BundleOffer {
    return requireInstance(data, StoredRoomKeyBundleData, "The bundle data").#offer;
  }

  get roomId(): RoomId {
    return new RoomId(this.#offer.roomId);
  }

  get senderUser(): UserId {
    return new UserId(this.#offer.sender);
  }

  /** An `mxc://` address. */
  get url(): string {
    return this.#offer.url;
  }

  /** JSON text that holds the bundle's key. */
  get encryptionInfo(): string {
    return JSON.stringify(this.#offer.info);
  }
}

/** An invitation that we have accepted, and whose bundle is not in yet. */
export class RoomPendingKeyBundleDetails extends Freeable {
  readonly #fields: FieldsOf<RoomPendingKeyBundleDetails>;

  /** @internal */
  constructor(fields: FieldsOf<RoomPendingKeyBundleDetails>) {
    super();
    this.#fields = fields;
  }

  get roomId(): RoomId {
    return this.#fields.roomId;
  }

  get inviterId(): UserId {
    return this.#fields.inviterId;
  }

  get inviteAcceptedAtMillis(): number {
    return this.#fields.inviteAcceptedAtMillis;
  }
}

const pendingDetailsOf = ({ roomId, inviter, acceptedAt }: awaited.AwaitedBundle): RoomPendingKeyBundleDetails =>
  new RoomPendingKeyBundleDetails({
    roomId: new RoomId(roomId),
    inviterId: new UserId(inviter),
    inviteAcceptedAtMillis: acceptedAt,
  });

export const storePending = (runtime: Runtime, roomId: string, inviter: string): Promise<void> =>
  runtime.run((machine) => awaited.awaitBundle(machine, roomId, inviter));

export const getPending = (runtime: Runtime, roomId: string): Promise<RoomPendingKeyBundleDetails | undefined> =>
  runtime.run((machine) => awaited.getAwaitedBundle(machine, roomId)).then((one) => one && pendingDetailsOf(one));

export const listPending = (runtime: Runtime): Promise<RoomPendingKeyBundleDetails[]> =>
  runtime.run(awaited.listAwaitedBundles).then((all) => all.map(pendingDetailsOf));

export const clearPending = (runtime: Runtime, roomId: string): Promise<void> =>
  runtime.run((machine) => awaited.stopAwaitingBundle(machine, roomId));

export const isDownloaded = (runtime: Runtime, roomId: string): Promise<boolean> =>
  runtime.run(async (machine) => (await load()).isRoomDownloaded(machine, roomId));

export const markDownloaded = (runtime: Runtime, roomId: string): Promise<void> =>
  runtime.run(async (machine) => (await load()).markRoomDownloaded(machine, roomId));

export const getReceived = (runtime: Runtime, roomId: string, inviter: string) =>
  runtime.run((machine) => getOffer(machine, roomId, inviter)).then((one) => one && new StoredRoomKeyBundleData(one));

export async function buildRoomKeyBundle(runtime: Runtime, roomId: string): Promise<EncryptedAttachment | undefined> {
  const bundle = await runtime.run(async (machine) => (await load()).buildBundle(machine, roomId));
  return bundle && new EncryptedAttachment(bundle.data, JSON.stringify(bundle.info));
}

export function shareRoomKeyBundle(
  runtime: Runtime,
  roomId: string,
  userId: string,
  url: string,
  info: unknown,
  strategy: CollectStrategy,
): Promise<ToDeviceRequest[]> {
  const invitee = { userId, strategy: CollectStrategy.nameOf(strategy) };
  const file = readBundleFile({ ...parseJson(info, "The media encryption info").object(), url });
  return runtime.run(async (machine) =>
    runtime.requests.handAll(
      (await (await load()).shareBundle(machine, roomId, invitee, file)).requests,
      ToDeviceRequest,
    ),
  );
}

export function receiveRoomKeyBundle(runtime: Runtime, data: unknown, encrypted: Uint8Array): Promise<undefined> {
  const [offer, bytes] = [StoredRoomKeyBundleData.offerOf(data), new Uint8Array(requireBytes(encrypted, "The bundle"))];
  return runtime.run(async (machine) => {
    try {
      const { refused, firstRefusal } = await (await load()).importBundle(machine, offer, bytes);
      if (firstRefusal)
        runtime.warn(`${refused} entries of a key bundle were passed over. The first: ${firstRefusal.message}`);
    } catch (error) {
      // matrix-js-sdk would fail the joining of the room.
      if (!(error instanceof OlmError) || error.code !== "TRUST_REQUIRED") throw error;
      runtime.warn(error.message);
    }
    return undefined;
  });
}
