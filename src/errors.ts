/** What went wrong, for programs to branch on. A code keeps its meaning for good; messages may be reworded. */
export type OlmErrorCode =
  /** An argument has the wrong type or range, or a pickle key is one that the format does not allow. */
  | "INVALID_ARGUMENT"
  /** The text has a character outside the standard alphabet, an impossible length, or spare bits set. */
  | "INVALID_BASE64"
  /** A public key is not 32 bytes, or is a Curve25519 key of low order. */
  | "INVALID_KEY"
  /** The object or store cannot do this as it stands, or a callback tried to change the object that called it. */
  | "INVALID_STATE"
  /** One of the limits in docs/reference/limits.md was passed. */
  | "LIMIT_EXCEEDED"
  /** `crypto.getRandomValues` is missing, throws or gives zeros, or `options.random` gives the wrong thing. */
  | "NO_SECURE_RANDOM"
  /** The object was used after `wipe()`. */
  | "OBJECT_WIPED"
  /** The message's version byte is not the session's. */
  | "BAD_MESSAGE_VERSION"
  /** The message does not parse. The error names the field and its offset. */
  | "BAD_MESSAGE_FORMAT"
  /** The message was altered, or made for other keys. */
  | "BAD_MESSAGE_MAC"
  /** The MAC is right, but the ciphertext is not whole blocks with PKCS#7 padding. */
  | "BAD_MESSAGE_PADDING"
  /** The pre-key message's one-time key is not in the account. */
  | "BAD_MESSAGE_KEY_ID"
  /** A signature is wrong, which includes that of a Megolm message or session key. */
  | "BAD_SIGNATURE"
  /** It is not a session key or an export, is the one given for the other, or contradicts the stored copy. */
  | "BAD_SESSION_KEY"
  /** The pre-key message is not from the stated sender. In `skipped`: the device lists another's Curve25519 key. */
  | "IDENTITY_KEY_MISMATCH"
  /** The Olm message is too far ahead. */
  | "MESSAGE_GAP_TOO_LARGE"
  /** The Olm message was decrypted already, or is too far behind. */
  | "MESSAGE_KEY_UNAVAILABLE"
  /** The Megolm message lies before the error's `firstKnownIndex`. */
  | "UNKNOWN_MESSAGE_INDEX"
  /** The Olm message is another session's, or its chain is no longer kept. */
  | "UNKNOWN_RATCHET_KEY"
  /** The key is not that of the pickle or store, or the pickle was altered. */
  | "BAD_PICKLE_KEY"
  /** The account is from libolm 1.0.0, whose signing key counts as compromised. */
  | "BAD_LEGACY_ACCOUNT_PICKLE"
  /** The pickle is cut short, or has a bad field, which the message names. */
  | "CORRUPTED_PICKLE"
  /** A pickle in libolm's format goes on past its last field. */
  | "PICKLE_EXTRA_DATA"
  /** The pickle is from a newer library. */
  | "UNKNOWN_PICKLE_VERSION"
  /** The format has no room for this state. The message says for which part. */
  | "UNSUPPORTED_BY_FORMAT"
  /** The format needs the Ed25519 seed, which the account lost in a libolm pickle. */
  | "SEED_UNKNOWN"
  /** The call's signal was aborted. */
  | "ABORTED"
  /** The store holds another device or login, or was cleared while this device was open. */
  | "ACCOUNT_MISMATCH"
  /** The call came after `close()`. */
  | "DEVICE_CLOSED"
  /** The Megolm message came in another event before, or the handshake has already begun a session. */
  | "REPLAYED_MESSAGE"
  /** The event was written for another room. */
  | "ROOM_MISMATCH"
  /** The event or room key is from another sender than it is presented as. */
  | "SENDER_MISMATCH"
  /** The room key is not that of the stated session id. */
  | "SESSION_ID_MISMATCH"
  /** There is no such session, or the room key has not arrived. If its sender withheld it, `reason` is their code. */
  | "UNKNOWN_SESSION"
  /** The store stayed locked, or other writers got in first 250 times. Nothing was written, so try again. */
  | "STORE_BUSY"
  /** The database or a record is damaged: see docs/reference/stores.md#a-damaged-record. */
  | "STORE_CORRUPTED"
  /** The store has no connection, room or permission. Nothing was written. `cause` is the driver's error. */
  | "STORE_FAILED"
  /** A later release wrote the store. */
  | "STORE_FORMAT_TOO_NEW"
  /** The device has been copied to another store, and runs only there. */
  | "STORE_MOVED"
  /**
   * The store did not say whether it committed, so all of the change was made or none. The device stays usable, and a
   * send can be made again. An Olm message that was being received may be spent.
   */
  | "STORE_OUTCOME_UNKNOWN"
  /** The source is no store of a known client, or the store is empty: check its name and namespace. */
  | "UNKNOWN_SOURCE"
  /** matrix-js-sdk has moved the device to its Rust crypto, or a database looks parted from its `-wal` file. */
  | "STALE_SOURCE"
  /** The account has what `reason` names (`secret-storage`, `identity` or `backup`), and `replace` is not set. */
  | "ALREADY_SET_UP"
  /** The account lacks what `reason` names, or no backup is enabled. */
  | "NOT_SET_UP"
  /** The attachment's description is malformed, or its data does not match the hash. */
  | "BAD_ATTACHMENT"
  /** The backup entry is damaged, or is under another key. */
  | "BAD_BACKUP_ENTRY"
  /** The server's reply, or a device in it, is malformed or is an error. */
  | "BAD_RESPONSE"
  /** A secret or key description is malformed, altered or missing. With the reason `mismatch`, it is another key. */
  | "BAD_SECRET"
  /** The user's master key is not the pinned or stated one, or the account has other cross-signing keys. */
  | "MASTER_KEY_CHANGED"
  /** No Olm session could be opened with the device. */
  | "NO_ONE_TIME_KEY"
  /** The event is malformed, over 100 levels deep or `redacted` (the reason), or a room key came unencrypted. */
  | "BAD_EVENT"
  /** A value has no JSON form, or no canonical one. */
  | "BAD_JSON"
  /** The file is no key export, or is cut off or malformed. */
  | "BAD_KEY_FILE"
  /** The passphrase is wrong, or the key file was altered. */
  | "BAD_PASSPHRASE"
  /** The scanned bytes are not the QR code of this verification. */
  | "BAD_QR_CODE"
  /** The recovery key is mistyped, or belongs to another secret storage. */
  | "BAD_RECOVERY_KEY"
  /** A known device id came with other keys. From `flush`: this login has keys that are not this store's. */
  | "DEVICE_KEYS_CHANGED"
  /** A room event would pass Matrix's limit, or a to-device event ours. */
  | "EVENT_TOO_LARGE"
  /** The event was written for another recipient. */
  | "RECIPIENT_MISMATCH"
  /** The server lists no such device, or did not answer for the user. */
  | "UNKNOWN_DEVICE"
  /** An event, room, device, key or attachment names an algorithm that is not supported. */
  | "UNSUPPORTED_ALGORITHM"
  /** One side cancelled. docs/reference/matrix.md#verification lists the values of `reason`. */
  | "VERIFICATION_CANCELLED"
  /** In `skipped`: the device is blocked, or the sharing strategy leaves it out. */
  | "KEY_WITHHELD"
  /** In `skipped`: the server refuses to send to the user. */
  | "REQUEST_REFUSED"
  /** A device or user is not trusted as far as the call needs, and `reason` says how. */
  | "TRUST_REQUIRED"
  /** A part's header is malformed, or the joined message fails its checksum. */
  | "BAD_PART"
  /** An earlier part of the message had the same index and other content, or another count. */
  | "CONFLICTING_PART";

/** What an error may tell a program beyond its code. */
interface OlmErrorDetails {
  firstKnownIndex?: number;
  reason?: string;
}

/**
 * The one error that this package throws. Branch on its `code`. Its message never holds a secret or plaintext. What
 * your own callbacks throw comes out as it is.
 */
export class OlmError extends Error {
  override readonly name = "OlmError";
  /** With `UNKNOWN_MESSAGE_INDEX`: the first message that the key at hand opens. */
  declare readonly firstKnownIndex?: number;
  /**
   * Tells apart causes that share a code. Like a code, it keeps its meaning for good. With an error of a pickle,
   * `"other-kind"` means that the pickle is undamaged but holds an object of another class.
   */
  declare readonly reason?: string;

  constructor(
    readonly code: OlmErrorCode,
    message: string,
    options?: OlmErrorDetails & { cause?: unknown },
  ) {
    super(message, options);
    if (options?.firstKnownIndex !== undefined) this.firstKnownIndex = options.firstKnownIndex;
    if (options?.reason !== undefined) this.reason = options.reason;
  }
}

/** Whether a failure is the fault of the one item at hand. */
export const isRefusal = (error: unknown): error is OlmError =>
  error instanceof OlmError && error.code !== "NO_SECURE_RANDOM";

/** The error for an item that is refused, in place of its result. Any other failure is thrown. */
export function orRefusal<Result>(work: () => Result): Result | OlmError {
  try {
    return work();
  } catch (error) {
    if (isRefusal(error)) return error;
    throw error;
  }
}

export const isWrongPickleKey = (error: unknown): error is OlmError =>
  error instanceof OlmError && error.code === "BAD_PICKLE_KEY";
