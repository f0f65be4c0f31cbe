// Callers compare libolm's error messages, so a fault that libolm has a name for is thrown under that name.
import { OlmError, type OlmErrorCode } from "../../errors.js";

/** From our codes to libolm's names. */
export type Names = Partial<Record<OlmErrorCode, string>>;

const NAMES: Names = {
  INVALID_BASE64: "INVALID_BASE64",
  BAD_MESSAGE_VERSION: "BAD_MESSAGE_VERSION",
  BAD_MESSAGE_FORMAT: "BAD_MESSAGE_FORMAT",
  BAD_MESSAGE_KEY_ID: "BAD_MESSAGE_KEY_ID",
  IDENTITY_KEY_MISMATCH: "BAD_MESSAGE_KEY_ID",
  BAD_MESSAGE_MAC: "BAD_MESSAGE_MAC",
  BAD_MESSAGE_PADDING: "BAD_MESSAGE_MAC",
  MESSAGE_GAP_TOO_LARGE: "BAD_MESSAGE_MAC",
  MESSAGE_KEY_UNAVAILABLE: "BAD_MESSAGE_MAC",
  UNKNOWN_RATCHET_KEY: "BAD_MESSAGE_MAC",
  BAD_SIGNATURE: "BAD_SIGNATURE",
  BAD_SESSION_KEY: "BAD_SESSION_KEY",
  UNKNOWN_MESSAGE_INDEX: "UNKNOWN_MESSAGE_INDEX",
  BAD_PICKLE_KEY: "BAD_ACCOUNT_KEY",
  BAD_LEGACY_ACCOUNT_PICKLE: "BAD_LEGACY_ACCOUNT_PICKLE",
  CORRUPTED_PICKLE: "CORRUPTED_PICKLE",
  PICKLE_EXTRA_DATA: "OLM_PICKLE_EXTRA_DATA",
  UNKNOWN_PICKLE_VERSION: "UNKNOWN_PICKLE_VERSION",
};

/** A plain Error, as libolm's are. Its cause says more. */
export const libolmError = (name: string, cause: OlmError): Error => new Error(`OLM.${name}`, { cause });

/**
 * Runs `work`, renaming what it throws. An error that libolm has no name for stays an OlmError.
 * @param names Where libolm's name depends on the call.
 */
export function withLibolmErrors<Result>(work: () => Result, names?: Names): Result {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof OlmError)) throw error;
    const name = names?.[error.code] ?? NAMES[error.code];
    throw name === undefined ? error : libolmError(name, error);
  }
}
