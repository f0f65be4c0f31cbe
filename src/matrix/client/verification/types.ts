// What an application sees of verification. See docs/reference/matrix.md.
import type { Bytes } from "../../../encoding/bytes.js";
import type { DeviceAddress } from "../../formats/device-keys.js";
import type { SasCode } from "../../machine/verification/methods/sas-method.js";
import type { VerifiedKeys } from "../../machine/verification/types.js";

/** What every prompt is given: the other device, and a signal that aborts when the prompt should be taken down. */
export interface VerificationPrompt extends DeviceAddress {
  signal: AbortSignal;
}

/**
 * How the application asks its user. The methods that are offered follow from the functions that are given. If one
 * throws, the verification is cancelled and rejects with that error.
 *
 * The comparison starts at once, unless a QR code can be used. Then it starts when either user chooses it, which on our
 * side means calling `useEmoji`. A QR code needs both users to have cross-signing keys. With another user, our own
 * identity must be verified too, since the code vouches for it.
 */
export interface VerificationOptions {
  /** Shows the code, and gives `true` if the user says that the other device shows the same. Nothing else counts. */
  compare: (prompt: VerificationPrompt & SasCode) => boolean | Promise<boolean>;
  /** Draws `bytes` as a QR code, in byte mode. It needs `confirmScan`. */
  showQrCode?: (prompt: VerificationPrompt & { bytes: Bytes; useEmoji: () => void }) => unknown;
  /** Gives `true` if the user says that the other device reports a successful scan. */
  confirmScan?: (prompt: VerificationPrompt) => boolean | Promise<boolean>;
  /** Gives the bytes in the QR code that the other device shows. */
  scanQrCode?: (prompt: VerificationPrompt & { useEmoji: () => void }) => Uint8Array | Promise<Uint8Array>;
  /** Cancels the verification. */
  signal?: AbortSignal;
}

/** Another device asks to verify. `signal` aborts when the verification ends, as when another device of ours answers. */
export interface VerificationRequest extends VerificationPrompt {
  /** The room that it asked in, if it did. */
  roomId: string | undefined;
  /**
   * Resolves to the keys that were verified.
   * @throws {OlmError} What `MatrixCrypto.verify` throws; `INVALID_STATE` if the request has been accepted before.
   */
  accept(options: VerificationOptions): Promise<VerifiedKeys>;
  decline(): void;
}
