import { optionOf } from "../../../encoding/arguments.js";
import { OlmError } from "../../../errors.js";
import { INTERNAL, requireFactory } from "../../../state/internal.js";
import { Opaque } from "../../../state/opaque.js";
import { addressKey } from "../../formats/device-keys.js";
import { readBundleFile } from "../../formats/key-bundle.js";
import { getBackupKey } from "../../machine/backup/records.js";
import { queryUsers } from "../../machine/devices/lists.js";
import { awaitBundle } from "../../machine/history/awaited.js";
import { buildBundle, bundleRecipients, shareBundle, type Invitee } from "../../machine/history/send.js";
import { isRoomDownloaded, markRoomDownloaded } from "../../machine/history/send.js";
import { claimRequest, DEVICES_PER_REQUEST, reachOf, type Faults } from "../../machine/olm/claims.js";
import { inBatches } from "../../machine/pacing.js";
import type { SharingStrategy, Skipped } from "../../machine/rooms/recipients.js";
import { isHistoryShared } from "../../machine/rooms/session.js";
import { id, oneOf } from "../arguments.js";
import { restoreKeys } from "../backup/restore.js";
import type { Driver } from "../driver.js";
import { HISTORY_VISIBILITIES } from "../room-events.js";
import type { RoomOptions } from "../types.js";
import { fetchBundle } from "./fetch.js";
import type { Media } from "./media.js";

export interface SharedHistory {
  /** How many room keys were shared. */
  keys: number;
  /** The user's devices that were sent them. */
  deviceIds: string[];
  skipped: Skipped[];
}

/**
 * A room's earlier messages, for those who are invited to it. It needs the `media` option of `MatrixCrypto.open`.
 * @see Matrix specification, "Sharing keys between users".
 */
export class RoomHistory extends Opaque {
  readonly #driver: Driver;
  readonly #media: Media | undefined;
  readonly #strategy: SharingStrategy | undefined;

  private constructor(token: symbol, driver: Driver, media: Media | undefined, strategy: SharingStrategy | undefined) {
    super();
    requireFactory(token, "RoomHistory", "the history property of a MatrixCrypto");
    this.#driver = driver;
    this.#media = media;
    this.#strategy = strategy;
  }

  /** @internal */
  static [INTERNAL](driver: Driver, media: Media | undefined, strategy: SharingStrategy | undefined): RoomHistory {
    return new RoomHistory(INTERNAL, driver, media, strategy);
  }

  /**
   * Gives the user's cross-signed devices the room's keys that their authors marked for sharing. Call it just before
   * inviting them. It sends nothing if the room's present `historyVisibility` is `joined` or `invited`.
   * @throws {OlmError} `TRUST_REQUIRED` if our own identity is not verified, or the user's verification is broken.
   * @example
   * await crypto.history.share(roomId, "@bob:example.org", { historyVisibility: "shared" });
   */
  async share(
    roomId: string,
    userId: string,
    options: Required<Pick<RoomOptions, "historyVisibility">>,
  ): Promise<SharedHistory> {
    const [driver, media, { machine }] = [this.#driver, this.#requireMedia(), this.#driver];
    id(roomId, "roomId");
    const invitee = { userId: id(userId, "userId"), strategy: this.#strategy };
    const visibility = oneOf(optionOf(options, "historyVisibility"), "options.historyVisibility", HISTORY_VISIBILITIES);
    if (!isHistoryShared(visibility)) return { keys: 0, deviceIds: [], skipped: [] };

    // Servers announce no change of a user with whom we share no room.
    await driver.send(await queryUsers(machine, [machine.self.userId, userId], true));
    const before = await machine.database.transact((tx) => bundleRecipients(machine, tx, invitee));
    const bundle = before.targets.length > 0 ? await this.#build(roomId) : undefined;
    if (!bundle) return { keys: 0, deviceIds: [], skipped: before.skipped };

    const file = readBundleFile({ ...bundle.info, url: await media.upload(bundle.data) });
    const faults = await this.#claimFor(invitee);
    const { requests, deviceIds, skipped } = await shareBundle(machine, roomId, invitee, file);
    await driver.send(requests);
    const causeOf = ({ deviceId = "", code }: Skipped) => faults.get(addressKey({ userId, deviceId })) ?? code;
    return {
      keys: deviceIds.length > 0 ? bundle.keys : 0,
      deviceIds,
      skipped: skipped.map((device) => ({ ...device, code: causeOf(device) })),
    };
  }

  /**
   * Takes the keys that the inviter has shared. Call it after joining a room on their invitation, and for nobody else.
   * Gives how many there were, or undefined if none have come: `flush` then takes any that come within a day.
   * @throws {OlmError} `TRUST_REQUIRED` if the inviter has not cross-signed the device that sent them;
   * `BAD_ATTACHMENT` or `LIMIT_EXCEEDED` for a faulty bundle. After any other failure `flush` tries again.
   * @example
   * await crypto.history.accept(roomId, inviter);
   */
  async accept(roomId: string, inviter: string): Promise<number | undefined> {
    const media = this.#requireMedia();
    await awaitBundle(this.#driver.machine, id(roomId, "roomId"), id(inviter, "inviter"));
    return fetchBundle(this.#driver, media, roomId);
  }

  #requireMedia(): Media {
    if (this.#media) return this.#media;
    throw new OlmError("INVALID_STATE", "Sharing history needs the `media` option of MatrixCrypto.open");
  }

  /** A login that has not restored the whole backup may lack most of the room's keys. */
  async #build(roomId: string) {
    const { machine } = this.#driver;
    const holdsBackupKey = (await machine.database.transact(getBackupKey)).secret !== undefined;
    if (holdsBackupKey && !(await isRoomDownloaded(machine, roomId))) {
      if (await restoreKeys(this.#driver, { roomId })) await markRoomDownloaded(machine, roomId);
    }
    return buildBundle(machine, roomId);
  }

  async #claimFor(invitee: Invitee): Promise<Faults> {
    const { machine } = this.#driver;
    const { sessionless } = await machine.database.transact(async (tx) =>
      reachOf(tx, (await bundleRecipients(machine, tx, invitee)).targets, undefined),
    );
    const faults: Faults = new Map();
    const batches = inBatches([...sessionless], DEVICES_PER_REQUEST);
    await this.#driver.send(batches.map((batch) => claimRequest(machine, batch, { faults })));
    return faults;
  }
}
