import { callbackOf, isBytes } from "../encoding/arguments.js";
import { isZero, type Bytes } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";

/** Returns a fresh array of that many random bytes, which the caller may keep or wipe. */
export type Random = (length: number) => Bytes;

export interface Options {
  /** A cryptographically secure source of `length` bytes. Default: `crypto.getRandomValues`. */
  random?: (length: number) => Uint8Array;
}

/** The most that `getRandomValues` fills in one call. */
const QUOTA = 65536;

const noSecureRandom = (fault: string, cause?: unknown): OlmError =>
  new OlmError(
    "NO_SECURE_RANDOM",
    `crypto.getRandomValues ${fault}: load a secure polyfill, or pass options.random`,
    cause === undefined ? undefined : { cause },
  );

/** `crypto.getRandomValues`, with a check that it is there and works. */
export function platformRandom(length: number): Bytes {
  // Looked up at each draw, since a polyfill may load after this module.
  const scope: { crypto?: Partial<Crypto> } = globalThis;
  const { crypto } = scope;
  if (typeof crypto?.getRandomValues !== "function") throw noSecureRandom("is missing");
  const bytes = new Uint8Array(length);
  try {
    for (let start = 0; start < length; start += QUOTA) crypto.getRandomValues(bytes.subarray(start, start + QUOTA));
  } catch (cause) {
    throw noSecureRandom("failed", cause);
  }
  // A stand-in that returns a new array would leave every key zero. By chance that happens once in 2^96 draws at most.
  if (length >= 12 && isZero(bytes)) throw noSecureRandom("does not fill its array");
  return bytes;
}

/** The source that {@link Options} ask for. A caller's own is checked at each draw, and its arrays are left alone. */
export function randomOf(options: unknown): Random {
  const random = callbackOf(options, "random");
  if (!random) return platformRandom;
  return (length) => {
    const bytes = random(length);
    if (isBytes(bytes) && bytes.length === length) return new Uint8Array(bytes);
    throw new OlmError("NO_SECURE_RANDOM", `options.random must return a Uint8Array of the ${length} bytes asked for`);
  };
}
