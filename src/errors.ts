/** What went wrong, for programs to branch on. A code keeps its meaning for good; messages may be reworded. */
export type OlmErrorCode =
  // Arguments and the environment
  | "INVALID_ARGUMENT"
  | "INVALID_BASE64"
  | "INVALID_KEY"
  | "INVALID_STATE"
  | "LIMIT_EXCEEDED"
  | "NO_SECURE_RANDOM"
  | "OBJECT_WIPED"
  // Messages
  | "BAD_MESSAGE_VERSION"
  | "BAD_MESSAGE_FORMAT"
  | "BAD_MESSAGE_MAC"
  | "BAD_MESSAGE_PADDING"
  | "BAD_MESSAGE_KEY_ID"
  | "BAD_SIGNATURE"
  | "BAD_SESSION_KEY"
  | "IDENTITY_KEY_MISMATCH"
  | "MESSAGE_GAP_TOO_LARGE"
  | "MESSAGE_KEY_UNAVAILABLE"
  | "UNKNOWN_MESSAGE_INDEX"
  | "UNKNOWN_RATCHET_KEY"
  // Pickles
  | "BAD_PICKLE_KEY"
  | "BAD_LEGACY_ACCOUNT_PICKLE"
  | "CORRUPTED_PICKLE"
  | "PICKLE_EXTRA_DATA"
  | "UNKNOWN_PICKLE_VERSION"
  | "UNSUPPORTED_BY_FORMAT"
  | "SEED_UNKNOWN"
  // Devices and stores
  | "ABORTED"
  | "ACCOUNT_MISMATCH"
  | "DEVICE_CLOSED"
  | "REPLAYED_MESSAGE"
  | "ROOM_MISMATCH"
  | "SENDER_MISMATCH"
  | "SESSION_ID_MISMATCH"
  | "UNKNOWN_SESSION"
  | "STORE_BUSY"
  | "STORE_CORRUPTED"
  | "STORE_FAILED"
  | "STORE_FORMAT_TOO_NEW"
  | "STORE_MOVED"
  | "STORE_OUTCOME_UNKNOWN"
  | "UNKNOWN_SOURCE"
  | "STALE_SOURCE"
  // Matrix formats and parts
  | "ALREADY_SET_UP"
  | "NOT_SET_UP"
  | "BAD_ATTACHMENT"
  | "BAD_BACKUP_ENTRY"
  | "BAD_RESPONSE"
  | "BAD_SECRET"
  | "MASTER_KEY_CHANGED"
  | "NO_ONE_TIME_KEY"
  | "BAD_EVENT"
  | "BAD_JSON"
  | "BAD_KEY_FILE"
  | "BAD_PASSPHRASE"
  | "BAD_QR_CODE"
  | "BAD_RECOVERY_KEY"
  | "DEVICE_KEYS_CHANGED"
  | "EVENT_TOO_LARGE"
  | "RECIPIENT_MISMATCH"
  | "UNKNOWN_DEVICE"
  | "UNSUPPORTED_ALGORITHM"
  | "VERIFICATION_CANCELLED"
  | "KEY_WITHHELD"
  | "REQUEST_REFUSED"
  | "TRUST_REQUIRED"
  | "BAD_PART"
  | "CONFLICTING_PART";

/** What an error may tell a program beyond its code. */
interface Facts {
  firstKnownIndex?: number;
  reason?: string;
}

/** The one error this package throws. Its message never holds a secret or plaintext. */
export class OlmError extends Error {
  override readonly name = "OlmError";
  /** With `UNKNOWN_MESSAGE_INDEX`: the first message that the key at hand opens. */
  declare readonly firstKnownIndex?: number;
  /** Tells apart causes that share a code, such as `"redacted"`. Like a code, it keeps its meaning for good. */
  declare readonly reason?: string;

  constructor(
    readonly code: OlmErrorCode,
    message: string,
    options?: Facts & { cause?: unknown },
  ) {
    super(message, options);
    if (options?.firstKnownIndex !== undefined) this.firstKnownIndex = options.firstKnownIndex;
    if (options?.reason !== undefined) this.reason = options.reason;
  }
}

/** The error for an item that is refused, in place of its result. Any other failure is not the item's, and is thrown. */
export function orRefusal<Result>(work: () => Result): Result | OlmError {
  try {
    return work();
  } catch (error) {
    if (error instanceof OlmError && error.code !== "NO_SECURE_RANDOM") return error;
    throw error;
  }
}
