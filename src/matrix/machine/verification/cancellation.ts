// The ways in which a verification ends without success.
import { OlmError } from "../../../errors.js";
import type { Fields } from "../../formats/fields.js";

export interface Cancellation {
  /** One of the specification's codes. The other side may send any text. */
  readonly code: string;
  readonly reason: string;
  readonly byUs: boolean;
}

const REASONS = {
  "m.user": "The user cancelled the verification",
  "m.timeout": "The verification timed out",
  "m.unknown_transaction": "The device does not know that verification",
  "m.unknown_method": "The devices have no verification method in common",
  "m.unexpected_message": "A message came out of order",
  "m.key_mismatch": "A key is not the one expected",
  "m.user_mismatch": "The user is not the one expected",
  "m.invalid_message": "A message was malformed",
  "m.accepted": "Another device answered the request",
  "m.mismatched_commitment": "The key does not match its commitment",
  "m.mismatched_sas": "The codes did not match",
};
export type CancelCode = keyof typeof REASONS;

export const reasonFor = (code: string): string =>
  Object.entries(REASONS).find(([known]) => known === code)?.[1] ?? REASONS["m.user"];

/** Thrown inside a flow when the other side breaks a rule. The flow catches it and cancels itself. */
export class ProtocolViolation extends Error {
  constructor(
    readonly code: CancelCode,
    reason: string = REASONS[code],
  ) {
    super(reason);
  }
}

/** The violation that an error from reading a message stands for. Our own failures are thrown on. */
export function violationOf(error: unknown): ProtocolViolation {
  if (error instanceof ProtocolViolation) return error;
  if (error instanceof OlmError && error.code !== "NO_SECURE_RANDOM")
    return new ProtocolViolation("m.invalid_message", error.message);
  throw error;
}

const MAX_TEXT_LENGTH = 256;

/** A cancellation counts however it is written. Its texts may end up in a terminal, so they lose control characters. */
export function readCancellation(content: Fields): Cancellation {
  const text = (name: string) => {
    const value = content.get(name);
    return typeof value === "string" ? value.slice(0, MAX_TEXT_LENGTH).replace(/[^ -~\u00a0-\uffff]/g, " ") : undefined;
  };
  const code = text("code") ?? "m.invalid_message";
  return { code, reason: text("reason") ?? reasonFor(code), byUs: false };
}
