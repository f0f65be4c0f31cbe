import { OlmDevice } from "../../device/olm-device.js";
import { callbackOf, invalidArgument, optionOf, requireFunction, requireRecord } from "../../encoding/arguments.js";
import { INTERNAL, requireFactory } from "../../state/internal.js";
import { Opaque } from "../../state/opaque.js";
import type { DeviceAddress } from "../formats/device-keys.js";
import { argumentsOf, type JsonObject } from "../formats/fields.js";
import { readSync } from "../formats/events/sync.js";
import type { Change } from "../machine/changes.js";
import { queryUsers } from "../machine/devices/lists.js";
import { LOCAL_TRUSTS } from "../machine/devices/records.js";
import { getUsers, type User } from "../machine/devices/users.js";
import type { Policy } from "../machine/machine.js";
import { openMachine } from "../machine/open.js";
import { listOwedWork, type OwedWork } from "../machine/owed.js";
import { decryptEvent } from "../machine/rooms/decrypt.js";
import type { Skipped } from "../machine/rooms/recipients.js";
import { discardSessions } from "../machine/rooms/session.js";
import { noteSettings, writeSettings } from "../machine/rooms/settings.js";
import { beginSync, finishSync } from "../machine/sync.js";
import type { CrossSigningKeys } from "../machine/trust/cross-signing.js";
import { pinMasterKey, setLocalTrust, withdrawVerification } from "../machine/trust/decisions.js";
import type { VerifiedKeys } from "../machine/verification/types.js";
import { verificationSubject } from "../machine/verification/verifications.js";
import { address, flagOption, id, ids, oneOf } from "./arguments.js";
import { KeyBackup } from "./backup/key-backup.js";
import { recover, type RecoverOptions, type RecoverResult } from "./recovery/recover.js";
import { setUpRecovery, type SetUpRecoveryOptions } from "./recovery/set-up-recovery.js";
import { backupSubject } from "./backup/subject.js";
import { crossSign } from "./sign-own-device.js";
import { CrossSigning, trustSubjectsIn } from "./cross-signing.js";
import { Dehydration } from "./dehydration/dehydration.js";
import { dehydrationUpkeep } from "./dehydration/upkeep.js";
import { Driver } from "./driver.js";
import { historySubjects } from "./history/fetch.js";
import { mediaIn, type Media } from "./history/media.js";
import { RoomHistory } from "./history/room-history.js";
import { describeDevice, describeEvent, describeIdentity, describeSync } from "./results.js";
import { encryptRoomEvent, readingRulesIn, roomDefaultsIn, type RoomDefaults } from "./room-events.js";
import { sendToDevice } from "./to-device.js";
import type { CrossSignOptions, DecryptOptions, Device, EncryptedRoomEvent, Identity } from "./types.js";
import type { MatrixCryptoOptions, RoomEvent, RoomOptions, SyncResult } from "./types.js";
import type { VerificationOptions } from "./verification/types.js";
import { Verifier } from "./verification/verifier.js";

const POLICY: Policy = { identityChangeStopsSending: true, asksBeforePublishing: true, asksAboutSenders: true };

/**
 * End-to-end encryption for one Matrix device. It asks the homeserver for what it needs through the application's
 * `request`, and keeps what it learns in the device's store.
 *
 * Any call may reject with the transport's error, `BAD_RESPONSE`, or an error of the store. Nothing is lost then, and
 * the call can be made again.
 */
export class MatrixCrypto extends Opaque {
  readonly userId: string;
  readonly deviceId: string;
  /** The server-side backup of room keys. */
  readonly backup: KeyBackup;
  /** Earlier messages for those who are invited to a room. */
  readonly history: RoomHistory;
  /** A device on the server that receives room keys while the user has no login. */
  readonly dehydration: Dehydration;
  /** Signing other devices and users, with the private keys that this device keeps. */
  readonly crossSigning: CrossSigning;
  readonly #driver: Driver;
  readonly #rooms: RoomDefaults;
  readonly #verifier: Verifier;

  private constructor(token: symbol, driver: Driver, rooms: RoomDefaults, media: Media | undefined) {
    super();
    requireFactory(token, "MatrixCrypto");
    this.userId = driver.machine.self.userId;
    this.deviceId = driver.machine.self.deviceId;
    this.backup = KeyBackup[INTERNAL](driver);
    this.history = RoomHistory[INTERNAL](driver, media, rooms.strategy);
    this.dehydration = Dehydration[INTERNAL](driver);
    this.crossSigning = CrossSigning[INTERNAL](driver);
    this.#driver = driver;
    this.#rooms = rooms;
    this.#verifier = new Verifier(driver);
  }

  /**
   * Ties the device's store to these ids. It makes no request: call {@link flush} next, which publishes the device's
   * keys.
   * @throws {OlmError} `ACCOUNT_MISMATCH` if the store has been used under another user or device id.
   * @example
   * ```ts
   * import { MatrixCrypto } from "olm-ts/matrix";
   *
   * const e2ee = await MatrixCrypto.open({ device, userId, deviceId, request, onWarning: console.warn });
   * await e2ee.flush();
   * ```
   */
  static async open(options: MatrixCryptoOptions): Promise<MatrixCrypto> {
    requireRecord(options, "options");
    const { device, request } = options;
    const self = address(options);
    if (!(device instanceof OlmDevice)) throw invalidArgument("options.device", "an OlmDevice", device);
    requireFunction(request, "options.request");
    const [rooms, onWarning] = [roomDefaultsIn(options), callbackOf(options, "onWarning")];
    const media = mediaIn(options);
    const onVerificationRequest = callbackOf(options, "onVerificationRequest");

    const subjects = [
      verificationSubject,
      ...historySubjects(() => driver, media),
      dehydrationUpkeep(() => driver),
      backupSubject(() => driver),
      ...trustSubjectsIn(options),
    ];
    const driver: Driver = new Driver(await openMachine(device, { ...self, policy: POLICY, subjects }), request);
    const crypto = new MatrixCrypto(INTERNAL, driver, rooms, media);
    if (onWarning) crypto.onChange((change) => change.type === "warning" && onWarning(change.warning));
    if (onVerificationRequest) crypto.#verifier.listen(onVerificationRequest);
    return crypto;
  }

  /**
   * Calls `listener` with each change, after its commit and before the call that caused it resolves. Changes that
   * another process makes to the store are not seen. Gives a function that stops it.
   */
  onChange(listener: (change: Change) => unknown): () => void {
    requireFunction(listener, "The listener");
    const { listeners } = this.#driver.machine;
    // Apart from the step, so that what the listener throws is the application's own unhandled error.
    const isolated = (change: Change) => void Promise.resolve(change).then(listener);
    listeners.add(isolated);
    return () => void listeners.delete(isolated);
  }

  /**
   * Takes in a reply to `/sync` or to sliding sync, or an appservice transaction: its to-device events, device list
   * changes, key counts and departures. Call it before reading that sync's room events, and save the sync token only
   * afterwards. Handing the same sync over again is safe.
   * @throws {OlmError} `BAD_RESPONSE` if it is given an error body.
   * @see docs/reference/matrix.md#syncing, for what to ask the server for.
   * @example
   * ```ts
   * const { roomKeys, failures } = await e2ee.receiveSync(sync);
   * ```
   */
  async receiveSync(sync: object): Promise<SyncResult> {
    const driver = this.#driver;
    const { machine } = driver;
    const news = readSync(sync, machine.self);
    return driver.locks.hold("sync", async () => {
      await driver.send(await queryUsers(machine, await beginSync(machine, news)));
      const result = describeSync(await finishSync(machine, news));
      await this.#verifier.receiveSync(sync);
      return result;
    });
  }

  /**
   * Sends what is owed and due, if anything: our keys, queries, new sessions in place of broken ones, and messages that
   * failed before. Call it after opening and after each sync.
   * @throws {OlmError} `DEVICE_KEYS_CHANGED`, before any upload, if this login already has other keys on the server.
   */
  flush(): Promise<void> {
    return this.#driver.flush();
  }

  /** What the store still owes, oldest first. {@link flush} works through it. */
  owedWork(): Promise<OwedWork[]> {
    return listOwedWork(this.#driver.machine.database);
  }

  /**
   * Shares the room key with the devices that lack it, and returns the `content` to send as `m.room.encrypted`.
   * The key is replaced first if it is used up, too old, or known to a device that is no longer a recipient.
   * `skipped` lists the devices that cannot read the event, but for those that `shareWith` refused.
   * @throws {OlmError} `EVENT_TOO_LARGE` or `TRUST_REQUIRED`, before any key is sent or spent; `UNSUPPORTED_ALGORITHM`;
   * `BAD_JSON`.
   * @example
   * ```ts
   * const room = { members, encryption };
   * const { content, skipped } = await e2ee.encryptRoomEvent(roomId, "m.room.message", { body: "Hello" }, room);
   * ```
   */
  async encryptRoomEvent(
    roomId: string,
    type: string,
    content: object,
    options: RoomOptions,
  ): Promise<EncryptedRoomEvent> {
    return encryptRoomEvent(this.#driver, this.#rooms, { roomId, type, content }, options);
  }

  /**
   * Decrypts an `m.room.encrypted` event of a room. It makes no request. Look at `trust` before believing the sender.
   * @throws {OlmError} `UNKNOWN_SESSION` or `UNKNOWN_MESSAGE_INDEX` if we lack the key, with the sender's withheld code
   * as `reason` if they gave one; `BAD_EVENT`, with the `reason` `"redacted"` if it was; `TRUST_REQUIRED`;
   * `SENDER_MISMATCH`; `ROOM_MISMATCH`; `REPLAYED_MESSAGE`; or whatever `InboundGroupSession.decrypt` throws.
   * @example
   * ```ts
   * const { type, content, trust } = await e2ee.decryptRoomEvent(roomId, encryptedEvent);
   * ```
   */
  async decryptRoomEvent(roomId: string, event: object, options?: DecryptOptions): Promise<RoomEvent> {
    const rules = readingRulesIn(options, this.#rooms);
    const decrypted = describeEvent(await decryptEvent(this.#driver.machine, id(roomId, "roomId"), event, rules));
    await this.#verifier.receiveDecrypted(roomId, event, decrypted);
    return decrypted;
  }

  /** Makes the next event in the room use a new key. */
  async discardRoomKey(roomId: string): Promise<void> {
    const { locks, machine } = this.#driver;
    id(roomId, "roomId");
    await locks.hold(`room ${roomId}`, () => machine.database.transact((tx) => discardSessions(tx, [roomId])));
  }

  /**
   * Remembers that a room is encrypted, and gives the settings to pass as `encryption`: undefined only if the room has
   * never been seen to be. A later content can tighten them, and never loosens them or turns encryption off.
   * @param content That of the room's `m.room.encryption` event, if the server shows one.
   * @throws {OlmError} `UNSUPPORTED_ALGORITHM` if the first content names another algorithm than Megolm.
   */
  async roomEncryption(roomId: string, content?: object): Promise<JsonObject | undefined> {
    id(roomId, "roomId");
    const shown = content === undefined ? undefined : argumentsOf(requireRecord(content, "The content"));
    const settings = await this.#driver.machine.database.transact((tx) => noteSettings(tx, roomId, shown));
    return settings && writeSettings(settings);
  }

  /**
   * Sends an event to each device over Olm. If it rejects, some of the devices may have been sent it.
   * @throws {OlmError} `EVENT_TOO_LARGE` for content over 1 MB, or `BAD_JSON`, before anything is sent. Synapse itself
   * refuses content over about 47 kB.
   */
  async sendToDevice(
    devices: readonly DeviceAddress[],
    type: string,
    content: object,
  ): Promise<{ skipped: Skipped[] }> {
    return { skipped: await sendToDevice(this.#driver, devices, type, content) };
  }

  /**
   * The users' devices. Lists that are new, changed or a day old are queried first, and with `refresh` all of them.
   * Devices that fail a check are left out.
   */
  async getDevices(userIds: readonly string[], options?: { refresh?: boolean }): Promise<Device[]> {
    const users = await this.#currentUsers(ids(userIds, "userIds"), options);
    return users.flatMap((user) =>
      user.devices.flatMap((device) => (device.listed ? describeDevice(user, device) : [])),
    );
  }

  /** The user's cross-signing identity, if they have one. It queries as {@link getDevices} does. */
  async getIdentity(userId: string, options?: { refresh?: boolean }): Promise<Identity | undefined> {
    return (await this.#currentUsers([id(userId, "userId")], options)).map(describeIdentity)[0];
  }

  /** Pins a user's master key, in place of the first one seen: after a change, or from a source you trust. */
  async acceptMasterKey(userId: string, masterKey: string): Promise<void> {
    const { machine } = this.#driver;
    const [user, key] = [id(userId, "userId"), argumentsOf({ masterKey }).key("masterKey")];
    return machine.database.transact((tx) => pinMasterKey(machine, tx, user, key));
  }

  /**
   * Asks a user to verify, and resolves to the keys that were verified. Keep syncing and flushing meanwhile. The
   * request goes to all their devices, of which the first to answer takes part; to the one with `deviceId`; or into the
   * room with `roomId`. Element expects another user's request in a direct chat.
   * @throws {OlmError} `VERIFICATION_CANCELLED`, with the cancel code as `reason`; `UNKNOWN_DEVICE`; `BAD_QR_CODE`;
   * `ABORTED`; or what a prompt throws.
   * @see docs/reference/matrix.md#verification.
   * @example
   * ```ts
   * const { masterKey } = await e2ee.verify(userId, { roomId, compare: ({ emoji }) => askUser(emoji) });
   * ```
   */
  async verify(
    userId: string,
    options: VerificationOptions & { deviceId?: string; roomId?: string },
  ): Promise<VerifiedKeys> {
    return this.#verifier.verify(id(userId, "userId"), options);
  }

  /** Ends `verification-broken` without verifying again: the user counts as never verified, with their key pinned. */
  async withdrawVerification(userId: string): Promise<void> {
    const { machine } = this.#driver;
    id(userId, "userId");
    return machine.database.transact((tx) => withdrawVerification(machine, tx, userId));
  }

  /**
   * Marks a device, on this device alone. A `blocked` one is sent nothing and never counts as verified, whoever has
   * signed it. An `ignored` one makes no strategy fail and gets keys under `verified`, but does not count as verified.
   * @param device If it has `ed25519`, as a {@link Device} does, that must be the device's key.
   * @throws {OlmError} `UNKNOWN_DEVICE`; `DEVICE_KEYS_CHANGED`.
   */
  async setDeviceTrust(
    device: DeviceAddress & { ed25519?: string },
    trust: "verified" | "blocked" | "ignored" | "unset",
  ): Promise<void> {
    const { machine } = this.#driver;
    const ed25519 = optionOf(device, "ed25519") === undefined ? undefined : argumentsOf(device).key("ed25519");
    const [target, choice] = [{ ...address(device), ed25519 }, oneOf(trust, "trust", [...LOCAL_TRUSTS, "unset"])];
    return machine.database.transact((tx) =>
      setLocalTrust(machine, tx, target, choice === "unset" ? undefined : choice),
    );
  }

  /**
   * Signs this device with the user's cross-signing keys, publishing those first if the account has none.
   * The private keys are not kept, unless `keepSigningKeys` or `shareSecrets` is set.
   * @throws {OlmError} `MASTER_KEY_CHANGED` if the account has other keys and `replace` is not set; `BAD_SECRET`.
   */
  async crossSign(keys: CrossSigningKeys, options: CrossSignOptions = {}): Promise<void> {
    requireRecord(options, "options");
    await this.flush();
    return crossSign(this.#driver, keys, options);
  }

  /**
   * Gives the account cross-signing keys, a key backup and a secret storage for their private keys, signs this device
   * and enables the backup. Show the recovery key to the user: it is not kept. If it fails, call it again.
   * @throws {OlmError} `ALREADY_SET_UP`, before anything is changed, if it would replace something unasked.
   * @example
   * ```ts
   * const { recoveryKey } = await e2ee.setUpRecovery();
   * ```
   */
  setUpRecovery(options?: SetUpRecoveryOptions): Promise<{ recoveryKey: string }> {
    return setUpRecovery(this.#driver, options);
  }

  /**
   * On a new login: cross-signs this device, enables the backup and downloads its room keys. It replaces nothing.
   * @throws {OlmError} `NOT_SET_UP`, `BAD_RECOVERY_KEY`, `BAD_PASSPHRASE`, `BAD_SECRET`; `MASTER_KEY_CHANGED` if the
   * secret storage holds the keys of another identity than the account's.
   * @example
   * ```ts
   * await e2ee.recover({ recoveryKey });
   * ```
   */
  recover(options: RecoverOptions): Promise<RecoverResult> {
    return recover(this.#driver, options);
  }

  async #currentUsers(userIds: readonly string[], options: unknown): Promise<User[]> {
    const { machine } = this.#driver;
    await this.#driver.send(await queryUsers(machine, userIds, flagOption(options, "refresh")));
    return [...(await machine.database.transact((tx) => getUsers(machine, tx, userIds))).values()];
  }
}
