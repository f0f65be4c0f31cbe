// The AES-256-CBC and HMAC-SHA-256 construction that Olm, Megolm, pickles and PK encryption share.
import { equalBytes, type Bytes } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";
import { hkdfSha256, hmacSha256 } from "./hashes/sha2.js";
import { lendSecret, type Procedure } from "./procedure.js";

export interface EnvelopeKeys {
  readonly aesKey: Uint8Array;
  readonly macKey: Uint8Array;
  readonly iv: Uint8Array;
}

/** What a received message must show before it is decrypted. */
export interface Sealed {
  readonly ciphertext: Uint8Array;
  /** The bytes that the MAC covers, as received. */
  readonly authenticated: Uint8Array;
  readonly mac: Uint8Array;
}

/** Derives the keys for one message at once, lends them to `use`, and wipes them. */
export const withEnvelopeKeys = <Result>(
  secret: Uint8Array,
  info: Uint8Array,
  use: (keys: EnvelopeKeys) => Procedure<Result>,
): Procedure<Result> =>
  lendSecret(hkdfSha256(secret, undefined, info, 80), (keys) =>
    use({ aesKey: keys.subarray(0, 32), macKey: keys.subarray(32, 64), iv: keys.subarray(64) }),
  );

export function* encryptBody(keys: EnvelopeKeys, plaintext: Uint8Array): Procedure<Bytes> {
  return yield (engine) => engine.aesCbcEncrypt(keys.aesKey, keys.iv, plaintext);
}

export const computeMac = (keys: EnvelopeKeys, authenticated: Uint8Array, length: number): Bytes =>
  hmacSha256(keys.macKey, authenticated).slice(0, length);

/** `length` is the protocol's, never the message's, so that a shortened MAC fails. */
const isAuthentic = (keys: EnvelopeKeys, sealed: Sealed, length: number): boolean =>
  equalBytes(computeMac(keys, sealed.authenticated, length), sealed.mac);

/**
 * Only for ciphertext that {@link isAuthentic}.
 * @throws {OlmError} `BAD_MESSAGE_PADDING`.
 */
function* decryptBody(keys: EnvelopeKeys, ciphertext: Uint8Array): Procedure<Bytes> {
  return yield (engine) => engine.aesCbcDecrypt(keys.aesKey, keys.iv, ciphertext);
}

/** Puts a ciphertext into its message, with room for the MAC of all that precedes it. */
type LayOut = (ciphertext: Bytes) => Uint8Array;

function* encryptThenMac(
  keys: EnvelopeKeys,
  plaintext: Uint8Array,
  layOut: LayOut,
  macLength: number,
  trailer: number,
): Procedure<Uint8Array> {
  const bytes = layOut(yield* encryptBody(keys, plaintext));
  const macOffset = bytes.length - trailer - macLength;
  bytes.set(computeMac(keys, bytes.subarray(0, macOffset), macLength), macOffset);
  return bytes;
}

/** @param trailer How many bytes of the message follow its MAC. */
export const sealMessage = (
  secret: Uint8Array,
  info: Uint8Array,
  plaintext: Uint8Array,
  layOut: LayOut,
  macLength: number,
  trailer = 0,
): Procedure<Uint8Array> =>
  withEnvelopeKeys(secret, info, (keys) => encryptThenMac(keys, plaintext, layOut, macLength, trailer));

/** Checks a message's MAC, and only then decrypts it. */
export const openMessage = (
  secret: Uint8Array,
  info: Uint8Array,
  sealed: Sealed,
  macLength: number,
): Procedure<Bytes> =>
  withEnvelopeKeys(secret, info, (keys) => {
    if (!isAuthentic(keys, sealed, macLength)) {
      throw new OlmError("BAD_MESSAGE_MAC", "The message's MAC is wrong: it was altered, or made for other keys");
    }
    return decryptBody(keys, sealed.ciphertext);
  });
