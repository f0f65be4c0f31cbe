// Writes src/crypto/verifier/limbs.ts: `node test/unit/crypto/verifier/generate.mjs`.
import { writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { format, resolveConfig } from "prettier";
import { exponent, limbs } from "./magnitude.mjs";

export const target = fileURLToPath(new URL("../../../../src/crypto/verifier/limbs.ts", import.meta.url));

const lines = (line, over = limbs) => over.map(line).join("\n");

/** The limbs to carry out of, in order. Each measures fastest: one chain round, and two chains side by side. */
export const carryOrders = {
  multiply: [...limbs, 0],
  square: [0, 1, 2, 3, 4, 5, 6].flatMap((step) => [step, (step + 6) % 12]),
};

/** The step from one power of two to the next, which multiplies exactly, and which compilers fold. */
const times = (from, to) => `* 0x${(2 ** (to - from)).toString(16)}`;

// No `**`, since ECMAScript does not promise that it is exact. Local, since bundlers turn a module's constants into
// variables, which are slower.
const roundOf = (i) =>
  i === 0 ? Number(3n << BigInt(exponent(1) + 51)) : `ROUND${i - 1} ${times(exponent(i), exponent(i + 1))}`;
const constants = `
  const WRAP = ${19 / Number(1n << 255n)}; // 19 / 2^255
  ${lines((i) => `const ROUND${i} = ${roundOf(i)}; // 3 * 2^${exponent(i + 1) + 51}`)}`;

const loadLimb = (i) => `${i === 0 ? "let unit = 1" : `unit ${times(exponent(i - 1), exponent(i)).replace("*", "*=")}`};
  out[${i}] = (table[at + ${i}] ?? NaN) * unit;`;

const carry = (i) => `
  c = t${i} + ROUND${i} - ROUND${i};
  t${i} -= c;
  ${i === 11 ? "t0 += c * WRAP;" : `t${i + 1} += c;`}`;
const carries = (order) => `let ${order.map(carry).join("").trimStart()}`;

/** The pairs (i, j) whose product belongs to limb k. Those with i + j >= 12 wrap around. */
export const column = (k) => limbs.map((i) => [i, (k + 12 - i) % 12]);

/** Row by row, since JavaScriptCore runs that twice as fast as column by column. */
function productRow(i) {
  const term = (j) => `${i + j < 12 ? "a" : "w"}${i} * b${j}`;
  if (i === 0) return `const a0 = a[0];\n${lines((j) => `let t${j} = ${term(j)};`)}`;
  return `const a${i} = a[${i}];\nconst w${i} = a${i} * WRAP;\n${lines((j) => `t${(i + j) % 12} += ${term(j)};`)}`;
}

const squareColumn = (k) =>
  column(k)
    .filter(([i, j]) => i <= j)
    .map(([i, j]) => `${i < j ? "d" : "a"}${i} * ${i + j < 12 ? "a" : "w"}${j}`);

const source = `
// Written by test/unit/crypto/verifier/generate.mjs. Change that file, not this one.
// field.ts describes the representation and argues that every operation here is exact.

/** An integer modulo 2^255 - 19: the sum of twelve limbs. */
export type Element = Float64Array & Record<${limbs.join(" | ")}, number>;

/** A new element, zero. Slow: make elements once and reuse them. */
export const element = (): Element => Object.assign(new Float64Array(12), { ${limbs.map((i) => `${i}: 0`)} });

export const LIMBS = 12;

/** What each limb is a multiple of. \`**\` need not be exact, and Hermes 0.12 gets \`Number()\` of a large BigInt wrong. */
export const UNITS: readonly number[] = [${limbs.map(exponent)}].map((bits) => parseInt("1" + "0".repeat(bits), 2));

/** Elements in a row, each limb as a count of its unit: half the size of doubles, which keeps combs in the cache. */
export type Table = Int32Array;

/** Reads the element that begins at \`table[at]\`. */
export function load(out: Element, table: Table, at: number): void {
  ${lines(loadLimb)}
}

/** Writes an element of magnitude at most 4 at \`table[at]\`. */
export function store(table: Table, at: number, a: Element): void {
  for (let i = 0; i < LIMBS; i++) table[at + i] = (a[i] ?? NaN) / (UNITS[i] ?? NaN);
}

/** out = a + b. Magnitudes add up. */
export function add(out: Element, a: Element, b: Element): void {
  ${lines((i) => `out[${i}] = a[${i}] + b[${i}];`)}
}

/** out = a - b. Magnitudes add up. */
export function subtract(out: Element, a: Element, b: Element): void {
  ${lines((i) => `out[${i}] = a[${i}] - b[${i}];`)}
}

/** out = a b, of magnitude 1. The product of the two magnitudes must be at most 16. */
export function multiply(out: Element, a: Element, b: Element): void {${constants}
  ${lines((i) => `const b${i} = b[${i}];`)}
  ${lines((i) => `\n${productRow(i)}`)}

  ${carries(carryOrders.multiply)}
  ${lines((i) => `out[${i}] = t${i};`)}
}

/** out = a^2, of magnitude 1. The magnitude of a must be at most 4. */
export function square(out: Element, a: Element): void {${constants}
  ${lines((i) => `const a${i} = a[${i}];`)}
  ${lines((i) => `const d${i} = a${i} * 2;`, limbs.slice(0, 11))}
  ${lines((i) => `const w${i} = a${i} * WRAP;`, limbs.slice(6))}
  ${lines((k) => `let t${k} = ${squareColumn(k).join(" + ")};`)}

  ${carries(carryOrders.square)}
  ${lines((i) => `out[${i}] = t${i};`)}
}
`;

export const generate = async () => format(source, { ...(await resolveConfig(target)), filepath: target });

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(target, await generate());
