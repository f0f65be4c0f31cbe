// Arithmetic modulo p = 2^255 - 19 in doubles, after D. J. Bernstein's "Curve25519: new Diffie-Hellman speed records".
// For public data only: nothing in this folder runs in constant time.
//
// Representation. With e(i) = ceil(21.25 i), an element is the sum of twelve doubles, and limb i is a multiple of
// 2^e(i), of either sign. It has magnitude m if |limb i| <= m * 1.004 * 2^(e(i+1) - 1) for every i.
//
// Why no operation of limbs.ts ever rounds, given magnitudes m and n with m n <= 16:
// 1. A double holds every multiple of 2^e(k) up to 2^(e(k) + 53). Count in units of 2^e(k) for limb k.
// 2. a(i) b(j) goes to limb k = i + j, or, times 19 / 2^255 (which is 1 modulo p), to limb k = i + j - 12.
//    As e(i) + e(j) >= e(i + j) and e(k + 12) = e(k) + 255, it is a whole number of units.
// 3. Limb 0 gets the largest total: the absolute values of its terms add up to at most 249 * 2^41 * 1.004^2 * m n,
//    which is below 0.981 * 2^53 units. So every term and partial sum is exact, in any order.
// 4. A carry adds and subtracts 3 * 2^(e(k+1) + 51). Doubles of that size are 2^e(k+1) apart, so this, the one rounding
//    that is meant, gives the multiple c of 2^e(k+1) nearest to the limb. Taking c away leaves at most 2^(e(k+1) - 1).
//    Adding c to the next limb brings it at most 2^32 units, for which 3 leaves room. (Limb 11 has no terms that
//    carry the factor 19, so its carry stays below that bound when it wraps around to limb 0.)
// 5. The limb where a chain of carries began (0, and in `square` also 6) is carried a second time. That carry is at
//    most 2^11 + 1 units, and lands on a limb already cut to 2^20 units: the result has magnitude 1.
// ECMAScript prescribes IEEE 754 doubles, rounded to nearest and never fused, so this holds on every runtime.
// test/unit/crypto/verifier/field.test.ts recomputes these bounds and runs the code at them against BigInt.
import { euclid } from "./euclid.js";
import { element, LIMBS, load, multiply, square, store, UNITS, type Element, type Table } from "./limbs.js";

export const P = (1n << 255n) - 19n;

/** Sets `out` to a value from 0 to 2^255 - 1, with magnitude 2. */
export function fromBigInt(out: Element, value: bigint): Element {
  // Two limbs at a time, since each step makes new BigInts. Hermes 0.12 gets Number() of one wrong from 2^63 up.
  for (let i = 0, rest = value; i < LIMBS; i += 2) {
    const lowBits = i % 4 === 0 ? 22 : 21;
    const pair = Number(BigInt.asUintN(lowBits + 21, rest));
    const low = pair & ((1 << lowBits) - 1);
    const unit = UNITS[i] ?? NaN;
    out[i] = low * unit;
    out[i + 1] = (pair - low) * unit;
    rest >>= lowBits === 22 ? 43n : 42n;
  }
  return out;
}

/** The value of an element of magnitude at most 16, from 0 to p - 1. */
export function toBigInt(a: Element): bigint {
  let sum = 0n;
  // Two neighbouring limbs span under 48 bits, so their sum is exact.
  for (let i = 0; i < LIMBS; i += 2) sum += BigInt((a[i] ?? NaN) + (a[i + 1] ?? NaN));
  sum %= P;
  return sum < 0n ? sum + P : sum;
}

export const ONE = fromBigInt(element(), 1n);
const MODULUS = fromBigInt(element(), P);

const run = element();
const shifted = element();

/** out = a^(2^count) b. */
function squareThenMultiply(out: Element, a: Element, count: number, b: Element): void {
  square(shifted, a);
  for (let i = 1; i < count; i++) square(shifted, shifted);
  multiply(out, shifted, b);
}

/** out = a^((p - 5) / 8) = a^(2^252 - 3), for a of magnitude at most 4. Square roots and inverses both come from it. */
export function powerP58(out: Element, a: Element): void {
  // `run` is a^(2^ones - 1). The bits of 250, from the top, say how to get from one 1 to 250 of them.
  run.set(a);
  for (let bit = 6, ones = 1; bit >= 0; bit--, ones = 250 >> (bit + 1)) {
    squareThenMultiply(run, run, ones, run);
    if ((250 >> bit) & 1) squareThenMultiply(run, run, 1, a);
  }
  squareThenMultiply(out, run, 2, a);
}

/** out = 1 / a, or 0 for 0, with magnitude 2. `a` must have magnitude 1, and not be `out`. */
export function invert(out: Element, a: Element): void {
  if (euclid(out, a, MODULUS) !== 0) return;
  // a^(p - 2) = (a^((p - 5) / 8))^8 a^3.
  powerP58(out, a);
  squareThenMultiply(out, out, 2, a);
  squareThenMultiply(out, out, 1, a);
}

const inverse = element();

/** Whether an element of magnitude 1 is a square, as 0 is. */
export function isSquare(a: Element): boolean {
  const symbol = euclid(inverse, a, MODULUS);
  if (symbol !== 0) return symbol === 1;
  // Euler's criterion: a^((p - 1) / 2) = ((a^((p - 5) / 8))^2 a)^2.
  powerP58(inverse, a);
  squareThenMultiply(inverse, inverse, 1, a);
  square(inverse, inverse);
  return toBigInt(inverse) !== P - 1n;
}

const product = element();
const factor = element();

/**
 * Divides each row of `width` elements by its last one, which must not be zero and is left as it is.
 * All rows share one inversion (Montgomery's trick). Magnitudes: at most 4 before, 1 after.
 */
export function divideRows(rows: Table, width: number): void {
  const stride = width * LIMBS;
  const last = stride - LIMBS;
  const count = rows.length / stride;
  const productsBefore = new Int32Array(count * LIMBS);
  product.set(ONE);
  for (let row = 0; row < count; row++) {
    store(productsBefore, row * LIMBS, product);
    load(factor, rows, row * stride + last);
    multiply(product, product, factor);
  }

  invert(inverse, product);
  for (let row = count - 1; row >= 0; row--) {
    const start = row * stride;
    load(factor, productsBefore, row * LIMBS);
    multiply(factor, factor, inverse);
    for (let at = start; at < start + last; at += LIMBS) {
      load(product, rows, at);
      multiply(product, product, factor);
      store(rows, at, product);
    }
    load(factor, rows, start + last);
    multiply(inverse, inverse, factor);
  }
}
