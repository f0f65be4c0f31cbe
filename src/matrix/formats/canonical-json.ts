import { OlmError } from "../../errors.js";
import { MAX_DEPTH } from "./fields.js";

/** What JSON writes as it is, which is nearly every string that is signed. */
const PLAIN = /^[ !#-[\]-~]*$/;
const SURROGATES = /[\ud800-\udbff][\udc00-\udfff]|[\ud800-\udfff]/g;

/**
 * Encodes a value as Matrix's canonical JSON: no white space, and keys in code point order.
 * Properties that are `undefined` are left out.
 * @throws {OlmError} `BAD_JSON` for a fraction, an unsafe integer, a lone surrogate, anything that is not plain JSON,
 * or nesting past 100 levels.
 * @see [Signing JSON](https://spec.matrix.org/latest/appendices/#signing-json).
 */
export function canonicalJson(value: unknown): string {
  return encode(value, 0);
}

function encode(value: unknown, depth: number): string {
  if (typeof value === "string") return encodeString(value);
  if (value === null || typeof value === "boolean") return String(value);
  if (typeof value === "number") {
    if (!Number.isSafeInteger(value)) refuse("a number that is not an integer below 2^53");
    return String(value);
  }
  if (depth === MAX_DEPTH) refuse(`more than ${MAX_DEPTH} levels of nesting`);
  if (Array.isArray(value)) return `[${Array.from(value, (item) => encode(item, depth + 1)).join(",")}]`;
  if (typeof value !== "object" || Object.prototype.toString.call(value) !== "[object Object]") {
    refuse("anything but plain objects, arrays, strings, integers, booleans and null");
  }
  const members = Object.entries(value)
    .filter(([, member]) => member !== undefined)
    .sort(([a], [b]) => byCodePoint(a, b))
    .map(([key, member]) => `${encodeString(key)}:${encode(member, depth + 1)}`);
  return `{${members.join(",")}}`;
}

function encodeString(text: string): string {
  if (PLAIN.test(text)) return `"${text}"`;
  // UTF-8 has no lone surrogates. Replacing them would give different strings one signature.
  if (text.match(SURROGATES)?.some((match) => match.length === 1)) refuse("a string with a lone surrogate");
  return JSON.stringify(text);
}

/** JavaScript's own order compares UTF-16 units, and so puts U+10000 before U+E000. */
function byCodePoint(a: string, b: string): number {
  let i = 0;
  while (i < a.length && a.charCodeAt(i) === b.charCodeAt(i)) i++;
  return (a.codePointAt(i) ?? -1) - (b.codePointAt(i) ?? -1);
}

function refuse(what: string): never {
  throw new OlmError("BAD_JSON", `Canonical JSON cannot hold ${what}`);
}
