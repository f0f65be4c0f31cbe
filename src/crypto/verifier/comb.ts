// Multiplication of a fixed point by signed combs (M. Hamburg, "Fast and compact elliptic-curve cryptography", 3.3).
//
// An odd k below 2^n is the sum, over i < n, of +2^i or -2^i: plus where bit i + 1 of k is set, and for i = n - 1.
// A comb takes `teeth` of those terms, `spacing` bits apart, with one look-up, so `blocks` combs side by side
// multiply with `spacing` doublings and `blocks * spacing` additions. An even k is taken as (k + 1) - 1. No scalar is
// ever changed by a multiple of the group order, which would give another result for a point of mixed order.
import { divideRows } from "./field.js";
import type { Table } from "./limbs.js";
import { addAddend, ADDEND, double, point, setIdentity, storeAddend, type Point } from "./point.js";

/** teeth * blocks * spacing, which is n above, must be at least 253, the length of a scalar. */
export interface Shape {
  readonly teeth: number;
  readonly blocks: number;
  readonly spacing: number;
  /** Whether to spend an inversion and six multiplications an entry so that each addition takes one fewer. */
  readonly divided: boolean;
}

export interface Comb {
  readonly shape: Shape;
  /** For each block, the 2^(teeth - 1) sums whose top tooth is plus (the rest are their negatives); last, the point. */
  readonly table: Table;
}

const entry = point();

/** Builds the comb of a point, which is overwritten. */
export function buildComb(base: Point, shape: Shape): Comb {
  const { teeth, blocks, spacing, divided } = shape;
  const entries = 1 << (teeth - 1);
  const table = new Int32Array((blocks * entries + 1) * ADDEND);
  const doubledTeeth = new Int32Array(teeth * ADDEND);
  storeAddend(base, table, table.length - ADDEND);

  for (let block = 0; block < blocks; block++) {
    const start = block * entries * ADDEND;
    // Entry 0: the top tooth less all the others.
    setIdentity(entry);
    for (let tooth = 0; tooth < teeth; tooth++) {
      if (block + tooth > 0) for (let i = 1; i < spacing; i++) double(base);
      storeAddend(base, doubledTeeth, tooth * ADDEND);
      addAddend(entry, doubledTeeth, tooth * ADDEND, tooth < teeth - 1, false);
      double(base);
      storeAddend(base, doubledTeeth, tooth * ADDEND);
    }
    storeAddend(entry, table, start);
    // In Gray code order, each entry differs from the one before in the sign of one tooth.
    for (let i = 1; i < entries; i++) {
      const signs = i ^ (i >> 1);
      const changed = i & -i;
      addAddend(entry, doubledTeeth, (31 - Math.clz32(changed)) * ADDEND, (signs & changed) === 0, false);
      storeAddend(entry, table, start + signs * ADDEND);
    }
  }
  if (divided) divideRows(table, 4);
  return { shape, table };
}

/** The entries that make up one product, by step and then block: each an offset in the table, or for minus its `~`. */
type Terms = number[];

const offsetOf = (term: number): number => term ^ (term >> 31);

function chooseTerms(terms: Terms, { teeth, blocks, spacing }: Shape, scalar: Uint8Array): void {
  const entries = 1 << (teeth - 1);
  const length = teeth * blocks * spacing;
  for (let step = 0; step < spacing; step++) {
    for (let block = 0, bit = step + 1; block < blocks; block++) {
      let signs = 0;
      for (let tooth = 0; tooth < teeth; tooth++, bit += spacing) {
        if (bit < 256) signs |= (((scalar[bit >> 3] ?? 0) >> (bit & 7)) & 1) << tooth;
        if (bit === length) signs |= entries;
      }
      // All ones if the top tooth is minus.
      const minus = (signs - entries) >> 31;
      const index = (signs ^ minus) & (entries - 1);
      terms[step * blocks + block] = ((block * entries + index) * ADDEND) ^ minus;
    }
  }
}

/** Nothing reads it. It keeps the compiler from dropping the reads that fill it. */
const prefetched = new Int32Array(1);

/** For speed only. Touches each 64 bytes of the entries, so that their cache misses overlap instead of adding up. */
function prefetch({ shape, table }: Comb, terms: Terms): void {
  let all = 0;
  for (let i = 0; i < shape.spacing * shape.blocks; i++) {
    const at = offsetOf(terms[i] ?? 0);
    all ^= (table[at] ?? 0) ^ (table[at + 16] ?? 0) ^ (table[at + 32] ?? 0) ^ (table[at + ADDEND - 1] ?? 0);
  }
  prefetched[0] = all;
}

/** Adds, or subtracts, what each block contributes `step` doublings before the end. */
function addStep(sum: Point, { shape, table }: Comb, terms: Terms, step: number, negate: boolean): void {
  const { blocks, spacing, divided } = shape;
  if (step >= spacing) return;
  for (let block = 0; block < blocks; block++) {
    const term = terms[step * blocks + block] ?? 0;
    const isMinus = term < 0;
    addAddend(sum, table, offsetOf(term), isMinus !== negate, divided);
  }
}

/** Takes back the 1 that an even scalar was raised by. */
function correct(sum: Point, { shape, table }: Comb, scalar: Uint8Array, negate: boolean): void {
  if (((scalar[0] ?? 0) & 1) === 0) addAddend(sum, table, table.length - ADDEND, !negate, shape.divided);
}

const sTerms: Terms = [];
const hTerms: Terms = [];

/** out = s B - h A, for little-endian scalars below 2^253. The two combs share their doublings. */
export function multiplyAndSubtract(out: Point, s: Uint8Array, B: Comb, h: Uint8Array, A: Comb): void {
  chooseTerms(sTerms, B.shape, s);
  chooseTerms(hTerms, A.shape, h);
  prefetch(B, sTerms);
  prefetch(A, hTerms);
  setIdentity(out);
  for (let step = Math.max(B.shape.spacing, A.shape.spacing) - 1; step >= 0; step--) {
    addStep(out, B, sTerms, step, false);
    addStep(out, A, hTerms, step, true);
    if (step > 0) double(out);
  }
  correct(out, B, s, false);
  correct(out, A, h, true);
}
