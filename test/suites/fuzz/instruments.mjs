// What instrumented code calls: a counter for each edge, and hooks that show libFuzzer what was compared.
import { createRequire } from "node:module";

export const libFuzzer = createRequire(import.meta.url)(process.env.OLM_TS_LIBFUZZER);

/** libFuzzer reads and clears these after each input. */
export const counters = Buffer.alloc(1 << 13);
const reached = new Uint8Array(counters.length);
const files = [];

globalThis.edgeCounter = (file, edges) => {
  const first = files.reduce((sum, other) => sum + other.edges, 0);
  if (first + edges > counters.length) throw new Error("The source has more edges than there are counters");
  files.push({ file, first, edges });
  return (id) => {
    counters[first + id] = (counters[first + id] % 255) + 1;
    reached[first + id] = 1;
  };
};

function compare(a, b, operator) {
  if (typeof a === "string" && typeof b === "string") libFuzzer.compareStrings(a, b);
  else if (Number.isInteger(a) && Number.isInteger(b)) libFuzzer.compareNumbers(a, b);
  return OPERATORS[operator](a, b);
}
const OPERATORS = {
  "===": (a, b) => a === b,
  "!==": (a, b) => a !== b,
  "<": (a, b) => a < b,
  "<=": (a, b) => a <= b,
  ">": (a, b) => a > b,
  ">=": (a, b) => a >= b,
};
const traceAndReturn = (value, label) => (compare(value, label, "==="), label);
globalThis.Fuzzer = { tracer: { traceStrCmp: compare, traceNumberCmp: compare, traceAndReturn } };

export const forgetCoverage = () => reached.fill(0);

export const coverage = () =>
  files.map(({ file, first, edges }) => ({
    file,
    edges,
    reached: reached.subarray(first, first + edges).reduce((sum, hit) => sum + hit, 0),
  }));
