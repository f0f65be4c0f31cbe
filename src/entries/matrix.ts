export {
  decryptAttachment,
  decryptAttachmentStream,
  encryptAttachment,
  encryptAttachmentStream,
  type AttachmentInfo,
  type ByteSink,
  type ByteSource,
} from "../matrix/formats/attachment.js";
export { BackupKey, type BackupEntry } from "../matrix/formats/backup.js";
export { canonicalJson } from "../matrix/formats/canonical-json.js";
export { decryptKeyFile, encryptKeyFile } from "../matrix/formats/key-file.js";
export { SecretStorageKey } from "../matrix/formats/secret-storage.js";
export { signJson, verifyJson, type Signer } from "../matrix/formats/signed-json.js";
export {
  createCrossSigningKeys,
  type CrossSigningKeys,
  type CrossSignOptions,
} from "../matrix/machine/cross-signing.js";
export { MatrixCrypto, type MatrixCryptoOptions } from "../matrix/client/matrix-crypto.js";
export type {
  Device,
  DeviceAddress,
  MatrixRequest,
  RoomEvent,
  RoomOptions,
  Skipped,
  SyncResult,
  ToDeviceEvent,
  Transport,
  Trust,
} from "../matrix/machine/types.js";
