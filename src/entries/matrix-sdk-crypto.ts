/**
 * It exports all that `@matrix-org/matrix-sdk-crypto-wasm` 18.9.0 does, and the two functions below. For the rest, read
 * that package's documentation and the table of differences in docs/reference/differences.md#from-the-rust-package.
 * docs/guides/matrix-js-sdk.md shows how to put it in that package's place.
 * @module
 */
export {
  DecryptionErrorCode,
  DeviceKeyAlgorithmName,
  DeviceKeyName,
  EncryptionAlgorithm,
  HistoryVisibility,
  LocalTrust,
  LoggerLevel,
  ProcessedToDeviceEventType,
  QrCodeIntent,
  QrState,
  RequestType,
  ShieldColor,
  ShieldStateCode,
  SignatureState,
  ToDeviceUnableToDecryptReason,
  TrustRequirement,
  VerificationMethod,
  VerificationRequestPhase,
} from "../matrix-sdk-crypto/enums.js";
export { MegolmDecryptionError } from "../matrix-sdk-crypto/events/decrypt.js";
export { DecryptedRoomEvent, EncryptionInfo, ShieldState } from "../matrix-sdk-crypto/events/senders.js";
export {
  DecryptedToDeviceEvent,
  InvalidToDeviceEvent,
  PlainTextToDeviceEvent,
  ToDeviceEncryptionInfo,
  ToDeviceUnableToDecryptInfo,
  UTDToDeviceEvent,
  type ProcessedToDeviceEvent,
} from "../matrix-sdk-crypto/values/to-device-events.js";
export { Versions, getVersions, initAsync, start } from "../matrix-sdk-crypto/library.js";
export { Tracing, type JsLogger } from "../matrix-sdk-crypto/logging.js";
export { OlmMachine } from "../matrix-sdk-crypto/olm-machine.js";
export { Attachment, EncryptedAttachment } from "../matrix-sdk-crypto/primitives/attachment.js";
export { BackupDecryptionKey, BackupKeys, MegolmV1BackupKey } from "../matrix-sdk-crypto/primitives/backup-key.js";
export {
  CheckCode,
  Ecies,
  EstablishedEcies,
  InboundCreationResult,
  OutboundCreationResult,
} from "../matrix-sdk-crypto/primitives/ecies.js";
export {
  Base64EncodedPkMessage,
  Curve25519SecretKey,
  PkDecryption,
  PkEncryption,
  PkMessage,
} from "../matrix-sdk-crypto/primitives/pk.js";
export {
  Msc4108IntentData,
  Msc4388IntentData,
  QrCodeData,
  QrCodeIntentData,
} from "../matrix-sdk-crypto/primitives/qr-login.js";
export { RoomPendingKeyBundleDetails, StoredRoomKeyBundleData } from "../matrix-sdk-crypto/room-keys/bundles.js";
export { DehydratedDevice, DehydratedDevices, RehydratedDevice } from "../matrix-sdk-crypto/room-keys/dehydration.js";
export { configure } from "../matrix-sdk-crypto/stores/configuration.js";
export { deleteStore } from "../matrix-sdk-crypto/stores/delete.js";
export {
  BaseMigrationData,
  PickledInboundGroupSession,
  PickledSession,
} from "../matrix-sdk-crypto/stores/migration-data.js";
export { Migration } from "../matrix-sdk-crypto/stores/migration.js";
export { StoreHandle } from "../matrix-sdk-crypto/stores/store-handle.js";
export { Device, UserDevices } from "../matrix-sdk-crypto/trust/device.js";
export { OtherUserIdentity, OwnUserIdentity } from "../matrix-sdk-crypto/trust/identities.js";
export {
  DeviceId,
  DeviceKeyAlgorithm,
  DeviceKeyId,
  EventId,
  RoomId,
  ServerName,
  UserId,
} from "../matrix-sdk-crypto/values/ids.js";
export { Curve25519PublicKey, DeviceKey, Ed25519PublicKey, IdentityKeys } from "../matrix-sdk-crypto/values/keys.js";
export {
  CrossSigningBootstrapRequests,
  KeysBackupRequest,
  KeysClaimRequest,
  KeysQueryRequest,
  KeysUploadRequest,
  PutDehydratedDeviceRequest,
  RoomMessageRequest,
  SignatureUploadRequest,
  ToDeviceRequest,
  UploadSigningKeysRequest,
  type OutgoingRequest,
  type OutgoingVerificationRequest,
} from "../matrix-sdk-crypto/values/requests.js";
export {
  InboundGroupSession,
  RoomKeyCounts,
  RoomKeyImportResult,
  RoomKeyInfo,
  RoomKeyWithheldInfo,
} from "../matrix-sdk-crypto/values/room-keys.js";
export {
  BackupSecretsBundle,
  CrossSigningKeyExport,
  CrossSigningStatus,
  DehydratedDeviceKey,
  SecretsBundle,
} from "../matrix-sdk-crypto/values/secrets.js";
export {
  CollectStrategy,
  DecryptionSettings,
  DeviceLists,
  EncryptionSettings,
  RoomSettings,
} from "../matrix-sdk-crypto/values/settings.js";
export {
  Ed25519Signature,
  MaybeSignature,
  Signature,
  SignatureVerification,
  Signatures,
} from "../matrix-sdk-crypto/values/signatures.js";
export { CancelInfo } from "../matrix-sdk-crypto/verification/flows.js";
export { Qr, QrCode, QrCodeScan } from "../matrix-sdk-crypto/verification/qr.js";
export { VerificationRequest } from "../matrix-sdk-crypto/verification/request.js";
export { Emoji, Sas } from "../matrix-sdk-crypto/verification/sas.js";
