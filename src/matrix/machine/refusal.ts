import { OlmError } from "../../errors.js";

const OUR_FAULTS = /^(STORE_|ACCOUNT_MISMATCH|DEVICE_CLOSED|NO_SECURE_RANDOM)/;

/** Returns an error that is the fault of one event or device, so that the others can go on. Throws any other. */
export function refusalOrThrow(error: unknown): OlmError {
  if (error instanceof OlmError && !OUR_FAULTS.test(error.code)) return error;
  throw error;
}
