// Euclid's algorithm on p and an element, which gives its inverse and its Legendre symbol in a fraction of the time of
// an exponentiation. It is Lehmer's variant (Knuth, TAOCP 4.5.2): a round runs on the leading bits of a and b alone, and
// then applies all its steps to the limbs at once. For public data only.
//
// A step takes (a, b) to (b, a - q b). Any q from 0 up will do, as long as a - q b is not negative.
// 1. A round scales a and b down to integers A and B of at most 2^49, each less than 1 from the true scaled value: summing
//    the limbs and scaling are wrong by less than 2^-50 of it, and rounding by a half.
// 2. So where the steps lead to R = u A + v B, the true u a + v b is positive if R >= |u| + |v|. A round ends before
//    that fails. Once a and b are below 2^49, A and B are exact and no margin is needed.
// 3. |u| + |v| <= 2^25 and a limb is below 2^22 of its units, so applying the steps never rounds. See field.ts.
import { element, LIMBS, UNITS, type Element } from "./limbs.js";

/** 2^49 and 2^25. test/unit/crypto/verifier/euclid.test.ts recomputes what 1 and 3 need of them. */
export const MAX_LEADING = 0x2000000000000;
export const MAX_FACTORS = 0x2000000;

/** For each limb, 3 * 2^51 of the next one's unit, which makes a carry as in field.ts. */
const ROUNDERS = Float64Array.from(UNITS, (_, i) => 0x18000000000000 * (UNITS[i + 1] ?? 0));

/** A round takes off about 24 bits, and none at all while the next quotient is longer than that. */
const MAX_ROUNDS = 16;

// Modulo p, a = s value and b = t value. As |s| b + |t| a = p, neither s nor t passes p.
const [a, b, s, t] = [element(), element(), element(), element()];

function estimate(limbs: Element): number {
  let sum = 0;
  for (let i = 0; i < LIMBS; i++) sum += limbs[i] ?? NaN;
  return sum;
}

/** (x, y) = (u0 x + v0 y, u1 x + v1 y) as integers: the top limb keeps its excess. */
function combine(x: Element, y: Element, u0: number, v0: number, u1: number, v1: number): void {
  let xCarry = 0;
  let yCarry = 0;
  for (let i = 0; i < LIMBS; i++) {
    const xLimb = x[i] ?? NaN;
    const yLimb = y[i] ?? NaN;
    const xSum = u0 * xLimb + v0 * yLimb + xCarry;
    const ySum = u1 * xLimb + v1 * yLimb + yCarry;
    const round = ROUNDERS[i] ?? NaN;
    xCarry = xSum + round - round;
    yCarry = ySum + round - round;
    x[i] = xSum - xCarry;
    y[i] = ySum - yCarry;
  }
  // With a rounder of 0, all of the top limb was carried.
  x[11] = xCarry;
  y[11] = yCarry;
}

/**
 * Sets `inverse`, with magnitude 2, and gives the Legendre symbol of `value`, whose magnitude must be 1.
 * Gives 0 and sets nothing if long quotients use up its rounds: for zero, for one random value in 100,000 or so, and for
 * as many chosen values as an attacker likes. The caller must have another way.
 */
export function euclid(inverse: Element, value: Element, modulus: Element): -1 | 0 | 1 {
  // -1 is a square, so the symbol is that of the absolute value.
  const sign = estimate(value) < 0 ? -1 : 1;
  a.set(modulus);
  b.set(value);
  combine(a, b, 1, 0, 0, sign);
  s.fill(0);
  t.fill(0)[0] = sign;

  // The symbol is (b / a), or (a / b) while a is even, and its opposite if bit 1 of `flips` is set.
  for (let round = 0, flips = 0; round < MAX_ROUNDS; round++) {
    let A = estimate(a);
    let B = estimate(b);
    if (A === 1 && B === 0) {
      inverse.set(s);
      return flips & 2 ? -1 : 1;
    }
    const scale = Math.min(1, MAX_LEADING / Math.max(A, B));
    const margin = scale < 1 ? 1 : 0;
    A = Math.round(A * scale);
    B = Math.round(B * scale);
    let aLow = a[0] & 3;
    let bLow = b[0] & 3;
    let u0 = 1;
    let v0 = 0;
    let u1 = 0;
    let v1 = 1;
    while (B > 0) {
      const q = Math.floor(A / B);
      const R = A - q * B;
      const u = u0 - q * u1;
      const v = v0 - q * v1;
      const factors = Math.abs(u) + Math.abs(v);
      if (factors > MAX_FACTORS || R < margin * factors) break;

      // Reciprocity changes the sign if both are 3 modulo 4. If b is 2 modulo 4, so does each b taken from an a that
      // is 3 modulo 4 (N. Möller, "Efficient computation of the Jacobi symbol").
      const qLow = q & 3;
      flips ^= aLow & bLow & ((aLow & bLow) << 1);
      flips ^= bLow & ~(bLow << 1) & (qLow * (aLow + qLow - 2));
      const rLow = (aLow - qLow * bLow) & 3;

      A = B;
      B = R;
      aLow = bLow;
      bLow = rLow;
      u0 = u1;
      v0 = v1;
      u1 = u;
      v1 = v;
    }
    combine(a, b, u0, v0, u1, v1);
    combine(s, t, u0, v0, u1, v1);
  }
  return 0;
}
