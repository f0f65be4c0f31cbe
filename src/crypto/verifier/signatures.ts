// Ed25519 verification (RFC 8032, section 5.1.7) with the equation that has no cofactor.
// A signed message may be secret, as a session key is: it goes to SHA-512 and nowhere else.
import { readInteger, writeInteger } from "../integers.js";
import type { CombCache } from "./cache.js";
import { multiplyAndSubtract } from "./comb.js";
import { divideRows } from "./field.js";
import { LIMBS, store } from "./limbs.js";
import { encode, isDecodable, isStrictEncoding, point } from "./point.js";

export interface SignedMessage {
  readonly message: Uint8Array;
  readonly signature: Uint8Array;
}

/** The order of the base point. */
const L = (1n << 252n) + 27742317777372353535851937790883648493n;

/** A point that awaits its division: x, y and z. */
const ROW = 3 * LIMBS;

const result = point();

/** Whether 32 bytes are the canonical encoding of a point that is not of small order. */
export const isPublicKey = (key: Uint8Array): boolean => key.length === 32 && isDecodable(readInteger(key));

/** The halves of a signature, if R is canonical and not of small order, and S < L. */
function readSignature(signature: Uint8Array): { R: Uint8Array; S: Uint8Array; encoding: bigint } | undefined {
  if (signature.length !== 64) return undefined;
  const [R, S] = [signature.slice(0, 32), signature.slice(32)];
  const encoding = readInteger(R);
  return isStrictEncoding(encoding) && readInteger(S) < L ? { R, S, encoding } : undefined;
}

/** All that {@link verifySignatures} checks, except that the key is a point and that the equation holds. */
export const passesStrictChecks = (key: Uint8Array, signature: Uint8Array): boolean =>
  key.length === 32 && isStrictEncoding(readInteger(key)) && readSignature(signature) !== undefined;

/**
 * One verdict for each item: whether the key is valid, S < L, R is not of small order, and R's bytes are the encoding of
 * S B - h A. The items share an inversion and nothing else, so no verdict depends on another.
 */
export function verifySignatures(
  publicKey: Uint8Array,
  items: readonly SignedMessage[],
  sha512: (parts: readonly Uint8Array[]) => Uint8Array,
  cache: CombCache,
): boolean[] {
  const combs = publicKey.length === 32 && items.length > 0 && cache.combsFor(readInteger(publicKey), items.length);
  if (!combs) return items.map(() => false);

  const rows = new Int32Array(items.length * ROW);
  let end = 0;
  const pending = items.map(({ message, signature }) => {
    const parts = readSignature(signature);
    if (!parts) return undefined;
    const { R, S, encoding } = parts;
    const h = writeInteger(readInteger(sha512([R, publicKey, message])) % L);
    multiplyAndSubtract(result, S, combs.B, h, combs.A);
    const row = end;
    store(rows, row, result.x);
    store(rows, row + LIMBS, result.y);
    store(rows, row + 2 * LIMBS, result.z);
    end += ROW;
    return { encoding, row };
  });
  // The formulas are complete, so no z is zero.
  divideRows(end < rows.length ? rows.subarray(0, end) : rows, 3);
  return pending.map((item) => item !== undefined && encode(rows, item.row) === item.encoding);
}
