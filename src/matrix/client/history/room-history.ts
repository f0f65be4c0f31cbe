import { optionOf } from "../../../encoding/arguments.js";
import { OlmError } from "../../../errors.js";
import { INTERNAL, requireFactory } from "../../../state/internal.js";
import { Opaque } from "../../../state/opaque.js";
import { addressKey } from "../../formats/device-keys.js";
import { readBundleFile } from "../../formats/key-bundle.js";
import { HISTORY_VISIBILITIES } from "../../formats/names.js";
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
 * `MatrixCrypto.history`: lets someone who is invited read a room's earlier messages. The keys travel as one encrypted
 * file, a key bundle, so it needs the `media` option of `MatrixCrypto.open`. docs/examples/homeserver/history.mjs shows
 * both sides.
 *
 * **Only the inviter says who wrote these messages.** They decrypt with the trust `unknown`, the origin `forwarded` and
 * the inviter as `sharedBy`. Show that to the user. `requireTrust` refuses them.
 * @see [Sharing keys between users](https://spec.matrix.org/latest/client-server-api/#sharing-keys-between-users).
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
   *
   * - Our keys are marked when `encryptRoomEvent` is given the `historyVisibility` `shared` or `world_readable`. Events
   *   under other keys fail for the invitee with the reason `m.history_not_shared`.
   * - Under the strategy `verified`, the devices must also be verified. A user whose master key has changed gets
   *   nothing.
   * - It reads every room key in the store. If this device holds the backup's key, it first fetches the room's keys
   *   from there, once. Such a key stays marked only if olm-ts uploaded it, since the server could otherwise file any
   *   room's keys under this one.
   * - A mark does not spread to a copy that opens earlier messages, unless it came straight from the key's sender.
   * - The bundle holds the keys that members send on now, so the invitee can read their next messages even without
   *   joining. We replace our own key at our next event, unless the invitee is among its `members`.
   * @throws {OlmError} `TRUST_REQUIRED` if our own identity is not verified, or the user's verification is broken.
   * @example
   * ```ts
   * await e2ee.history.share(roomId, "@bob:example.org", { historyVisibility: "shared" });
   * ```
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
   *
   * Nothing is downloaded before this call. The sending device must not be blocked, and the inviter's identity must not
   * have changed. Keys for other rooms are dropped, and a bundle never replaces a key's sender or marks a key that we
   * have.
   *
   * If this device holds the backup's key, it first restores the room's keys, and the backup's copies then stand. Their
   * events have the origin `backup` and no `sharedBy`, and those that another client uploaded are not passed on by
   * {@link share}. If the backup still fails at the third attempt, the bundle is taken without it, with the warning
   * `GAVE_UP`.
   * @throws {OlmError} `TRUST_REQUIRED` if the inviter has not cross-signed the device that sent them;
   * `BAD_ATTACHMENT` or `LIMIT_EXCEEDED` for a faulty bundle. After any other failure `flush` tries again.
   * @example
   * ```ts
   * await e2ee.history.accept(roomId, "@alice:example.org");
   * ```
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
