/**
 * {@link MatrixCrypto} is the [end-to-end
 * encryption](https://spec.matrix.org/latest/client-server-api/#end-to-end-encryption) of a Matrix client. Start with
 * docs/guides/bot.md, and see docs/reference/matrix.md for the rules that it follows. The functions for key files,
 * attachments and signed JSON keep no state and make no request.
 *
 * In the examples, `e2ee` is an open `MatrixCrypto` and `device` is its `OlmDevice`.
 * @module
 */
export {
  decryptAttachment,
  decryptAttachmentStream,
  encryptAttachment,
  encryptAttachmentStream,
  type AttachmentInfo,
} from "../matrix/formats/attachment.js";
export { BackupKey, type BackupEntry } from "../matrix/formats/backup/backup-key.js";
export { canonicalJson } from "../matrix/formats/canonical-json.js";
export { decryptKeyFile, decryptKeyFileStream } from "../matrix/formats/key-file/read.js";
export { encryptKeyFile, encryptKeyFileStream } from "../matrix/formats/key-file/write.js";
export { SecretStorageKey } from "../matrix/formats/secrets/secret-storage.js";
export { signJson, verifyJson, type Signer } from "../matrix/formats/signed-json.js";
export type { ByteSink, ByteSource } from "../matrix/formats/streaming/sources.js";
export type { DeviceAddress } from "../matrix/formats/device-keys.js";
export type { Change, MatrixWarning } from "../matrix/machine/changes.js";
export type { OwedWork } from "../matrix/machine/owed.js";
export type { SharingStrategy, Skipped } from "../matrix/machine/rooms/recipients.js";
export { createCrossSigningKeys, type CrossSigningKeys } from "../matrix/machine/trust/cross-signing.js";
export { CrossSigning } from "../matrix/client/cross-signing.js";
export { MatrixCrypto } from "../matrix/client/matrix-crypto.js";
export { KeyBackup, type BackupStatus } from "../matrix/client/backup/key-backup.js";
export type { RecoverOptions, RecoverResult } from "../matrix/client/recovery/recover.js";
export type { RestoreOptions, RestoreResult } from "../matrix/client/backup/restore.js";
export type { SetUpRecoveryOptions } from "../matrix/client/recovery/set-up-recovery.js";
export { Dehydration, type DehydrationOptions } from "../matrix/client/dehydration/dehydration.js";
export type { DehydrationResult } from "../matrix/client/dehydration/server.js";
export type { Media } from "../matrix/client/history/media.js";
export { RoomHistory, type SharedHistory } from "../matrix/client/history/room-history.js";
export type {
  BodilessRequest,
  CrossSignOptions,
  DecryptOptions,
  Device,
  EncryptedRoomEvent,
  Identity,
  MatrixCryptoOptions,
  MatrixRequest,
  RoomEvent,
  RoomOptions,
  SyncResult,
  ToDeviceEvent,
  Transport,
  Trust,
} from "../matrix/client/types.js";
export type { VerificationOptions, VerificationRequest } from "../matrix/client/verification/types.js";
export type { VerifiedKeys } from "../matrix/machine/verification/types.js";
