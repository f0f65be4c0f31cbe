export {
  decryptAttachment,
  decryptAttachmentStream,
  encryptAttachment,
  encryptAttachmentStream,
  type AttachmentInfo,
} from "../matrix/formats/attachment.js";
export { BackupKey, type BackupEntry } from "../matrix/formats/backup.js";
export { canonicalJson } from "../matrix/formats/canonical-json.js";
export { decryptKeyFile, decryptKeyFileStream } from "../matrix/formats/key-file/read.js";
export { encryptKeyFile, encryptKeyFileStream } from "../matrix/formats/key-file/write.js";
export { SecretStorageKey } from "../matrix/formats/secret-storage.js";
export { signJson, verifyJson, type Signer } from "../matrix/formats/signed-json.js";
export type { ByteSink, ByteSource } from "../matrix/formats/streams.js";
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
