// The one class through which the rest is reached. Each method checks its arguments and hands on to a subject's file.
import { requireString } from "../encoding/arguments.js";
import type { Bytes } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";
import { decryptKeyFileSync } from "../matrix/formats/blocking.js";
import { argumentsOf } from "../matrix/formats/fields.js";
import { draftEvent } from "../matrix/formats/events/room-events.js";
import { markAllOutdated, trackUsers } from "../matrix/machine/devices/lists.js";
import { retireSession } from "../matrix/machine/rooms/session.js";
import { parseJson, parseReceived, requireInstance } from "./arguments.js";
import type { RequestType } from "./enums.js";
import { decryptRoomEvent, encryptionInfoOf } from "./events/decrypt.js";
import { encryptRoomEvent, getRoomSettings, setRoomSettings, shareRoomKey } from "./events/encrypt.js";
import type { DecryptedRoomEvent, EncryptionInfo } from "./events/senders.js";
import { receiveSync } from "./events/to-device.js";
import { Freeable } from "./freeable.js";
import type { JsLogger } from "./logging.js";
import type { EncryptedAttachment } from "./primitives/attachment.js";
import type { BackupDecryptionKey, BackupKeys } from "./primitives/backup-key.js";
import { Backup } from "./room-keys/backup.js";
import * as bundles from "./room-keys/bundles.js";
import { DehydratedDevices } from "./room-keys/dehydration.js";
import * as transfer from "./room-keys/transfer.js";
import { markRequestAsSent } from "./runtime/replies.js";
import { Runtime } from "./runtime/runtime.js";
import { StoreHandle } from "./stores/store-handle.js";
import * as crossSigning from "./trust/cross-signing.js";
import type { Device, UserDevices } from "./trust/device.js";
import { getIdentity, type OtherUserIdentity, type OwnUserIdentity } from "./trust/identities.js";
import * as lists from "./trust/lists.js";
import * as secrets from "./trust/secrets.js";
import { DeviceId, deviceIdOf, roomIdOf, UserId, userIdOf, userIdsOf, type RoomId } from "./values/ids.js";
import { Curve25519PublicKey, Ed25519PublicKey, IdentityKeys } from "./values/keys.js";
import type {
  CrossSigningBootstrapRequests,
  KeysBackupRequest,
  KeysClaimRequest,
  KeysQueryRequest,
  OutgoingRequest,
  ToDeviceRequest,
} from "./values/requests.js";
import type {
  InboundGroupSession,
  RoomKeyCounts,
  RoomKeyImportResult,
  RoomKeyInfo,
  RoomKeyWithheldInfo,
} from "./values/room-keys.js";
import { SecretsBundle, type CrossSigningKeyExport, type CrossSigningStatus } from "./values/secrets.js";
import {
  requirementOf,
  type CollectStrategy,
  type DecryptionSettings,
  type DeviceLists,
  type EncryptionSettings,
  type RoomSettings,
} from "./values/settings.js";
import type { Signatures, SignatureVerification } from "./values/signatures.js";
import type { ProcessedToDeviceEvent } from "./values/to-device-events.js";
import * as verification from "./verification/lookup.js";
import type { Qr } from "./verification/qr.js";
import type { VerificationRequest } from "./verification/request.js";
import type { Sas } from "./verification/sas.js";

/** The original's three arguments for X.509 identities. Any of them but `undefined` is refused. */
type X509Arguments = [caCertsPem?: unknown, signer?: (item: Bytes) => unknown, validity?: () => number];

/**
 * One device's end-to-end encryption, with no network: the caller hands it each sync, and sends the requests that it
 * gives. Events, contents and replies are JSON text. A malformed argument may throw at once, and not reject.
 */
export class OlmMachine extends Freeable {
  readonly #opened: { readonly runtime: Runtime; readonly backup: Backup };

  /** @internal */
  constructor(runtime: Runtime) {
    super();
    if (!(runtime instanceof Runtime))
      throw new OlmError("INVALID_ARGUMENT", "new OlmMachine() is not supported; use OlmMachine.initialize");
    this.#opened = { runtime, backup: new Backup(runtime) };
  }

  /** {@link initFromStore} on a store that `StoreHandle.open` opens. */
  static async initialize(
    userId: UserId,
    deviceId: DeviceId,
    storeName?: string,
    storePassphrase?: string,
    logger?: JsLogger,
    ...x509: X509Arguments
  ): Promise<OlmMachine> {
    const handle = await StoreHandle.open(storeName, storePassphrase, logger);
    try {
      return await OlmMachine.initFromStore(userId, deviceId, handle, logger, ...x509);
    } finally {
      handle.free();
    }
  }

  /**
   * Opens the device in a store, or makes one if the store is empty. The handle may be freed afterwards.
   * @throws {OlmError} `ACCOUNT_MISMATCH` if the store is that of another user or device id.
   */
  static async initFromStore(
    userId: UserId,
    deviceId: DeviceId,
    storeHandle: StoreHandle,
    logger?: JsLogger,
    ...x509: X509Arguments
  ): Promise<OlmMachine> {
    if (x509.some((argument) => argument !== undefined && argument !== null)) {
      throw new OlmError("UNSUPPORTED_ALGORITHM", "olm-ts does not support X.509 identities");
    }
    const self = { userId: userIdOf(userId), deviceId: deviceIdOf(deviceId) };
    return new OlmMachine(await Runtime.open(self, StoreHandle.lease(storeHandle), logger));
  }

  get #runtime(): Runtime {
    return this.#opened.runtime.checkOpen();
  }

  get #backup(): Backup {
    this.#opened.runtime.checkOpen();
    return this.#opened.backup;
  }

  /** Calls that have begun finish, and every later one throws. The store may be opened again at once. */
  close(): void {
    this.#runtime.close();
  }

  /** As {@link close}. */
  override free(): void {
    this.close();
  }

  get userId(): UserId {
    return new UserId(this.#runtime.machine.self.userId);
  }

  get deviceId(): DeviceId {
    return new DeviceId(this.#runtime.machine.self.deviceId);
  }

  /** In milliseconds since 1970, or 0 if it is not known. */
  get deviceCreationTimeMs(): number {
    return this.#runtime.createdAt;
  }

  get identityKeys(): IdentityKeys {
    const { curve25519, ed25519 } = this.#runtime.machine.self;
    return new IdentityKeys({
      curve25519: new Curve25519PublicKey(curve25519),
      ed25519: new Ed25519PublicKey(ed25519),
    });
  }

  /** This device's name, as the server last showed it. */
  get displayName(): Promise<string | undefined> {
    return this.getDevice(this.userId, this.deviceId).then((device) => device?.displayName);
  }

  // Requests and syncs

  /** What is to be sent now. Call it after each sync, send them in order, and mark each as sent. */
  outgoingRequests(): Promise<OutgoingRequest[]> {
    const runtime = this.#runtime;
    return runtime.run(() => runtime.requests.due());
  }

  /** Takes in the reply to a request that succeeded. */
  markRequestAsSent(requestId: string, requestType: RequestType, response: string): Promise<true> {
    return markRequestAsSent(this.#runtime, requestId, requestType, response);
  }

  /** Gives one result for each event, in order. A count of one-time keys that is left out is zero. */
  receiveSyncChanges(
    toDeviceEvents: string,
    changedDevices: DeviceLists,
    oneTimeKeyCounts: Map<string, number>,
    unusedFallbackKeys?: Set<string>,
    settings?: DecryptionSettings,
  ): Promise<ProcessedToDeviceEvent[]> {
    return receiveSync(
      this.#runtime,
      { toDeviceEvents, changedDevices, oneTimeKeyCounts, unusedFallbackKeys, settings },
      false,
    );
  }

  /** {@link receiveSyncChanges} for sliding sync, where a count that is left out is no news. */
  receiveSyncChangesMsc4186(
    toDeviceEvents: string,
    changedDevices: DeviceLists,
    oneTimeKeyCounts: Map<string, number>,
    unusedFallbackKeys?: Set<string>,
    settings?: DecryptionSettings,
  ): Promise<ProcessedToDeviceEvent[]> {
    return receiveSync(
      this.#runtime,
      { toDeviceEvents, changedDevices, oneTimeKeyCounts, unusedFallbackKeys, settings },
      true,
    );
  }

  // Callbacks. Each runs before the call that caused it resolves, and not again until its promise has settled.

  /** For room keys that are new or better, our own included. */
  registerRoomKeyUpdatedCallback(callback: (info: RoomKeyInfo[]) => Promise<void>): void {
    this.#runtime.callbacks.roomKeys.add(callback);
  }

  registerRoomKeysWithheldCallback(callback: (info: RoomKeyWithheldInfo[]) => Promise<void>): void {
    this.#runtime.callbacks.withheld.add(callback);
  }

  registerUserIdentityUpdatedCallback(callback: (userId: UserId) => Promise<void>): void {
    this.#runtime.callbacks.identity.add(callback);
  }

  registerDevicesUpdatedCallback(callback: (userIds: string[]) => Promise<void>): void {
    this.#runtime.callbacks.devices.add(callback);
  }

  /** For each secret that goes into the inbox. */
  registerReceiveSecretCallback(callback: (name: string, value: string) => Promise<void>): void {
    this.#runtime.callbacks.secret.add(callback);
  }

  // Users and devices

  /** Keeps these users' device lists current from now on, through {@link outgoingRequests}. */
  updateTrackedUsers(users: UserId[]): Promise<void> {
    const userIds = userIdsOf(users);
    return this.#runtime.run((machine) => trackUsers(machine, userIds));
  }

  trackedUsers(): Promise<Set<UserId>> {
    return lists.trackedUsers(this.#runtime);
  }

  markAllTrackedUsersAsDirty(): Promise<void> {
    return this.#runtime.run(markAllOutdated);
  }

  /** A query to send now. It tracks nobody. */
  queryKeysForUsers(users: UserId[]): KeysQueryRequest {
    return lists.queryKeysForUsers(this.#runtime, userIdsOf(users));
  }

  /** @param timeoutSecs How long to wait for a query that is due for this user. */
  getUserDevices(userId: UserId, timeoutSecs?: number | null): Promise<UserDevices> {
    return lists.getUserDevices(this.#runtime, userIdOf(userId), timeoutSecs);
  }

  /** @param timeoutSecs How long to wait for a query that is due for this user. */
  getDevice(userId: UserId, deviceId: DeviceId, timeoutSecs?: number | null): Promise<Device | undefined> {
    return this.getUserDevices(userId, timeoutSecs).then((devices) => devices.get(deviceId));
  }

  /** It waits up to a second for a query that is due for this user. */
  getIdentity(userId: UserId): Promise<OwnUserIdentity | OtherUserIdentity | undefined> {
    return getIdentity(this.#runtime, userIdOf(userId));
  }

  // Sending

  getRoomSettings(roomId: RoomId): Promise<RoomSettings | undefined> {
    return getRoomSettings(this.#runtime, roomIdOf(roomId));
  }

  /** It rejects settings that differ from the room's first. */
  setRoomSettings(roomId: RoomId, roomSettings: RoomSettings): Promise<void> {
    return setRoomSettings(this.#runtime, roomIdOf(roomId), roomSettings);
  }

  /** The claim for these users' devices that have no Olm session, or null. Send it before {@link shareRoomKey}. */
  getMissingSessions(users: UserId[]): Promise<KeysClaimRequest | null> {
    return lists.getMissingSessions(this.#runtime, userIdsOf(users));
  }

  /** Makes or replaces the room's key as needed. Call it before each event, with our own user among `users`. */
  shareRoomKey(roomId: RoomId, users: UserId[], encryptionSettings: EncryptionSettings): Promise<ToDeviceRequest[]> {
    return shareRoomKey(this.#runtime, roomIdOf(roomId), userIdsOf(users), encryptionSettings);
  }

  /** Gives the content of the `m.room.encrypted` event. */
  encryptRoomEvent(roomId: RoomId, eventType: string, content: string): Promise<string> {
    return this.#encrypt(roomId, eventType, content, undefined);
  }

  /** Send the result under the state key `eventType:stateKey`. */
  encryptStateEvent(roomId: RoomId, eventType: string, stateKey: string, content: string): Promise<string> {
    return this.#encrypt(roomId, eventType, content, requireString(stateKey, "The state key"));
  }

  #encrypt(roomId: RoomId, eventType: string, content: string, stateKey: string | undefined): Promise<string> {
    const runtime = this.#runtime;
    const [type, parsed] = [requireString(eventType, "The event type"), parseJson(content, "The content").object()];
    return encryptRoomEvent(runtime, draftEvent(runtime.machine.self, roomIdOf(roomId), type, parsed, stateKey));
  }

  /** Makes the next {@link shareRoomKey} replace the room's key, and says whether there is one. */
  invalidateGroupSession(roomId: RoomId): Promise<boolean> {
    const id = roomIdOf(roomId);
    return this.#runtime.transact((tx) => retireSession(tx, id));
  }

  // Reading

  /** It rejects with a `MegolmDecryptionError`, also for a message that has come in another event before. */
  decryptRoomEvent(event: string, roomId: RoomId, settings: DecryptionSettings): Promise<DecryptedRoomEvent> {
    return decryptRoomEvent(
      this.#runtime,
      parseReceived(event, "The event"),
      roomIdOf(roomId),
      requirementOf(settings),
    );
  }

  /** What is known today of the sender of an event that has been decrypted. */
  getRoomEventEncryptionInfo(event: string, roomId: RoomId): Promise<EncryptionInfo> {
    return encryptionInfoOf(this.#runtime, parseReceived(event, "The event"), roomIdOf(roomId));
  }

  /** Whether our other devices are asked for room keys that are missing. It starts as true, and is not stored. */
  get roomKeyRequestsEnabled(): boolean {
    return this.#runtime.keyRequests.asks;
  }
  set roomKeyRequestsEnabled(isEnabled: boolean) {
    this.#runtime.keyRequests.asks = isEnabled;
  }

  /** Whether such requests are answered. It starts as true, and is not stored. */
  get roomKeyForwardingEnabled(): boolean {
    return this.#runtime.keyRequests.answers;
  }
  set roomKeyForwardingEnabled(isEnabled: boolean) {
    this.#runtime.keyRequests.answers = isEnabled;
  }

  // Cross-signing and secrets

  crossSigningStatus(): Promise<CrossSigningStatus> {
    return crossSigning.crossSigningStatus(this.#runtime);
  }

  /** Makes an identity if we hold none, or with `reset`. It counts as ours before anything is uploaded. */
  bootstrapCrossSigning(reset: boolean): Promise<CrossSigningBootstrapRequests> {
    return crossSigning.bootstrap(this.#runtime, reset);
  }

  exportCrossSigningKeys(): Promise<CrossSigningKeyExport | undefined> {
    return crossSigning.exportKeys(this.#runtime);
  }

  /** It stores nothing while our public identity is unknown, and rejects a key that is not the published one. */
  importCrossSigningKeys(
    masterKey?: string | null,
    selfSigningKey?: string | null,
    userSigningKey?: string | null,
  ): Promise<CrossSigningStatus> {
    return crossSigning.importKeys(this.#runtime, crossSigning.keysOf(masterKey, selfSigningKey, userSigningKey));
  }

  /** It rejects unless we hold all three private cross-signing keys. */
  exportSecretsBundle(): Promise<SecretsBundle> {
    return crossSigning.exportSecretsBundle(this.#runtime);
  }

  importSecretsBundle(bundle: SecretsBundle): Promise<void> {
    return crossSigning.importSecretsBundle(this.#runtime, requireInstance(bundle, SecretsBundle, "The bundle"));
  }

  /** Signs with the device's key, and with the master key if we hold it. */
  sign(message: string): Promise<Signatures> {
    return crossSigning.sign(this.#runtime, requireString(message, "The message"));
  }

  /** Asks our other devices for the secrets that we lack, and says whether that added a request. */
  requestMissingSecretsIfNeeded(): Promise<boolean> {
    return secrets.requestMissing(this.#runtime);
  }

  /** Sends a secret that we hold to our verified devices, through {@link outgoingRequests}. */
  pushSecretToVerifiedDevices(name: string): Promise<void> {
    return secrets.push(this.#runtime, name);
  }

  /** What our verified devices have sent under that name. The caller checks which of them is current. */
  getSecretsFromInbox(secretName: string): Promise<Set<string>> {
    return secrets.read(this.#runtime, secretName);
  }

  deleteSecretsFromInbox(secretName: string): Promise<void> {
    return secrets.clear(this.#runtime, secretName);
  }

  // Verification

  getVerificationRequests(userId: UserId): VerificationRequest[] {
    return verification.requestsOf(this.#runtime, userIdOf(userId));
  }

  getVerificationRequest(userId: UserId, flowId: string): VerificationRequest | undefined {
    return this.getVerificationRequests(userId).find((request) => request.flowId === flowId);
  }

  getVerification(userId: UserId, flowId: string): Sas | Qr | undefined {
    return verification.findMethod(this.#runtime, userIdOf(userId), flowId);
  }

  /** Takes in a room event, clear or decrypted, that belongs to a verification. */
  receiveVerificationEvent(event: string, roomId: RoomId): Promise<void> {
    return verification.receiveRoomEvent(this.#runtime, roomIdOf(roomId), event);
  }

  // Backup

  /** The caller answers for the public key: see {@link verifyBackup}. It has to be called again after a restart. */
  enableBackupV1(publicKeyBase64: string, version: string): Promise<void> {
    const given = argumentsOf({ publicKeyBase64, version });
    return this.#backup.switchTo({ publicKey: given.key("publicKeyBase64"), version: given.string("version") });
  }

  /** The saved private key stays. */
  disableBackup(): Promise<void> {
    return this.#backup.switchTo(undefined);
  }

  isBackupEnabled(): Promise<boolean> {
    return this.#backup.isEnabled();
  }

  /** @param backupInfo The server's reply about the backup, as an object. */
  verifyBackup(backupInfo: unknown): Promise<SignatureVerification> {
    return this.#backup.verify(backupInfo);
  }

  saveBackupDecryptionKey(decryptionKey: BackupDecryptionKey, version: string): Promise<void> {
    return this.#backup.saveKey(decryptionKey, version);
  }

  getBackupKeys(): Promise<BackupKeys> {
    return this.#backup.getKeys();
  }

  /** The next 100 keys that the backup lacks. The same request is given until it has been marked as sent. */
  backupRoomKeys(): Promise<KeysBackupRequest | undefined> {
    return this.#backup.nextRequest();
  }

  roomKeyCounts(): Promise<RoomKeyCounts> {
    return this.#backup.counts();
  }

  /** @param backedUpRoomKeys Decrypted entries, as objects, by room and session id. */
  importBackedUpRoomKeys(
    backedUpRoomKeys: Map<RoomId, Map<string, unknown>>,
    progressListener: ((progress: bigint, total: bigint, failures: bigint) => void) | undefined,
    backupVersion: string,
  ): Promise<RoomKeyImportResult> {
    return this.#backup.restore(backedUpRoomKeys, progressListener, backupVersion);
  }

  // Key files

  /** A JSON array of the keys for which `predicate` holds. It is not encrypted. */
  exportRoomKeys(predicate: (session: InboundGroupSession) => boolean): Promise<string> {
    return transfer.exportRoomKeys(this.#runtime, predicate);
  }

  importExportedRoomKeys(
    exportedRoomKeys: string,
    progressListener: (progress: bigint, total: bigint) => void,
  ): Promise<RoomKeyImportResult> {
    return transfer.importExportedRoomKeys(this.#runtime, transfer.parseExport(exportedRoomKeys), progressListener);
  }

  /** @deprecated Use {@link importExportedRoomKeys}, whose result is not JSON text. */
  importRoomKeys(
    exportedRoomKeys: string,
    progressListener: (progress: bigint, total: bigint) => void,
  ): Promise<string> {
    return this.importExportedRoomKeys(exportedRoomKeys, progressListener).then(transfer.importResultAsJson);
  }

  /** Writes a key file. It holds up the thread while the passphrase is stretched; `olm-ts/matrix` has a call that does not. */
  static encryptExportedRoomKeys(exportedRoomKeys: string, passphrase: string, rounds: number): string {
    return transfer.encryptExport(exportedRoomKeys, passphrase, rounds);
  }

  static decryptExportedRoomKeys(encryptedExportedRoomKeys: string, passphrase: string): string {
    return decryptKeyFileSync(encryptedExportedRoomKeys, passphrase);
  }

  // History for those who are invited

  /** Undefined if the room has no keys. */
  buildRoomKeyBundle(roomId: RoomId): Promise<EncryptedAttachment | undefined> {
    return bundles.buildRoomKeyBundle(this.#runtime, roomIdOf(roomId));
  }

  /** Tells the user's cross-signed devices where the bundle lies. It needs Olm sessions with them. */
  shareRoomKeyBundleData(
    user: UserId,
    room: RoomId,
    url: string,
    mediaEncryptionInfo: string | null | undefined,
    sharingStrategy: CollectStrategy,
  ): Promise<ToDeviceRequest[]> {
    return bundles.shareRoomKeyBundle(
      this.#runtime,
      roomIdOf(room),
      userIdOf(user),
      url,
      mediaEncryptionInfo,
      sharingStrategy,
    );
  }

  getReceivedRoomKeyBundleData(roomId: RoomId, inviter: UserId): Promise<bundles.StoredRoomKeyBundleData | undefined> {
    return bundles.getReceived(this.#runtime, roomIdOf(roomId), userIdOf(inviter));
  }

  /** A bundle from a device that its owner has not signed is passed over, with a warning. */
  receiveRoomKeyBundle(bundleData: bundles.StoredRoomKeyBundleData, encryptedBundle: Uint8Array): Promise<undefined> {
    return bundles.receiveRoomKeyBundle(this.#runtime, bundleData, encryptedBundle);
  }

  /** Notes that we have just accepted this user's invitation. */
  storeRoomPendingKeyBundle(roomId: RoomId, inviter: UserId): Promise<void> {
    return bundles.storePending(this.#runtime, roomIdOf(roomId), userIdOf(inviter));
  }

  getPendingKeyBundleDetailsForRoom(roomId: RoomId): Promise<bundles.RoomPendingKeyBundleDetails | undefined> {
    return bundles.getPending(this.#runtime, roomIdOf(roomId));
  }

  getAllRoomsPendingKeyBundles(): Promise<bundles.RoomPendingKeyBundleDetails[]> {
    return bundles.listPending(this.#runtime);
  }

  clearRoomPendingKeyBundle(roomId: RoomId): Promise<void> {
    return bundles.clearPending(this.#runtime, roomIdOf(roomId));
  }

  /** Whether the caller has said that it fetched the room's keys from the backup. */
  hasDownloadedAllRoomKeys(roomId: RoomId): Promise<boolean> {
    return bundles.isDownloaded(this.#runtime, roomIdOf(roomId));
  }

  setHasDownloadedAllRoomKeys(roomId: RoomId): Promise<void> {
    return bundles.markDownloaded(this.#runtime, roomIdOf(roomId));
  }

  dehydratedDevices(): DehydratedDevices {
    return new DehydratedDevices(this.#runtime);
  }
}
