// Points of the curve -x^2 + y^2 = 1 + d x^2 y^2. The formulas are those of RFC 8032, section 5.1.4, which hold for all
// points, those of small or mixed order too. Numbers in the margin are magnitudes: see field.ts.
import { fromBigInt, isSquare, ONE, P, powerP58, toBigInt } from "./field.js";
import { add, element, LIMBS, load, multiply, square, store, subtract, type Element, type Table } from "./limbs.js";

/**
 * The point (x / z, y / z); x, y and z have magnitude at most 2. The extended coordinate T is kept as two factors,
 * of magnitude at most 4, since doubling has no use for it.
 */
export interface Point {
  readonly x: Element;
  readonly y: Element;
  readonly z: Element;
  readonly t1: Element;
  readonly t2: Element;
}

/** A table holds a point as an addend: the four elements y + x, y - x, 2 d T and 2 z, of magnitude at most 4. */
export const ADDEND = 4 * LIMBS;

const D = fromBigInt(element(), 0x52036cee2b6ffe738cc740797779e89800700a4d4141d8ab75eb4dca135978a3n);
const SQRT_MINUS_ONE = fromBigInt(element(), 0x2b8324804fc1df0b2b4d00993dfbd7a72f431806ad2fe478c4ee1b274a0ea0b0n);
const ORDER_8_Y = 0x05fc536d880238b13933c6d305acdfd5f098eff289f4c345b027b2c28f95e826n;

const a = element();
const b = element();
const c = element();
const f = element();
const g = element();

/** Room for a point. Slow: make points once and reuse them. */
export const point = (): Point => ({ x: element(), y: element(), z: element(), t1: element(), t2: element() });

export function setIdentity({ x, y, z, t1, t2 }: Point): void {
  x.fill(0);
  y.set(ONE);
  z.set(ONE);
  t1.fill(0);
  t2.fill(0);
}

/** Whether an encoding's y is below p and belongs to none of the eight points of small order. */
export function isStrictEncoding(encoding: bigint): boolean {
  const y = BigInt.asUintN(255, encoding);
  return y > 1n && y < P - 1n && y !== ORDER_8_Y && y !== P - ORDER_8_Y;
}

/** Reads y, and sets u and v so that x^2 = u / v (RFC 8032, section 5.1.3). */
function readY(y: Element, u: Element, v: Element, encoding: bigint): void {
  fromBigInt(y, BigInt.asUintN(255, encoding)); // 2
  square(a, y);
  subtract(u, a, ONE); // 3
  multiply(v, a, D);
  add(v, v, ONE); // 3
}

/** The verdict of {@link decode}, in a fraction of its time, since x is not needed. Every imported room key asks. */
export function isDecodable(encoding: bigint): boolean {
  if (!isStrictEncoding(encoding)) return false;
  readY(b, f, g, encoding);
  // A quotient is a square exactly when the product is.
  multiply(a, f, g);
  return isSquare(a);
}

/** Decodes as RFC 8032, section 5.1.3. False if the encoding is not canonical, is no point, or is of small order. */
export function decode({ x, y, z, t1, t2 }: Point, encoding: bigint): boolean {
  if (!isStrictEncoding(encoding)) return false;
  const [u, v] = [f, g];
  readY(y, u, v, encoding);

  // x = u (u v)^((p - 5) / 8) has v x^2 = u or v x^2 = -u exactly when u / v is a square.
  multiply(a, u, v);
  powerP58(x, a);
  multiply(x, x, u);
  square(a, x);
  multiply(a, a, v);
  const found = toBigInt(a);
  const wanted = toBigInt(u);
  if (found + wanted === P) multiply(x, x, SQRT_MINUS_ONE);
  else if (found !== wanted) return false;

  // x is not zero, since y is neither 1 nor -1.
  if ((toBigInt(x) & 1n) !== encoding >> 255n) subtract(x, a.fill(0), x);
  z.set(ONE);
  t1.set(x);
  t2.set(y);
  return true;
}

/** The encoding of the affine point whose x and y begin at `rows[at]`. */
export function encode(rows: Table, at: number): bigint {
  load(a, rows, at);
  load(b, rows, at + LIMBS);
  return toBigInt(b) | ((toBigInt(a) & 1n) << 255n);
}

/** Doubles a point in place. */
export function double({ x, y, z, t1, t2 }: Point): void {
  square(a, x);
  square(b, y);
  add(t2, b, a); // 2
  subtract(g, b, a); // 2
  add(a, x, y); // 4
  square(a, a);
  subtract(t1, a, t2); // 3
  square(c, z);
  add(c, c, c); // 2
  subtract(f, c, g); // 4
  multiply(x, t1, f);
  multiply(y, g, t2);
  multiply(z, f, g);
}

/** Writes a point into a table as an addend. */
export function storeAddend({ x, y, z, t1, t2 }: Point, table: Table, at: number): void {
  add(a, y, x); // 4
  store(table, at, a);
  subtract(a, y, x); // 4
  store(table, at + LIMBS, a);
  multiply(a, t1, t2);
  add(a, a, a); // 2
  multiply(a, a, D);
  store(table, at + 2 * LIMBS, a);
  add(a, z, z); // 4
  store(table, at + 3 * LIMBS, a);
}

/**
 * Adds to a point, or with `negate` subtracts from it, the addend at `table[at]`.
 * `divided` says that the addend has been divided by its last element, which saves a multiplication.
 */
export function addAddend(sum: Point, table: Table, at: number, negate: boolean, divided: boolean): void {
  const { x, y, z, t1, t2 } = sum;
  // The negative of an addend has its first two elements swapped and the sign of its third changed.
  add(b, y, x); // 4
  load(f, table, negate ? at + LIMBS : at);
  multiply(b, b, f);
  subtract(a, y, x); // 4
  load(f, table, negate ? at : at + LIMBS);
  multiply(a, a, f);
  multiply(c, t1, t2);
  load(f, table, at + 2 * LIMBS);
  multiply(c, c, f);
  if (!divided) {
    load(f, table, at + 3 * LIMBS);
    multiply(z, z, f);
  }
  subtract(t1, b, a); // 2
  add(t2, b, a); // 2
  subtract(negate ? g : f, z, c); // 3
  add(negate ? f : g, z, c); // 3
  multiply(x, t1, f);
  multiply(y, g, t2);
  multiply(z, f, g);
}
