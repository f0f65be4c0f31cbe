// The numbers are part of the API: callers store them, and test some for truth.

/** Why a room event could not be decrypted. */
export enum DecryptionErrorCode {
  MissingRoomKey = 0,
  UnknownMessageIndex = 1,
  MismatchedIdentityKeys = 2,
  UnknownSenderDevice = 3,
  UnsignedSenderDevice = 4,
  SenderIdentityVerificationViolation = 5,
  UnableToDecrypt = 6,
  MismatchedSender = 7,
}

export enum DeviceKeyAlgorithmName {
  Ed25519 = 0,
  Curve25519 = 1,
  Unknown = 3,
}

export enum DeviceKeyName {
  Curve25519 = 0,
  Ed25519 = 1,
  Unknown = 2,
}

export enum EncryptionAlgorithm {
  OlmV1Curve25519AesSha2 = 0,
  MegolmV1AesSha2 = 1,
  Unknown = 2,
}

/** A room's `m.room.history_visibility`. */
export enum HistoryVisibility {
  Invited = 0,
  Joined = 1,
  Shared = 2,
  WorldReadable = 3,
}

/** What this device's user has decided about another device, apart from cross-signing. */
export enum LocalTrust {
  Verified = 0,
  BlackListed = 1,
  Ignored = 2,
  Unset = 3,
}

export enum LoggerLevel {
  Trace = 0,
  Debug = 1,
  Info = 2,
  Warn = 3,
  Error = 4,
}

export enum ProcessedToDeviceEventType {
  Decrypted = 0,
  UnableToDecrypt = 1,
  PlainText = 2,
  Invalid = 3,
}

/** Who shows a login code: the new device (`Login`), or the one that is signed in (`Reciprocate`). */
export enum QrCodeIntent {
  Login = 0,
  Reciprocate = 1,
}

export enum QrState {
  Created = 0,
  Scanned = 1,
  Confirmed = 2,
  Reciprocated = 3,
  Done = 4,
  Cancelled = 5,
}

export enum RequestType {
  KeysUpload = 0,
  KeysQuery = 1,
  KeysClaim = 2,
  ToDevice = 3,
  SignatureUpload = 4,
  RoomMessage = 5,
  KeysBackup = 6,
}

/** The warning to show beside a message. */
export enum ShieldColor {
  Red = 0,
  Grey = 1,
  None = 2,
}

export enum ShieldStateCode {
  AuthenticityNotGuaranteed = 0,
  UnknownDevice = 1,
  UnsignedDevice = 2,
  UnverifiedIdentity = 3,
  VerificationViolation = 4,
  MismatchedSender = 5,
}

export enum SignatureState {
  Missing = 0,
  Invalid = 1,
  ValidButNotTrusted = 2,
  ValidAndTrusted = 3,
}

export enum ToDeviceUnableToDecryptReason {
  DecryptionFailure = 0,
  UnverifiedSenderDevice = 1,
  NoOlmMachine = 2,
  EncryptionIsDisabled = 3,
}

/** How far a sender's device must be trusted before its messages are decrypted. */
export enum TrustRequirement {
  Untrusted = 0,
  CrossSignedOrLegacy = 1,
  CrossSigned = 2,
}

export enum VerificationMethod {
  SasV1 = 0,
  QrCodeScanV1 = 1,
  QrCodeShowV1 = 2,
  ReciprocateV1 = 3,
}

export enum VerificationRequestPhase {
  Created = 0,
  Requested = 1,
  Ready = 2,
  Transitioned = 3,
  Done = 4,
  Cancelled = 5,
}

[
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
].forEach(Object.freeze);
