// Written by test/unit/crypto/verifier/generate.mjs. Change that file, not this one.
// field.ts describes the representation and argues that every operation here is exact.

/** An integer modulo 2^255 - 19: the sum of twelve limbs. */
export type Element = Float64Array & Record<0 | 1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9 | 10 | 11, number>;

/** A new element, zero. Slow: make elements once and reuse them. */
export const element = (): Element =>
  Object.assign(new Float64Array(12), { 0: 0, 1: 0, 2: 0, 3: 0, 4: 0, 5: 0, 6: 0, 7: 0, 8: 0, 9: 0, 10: 0, 11: 0 });

export const LIMBS = 12;

/** What each limb is a multiple of. `**` need not be exact, and Hermes 0.12 gets `Number()` of a large BigInt wrong. */
export const UNITS: readonly number[] = [0, 22, 43, 64, 85, 107, 128, 149, 170, 192, 213, 234].map((bits) =>
  parseInt("1" + "0".repeat(bits), 2),
);

/** Elements in a row, each limb as a count of its unit: half the size of doubles, which keeps combs in the cache. */
export type Table = Int32Array;

/** Reads the element that begins at `table[at]`. */
export function load(out: Element, table: Table, at: number): void {
  let unit = 1;
  out[0] = (table[at + 0] ?? NaN) * unit;
  unit *= 0x400000;
  out[1] = (table[at + 1] ?? NaN) * unit;
  unit *= 0x200000;
  out[2] = (table[at + 2] ?? NaN) * unit;
  unit *= 0x200000;
  out[3] = (table[at + 3] ?? NaN) * unit;
  unit *= 0x200000;
  out[4] = (table[at + 4] ?? NaN) * unit;
  unit *= 0x400000;
  out[5] = (table[at + 5] ?? NaN) * unit;
  unit *= 0x200000;
  out[6] = (table[at + 6] ?? NaN) * unit;
  unit *= 0x200000;
  out[7] = (table[at + 7] ?? NaN) * unit;
  unit *= 0x200000;
  out[8] = (table[at + 8] ?? NaN) * unit;
  unit *= 0x400000;
  out[9] = (table[at + 9] ?? NaN) * unit;
  unit *= 0x200000;
  out[10] = (table[at + 10] ?? NaN) * unit;
  unit *= 0x200000;
  out[11] = (table[at + 11] ?? NaN) * unit;
}

/** Writes an element of magnitude at most 4 at `table[at]`. */
export function store(table: Table, at: number, a: Element): void {
  for (let i = 0; i < LIMBS; i++) table[at + i] = (a[i] ?? NaN) / (UNITS[i] ?? NaN);
}

/** out = a + b. Magnitudes add up. */
export function add(out: Element, a: Element, b: Element): void {
  out[0] = a[0] + b[0];
  out[1] = a[1] + b[1];
  out[2] = a[2] + b[2];
  out[3] = a[3] + b[3];
  out[4] = a[4] + b[4];
  out[5] = a[5] + b[5];
  out[6] = a[6] + b[6];
  out[7] = a[7] + b[7];
  out[8] = a[8] + b[8];
  out[9] = a[9] + b[9];
  out[10] = a[10] + b[10];
  out[11] = a[11] + b[11];
}

/** out = a - b. Magnitudes add up. */
export function subtract(out: Element, a: Element, b: Element): void {
  out[0] = a[0] - b[0];
  out[1] = a[1] - b[1];
  out[2] = a[2] - b[2];
  out[3] = a[3] - b[3];
  out[4] = a[4] - b[4];
  out[5] = a[5] - b[5];
  out[6] = a[6] - b[6];
  out[7] = a[7] - b[7];
  out[8] = a[8] - b[8];
  out[9] = a[9] - b[9];
  out[10] = a[10] - b[10];
  out[11] = a[11] - b[11];
}

/** out = a b, of magnitude 1. The product of the two magnitudes must be at most 16. */
export function multiply(out: Element, a: Element, b: Element): void {
  const WRAP = 3.281744050935889e-76; // 19 / 2^255
  const ROUND0 = 2.833419889721787e22; // 3 * 2^73
  const ROUND1 = ROUND0 * 0x200000; // 3 * 2^94
  const ROUND2 = ROUND1 * 0x200000; // 3 * 2^115
  const ROUND3 = ROUND2 * 0x200000; // 3 * 2^136
  const ROUND4 = ROUND3 * 0x400000; // 3 * 2^158
  const ROUND5 = ROUND4 * 0x200000; // 3 * 2^179
  const ROUND6 = ROUND5 * 0x200000; // 3 * 2^200
  const ROUND7 = ROUND6 * 0x200000; // 3 * 2^221
  const ROUND8 = ROUND7 * 0x400000; // 3 * 2^243
  const ROUND9 = ROUND8 * 0x200000; // 3 * 2^264
  const ROUND10 = ROUND9 * 0x200000; // 3 * 2^285
  const ROUND11 = ROUND10 * 0x200000; // 3 * 2^306
  const b0 = b[0];
  const b1 = b[1];
  const b2 = b[2];
  const b3 = b[3];
  const b4 = b[4];
  const b5 = b[5];
  const b6 = b[6];
  const b7 = b[7];
  const b8 = b[8];
  const b9 = b[9];
  const b10 = b[10];
  const b11 = b[11];

  const a0 = a[0];
  let t0 = a0 * b0;
  let t1 = a0 * b1;
  let t2 = a0 * b2;
  let t3 = a0 * b3;
  let t4 = a0 * b4;
  let t5 = a0 * b5;
  let t6 = a0 * b6;
  let t7 = a0 * b7;
  let t8 = a0 * b8;
  let t9 = a0 * b9;
  let t10 = a0 * b10;
  let t11 = a0 * b11;

  const a1 = a[1];
  const w1 = a1 * WRAP;
  t1 += a1 * b0;
  t2 += a1 * b1;
  t3 += a1 * b2;
  t4 += a1 * b3;
  t5 += a1 * b4;
  t6 += a1 * b5;
  t7 += a1 * b6;
  t8 += a1 * b7;
  t9 += a1 * b8;
  t10 += a1 * b9;
  t11 += a1 * b10;
  t0 += w1 * b11;

  const a2 = a[2];
  const w2 = a2 * WRAP;
  t2 += a2 * b0;
  t3 += a2 * b1;
  t4 += a2 * b2;
  t5 += a2 * b3;
  t6 += a2 * b4;
  t7 += a2 * b5;
  t8 += a2 * b6;
  t9 += a2 * b7;
  t10 += a2 * b8;
  t11 += a2 * b9;
  t0 += w2 * b10;
  t1 += w2 * b11;

  const a3 = a[3];
  const w3 = a3 * WRAP;
  t3 += a3 * b0;
  t4 += a3 * b1;
  t5 += a3 * b2;
  t6 += a3 * b3;
  t7 += a3 * b4;
  t8 += a3 * b5;
  t9 += a3 * b6;
  t10 += a3 * b7;
  t11 += a3 * b8;
  t0 += w3 * b9;
  t1 += w3 * b10;
  t2 += w3 * b11;

  const a4 = a[4];
  const w4 = a4 * WRAP;
  t4 += a4 * b0;
  t5 += a4 * b1;
  t6 += a4 * b2;
  t7 += a4 * b3;
  t8 += a4 * b4;
  t9 += a4 * b5;
  t10 += a4 * b6;
  t11 += a4 * b7;
  t0 += w4 * b8;
  t1 += w4 * b9;
  t2 += w4 * b10;
  t3 += w4 * b11;

  const a5 = a[5];
  const w5 = a5 * WRAP;
  t5 += a5 * b0;
  t6 += a5 * b1;
  t7 += a5 * b2;
  t8 += a5 * b3;
  t9 += a5 * b4;
  t10 += a5 * b5;
  t11 += a5 * b6;
  t0 += w5 * b7;
  t1 += w5 * b8;
  t2 += w5 * b9;
  t3 += w5 * b10;
  t4 += w5 * b11;

  const a6 = a[6];
  const w6 = a6 * WRAP;
  t6 += a6 * b0;
  t7 += a6 * b1;
  t8 += a6 * b2;
  t9 += a6 * b3;
  t10 += a6 * b4;
  t11 += a6 * b5;
  t0 += w6 * b6;
  t1 += w6 * b7;
  t2 += w6 * b8;
  t3 += w6 * b9;
  t4 += w6 * b10;
  t5 += w6 * b11;

  const a7 = a[7];
  const w7 = a7 * WRAP;
  t7 += a7 * b0;
  t8 += a7 * b1;
  t9 += a7 * b2;
  t10 += a7 * b3;
  t11 += a7 * b4;
  t0 += w7 * b5;
  t1 += w7 * b6;
  t2 += w7 * b7;
  t3 += w7 * b8;
  t4 += w7 * b9;
  t5 += w7 * b10;
  t6 += w7 * b11;

  const a8 = a[8];
  const w8 = a8 * WRAP;
  t8 += a8 * b0;
  t9 += a8 * b1;
  t10 += a8 * b2;
  t11 += a8 * b3;
  t0 += w8 * b4;
  t1 += w8 * b5;
  t2 += w8 * b6;
  t3 += w8 * b7;
  t4 += w8 * b8;
  t5 += w8 * b9;
  t6 += w8 * b10;
  t7 += w8 * b11;

  const a9 = a[9];
  const w9 = a9 * WRAP;
  t9 += a9 * b0;
  t10 += a9 * b1;
  t11 += a9 * b2;
  t0 += w9 * b3;
  t1 += w9 * b4;
  t2 += w9 * b5;
  t3 += w9 * b6;
  t4 += w9 * b7;
  t5 += w9 * b8;
  t6 += w9 * b9;
  t7 += w9 * b10;
  t8 += w9 * b11;

  const a10 = a[10];
  const w10 = a10 * WRAP;
  t10 += a10 * b0;
  t11 += a10 * b1;
  t0 += w10 * b2;
  t1 += w10 * b3;
  t2 += w10 * b4;
  t3 += w10 * b5;
  t4 += w10 * b6;
  t5 += w10 * b7;
  t6 += w10 * b8;
  t7 += w10 * b9;
  t8 += w10 * b10;
  t9 += w10 * b11;

  const a11 = a[11];
  const w11 = a11 * WRAP;
  t11 += a11 * b0;
  t0 += w11 * b1;
  t1 += w11 * b2;
  t2 += w11 * b3;
  t3 += w11 * b4;
  t4 += w11 * b5;
  t5 += w11 * b6;
  t6 += w11 * b7;
  t7 += w11 * b8;
  t8 += w11 * b9;
  t9 += w11 * b10;
  t10 += w11 * b11;

  let c = t0 + ROUND0 - ROUND0;
  t0 -= c;
  t1 += c;
  c = t1 + ROUND1 - ROUND1;
  t1 -= c;
  t2 += c;
  c = t2 + ROUND2 - ROUND2;
  t2 -= c;
  t3 += c;
  c = t3 + ROUND3 - ROUND3;
  t3 -= c;
  t4 += c;
  c = t4 + ROUND4 - ROUND4;
  t4 -= c;
  t5 += c;
  c = t5 + ROUND5 - ROUND5;
  t5 -= c;
  t6 += c;
  c = t6 + ROUND6 - ROUND6;
  t6 -= c;
  t7 += c;
  c = t7 + ROUND7 - ROUND7;
  t7 -= c;
  t8 += c;
  c = t8 + ROUND8 - ROUND8;
  t8 -= c;
  t9 += c;
  c = t9 + ROUND9 - ROUND9;
  t9 -= c;
  t10 += c;
  c = t10 + ROUND10 - ROUND10;
  t10 -= c;
  t11 += c;
  c = t11 + ROUND11 - ROUND11;
  t11 -= c;
  t0 += c * WRAP;
  c = t0 + ROUND0 - ROUND0;
  t0 -= c;
  t1 += c;
  out[0] = t0;
  out[1] = t1;
  out[2] = t2;
  out[3] = t3;
  out[4] = t4;
  out[5] = t5;
  out[6] = t6;
  out[7] = t7;
  out[8] = t8;
  out[9] = t9;
  out[10] = t10;
  out[11] = t11;
}

/** out = a^2, of magnitude 1. The magnitude of a must be at most 4. */
export function square(out: Element, a: Element): void {
  const WRAP = 3.281744050935889e-76; // 19 / 2^255
  const ROUND0 = 2.833419889721787e22; // 3 * 2^73
  const ROUND1 = ROUND0 * 0x200000; // 3 * 2^94
  const ROUND2 = ROUND1 * 0x200000; // 3 * 2^115
  const ROUND3 = ROUND2 * 0x200000; // 3 * 2^136
  const ROUND4 = ROUND3 * 0x400000; // 3 * 2^158
  const ROUND5 = ROUND4 * 0x200000; // 3 * 2^179
  const ROUND6 = ROUND5 * 0x200000; // 3 * 2^200
  const ROUND7 = ROUND6 * 0x200000; // 3 * 2^221
  const ROUND8 = ROUND7 * 0x400000; // 3 * 2^243
  const ROUND9 = ROUND8 * 0x200000; // 3 * 2^264
  const ROUND10 = ROUND9 * 0x200000; // 3 * 2^285
  const ROUND11 = ROUND10 * 0x200000; // 3 * 2^306
  const a0 = a[0];
  const a1 = a[1];
  const a2 = a[2];
  const a3 = a[3];
  const a4 = a[4];
  const a5 = a[5];
  const a6 = a[6];
  const a7 = a[7];
  const a8 = a[8];
  const a9 = a[9];
  const a10 = a[10];
  const a11 = a[11];
  const d0 = a0 * 2;
  const d1 = a1 * 2;
  const d2 = a2 * 2;
  const d3 = a3 * 2;
  const d4 = a4 * 2;
  const d5 = a5 * 2;
  const d6 = a6 * 2;
  const d7 = a7 * 2;
  const d8 = a8 * 2;
  const d9 = a9 * 2;
  const d10 = a10 * 2;
  const w6 = a6 * WRAP;
  const w7 = a7 * WRAP;
  const w8 = a8 * WRAP;
  const w9 = a9 * WRAP;
  const w10 = a10 * WRAP;
  const w11 = a11 * WRAP;
  let t0 = a0 * a0 + d1 * w11 + d2 * w10 + d3 * w9 + d4 * w8 + d5 * w7 + a6 * w6;
  let t1 = d0 * a1 + d2 * w11 + d3 * w10 + d4 * w9 + d5 * w8 + d6 * w7;
  let t2 = d0 * a2 + a1 * a1 + d3 * w11 + d4 * w10 + d5 * w9 + d6 * w8 + a7 * w7;
  let t3 = d0 * a3 + d1 * a2 + d4 * w11 + d5 * w10 + d6 * w9 + d7 * w8;
  let t4 = d0 * a4 + d1 * a3 + a2 * a2 + d5 * w11 + d6 * w10 + d7 * w9 + a8 * w8;
  let t5 = d0 * a5 + d1 * a4 + d2 * a3 + d6 * w11 + d7 * w10 + d8 * w9;
  let t6 = d0 * a6 + d1 * a5 + d2 * a4 + a3 * a3 + d7 * w11 + d8 * w10 + a9 * w9;
  let t7 = d0 * a7 + d1 * a6 + d2 * a5 + d3 * a4 + d8 * w11 + d9 * w10;
  let t8 = d0 * a8 + d1 * a7 + d2 * a6 + d3 * a5 + a4 * a4 + d9 * w11 + a10 * w10;
  let t9 = d0 * a9 + d1 * a8 + d2 * a7 + d3 * a6 + d4 * a5 + d10 * w11;
  let t10 = d0 * a10 + d1 * a9 + d2 * a8 + d3 * a7 + d4 * a6 + a5 * a5 + a11 * w11;
  let t11 = d0 * a11 + d1 * a10 + d2 * a9 + d3 * a8 + d4 * a7 + d5 * a6;

  let c = t0 + ROUND0 - ROUND0;
  t0 -= c;
  t1 += c;
  c = t6 + ROUND6 - ROUND6;
  t6 -= c;
  t7 += c;
  c = t1 + ROUND1 - ROUND1;
  t1 -= c;
  t2 += c;
  c = t7 + ROUND7 - ROUND7;
  t7 -= c;
  t8 += c;
  c = t2 + ROUND2 - ROUND2;
  t2 -= c;
  t3 += c;
  c = t8 + ROUND8 - ROUND8;
  t8 -= c;
  t9 += c;
  c = t3 + ROUND3 - ROUND3;
  t3 -= c;
  t4 += c;
  c = t9 + ROUND9 - ROUND9;
  t9 -= c;
  t10 += c;
  c = t4 + ROUND4 - ROUND4;
  t4 -= c;
  t5 += c;
  c = t10 + ROUND10 - ROUND10;
  t10 -= c;
  t11 += c;
  c = t5 + ROUND5 - ROUND5;
  t5 -= c;
  t6 += c;
  c = t11 + ROUND11 - ROUND11;
  t11 -= c;
  t0 += c * WRAP;
  c = t6 + ROUND6 - ROUND6;
  t6 -= c;
  t7 += c;
  c = t0 + ROUND0 - ROUND0;
  t0 -= c;
  t1 += c;
  out[0] = t0;
  out[1] = t1;
  out[2] = t2;
  out[3] = t3;
  out[4] = t4;
  out[5] = t5;
  out[6] = t6;
  out[7] = t7;
  out[8] = t8;
  out[9] = t9;
  out[10] = t10;
  out[11] = t11;
}
