// Argument checks. Types vanish at run time, so each takes `unknown`; errors name the type given, never the value.
import { OlmError } from "../errors.js";
import { MAX_UINT32 } from "./bytes.js";

/** Such as "ArrayBuffer" or "Blob", also from another realm. "Object" for what is not built in. */
const tagOf = (value: unknown): string => Object.prototype.toString.call(value).slice("[object ".length, -1);

function describe(value: unknown): string {
  if (typeof value !== "object") return typeof value;
  // React Native's promises have no tag.
  if (value instanceof Promise) return "a Promise: await it first";
  return tagOf(value).replace(/^(Object|Array|Null)$/, (tag) => tag.toLowerCase());
}

export const invalidArgument = (name: string, expected: string, value: unknown): OlmError =>
  new OlmError("INVALID_ARGUMENT", `${name} must be ${expected} (got ${describe(value)})`);

export const tooLarge = (name: string, maxBytes: number): OlmError =>
  new OlmError("LIMIT_EXCEEDED", `${name} is larger than the limit of ${maxBytes} bytes`);

/** True for a Buffer too, and for an array from another realm, where `instanceof` fails. */
export const isBytes = (value: unknown): value is Uint8Array =>
  ArrayBuffer.isView(value) && (value instanceof Uint8Array || tagOf(value) === "Uint8Array");

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** Hermes has no `Symbol.asyncIterator`, and Babel's async generators carry a string key there. */
export const isIterable = (value: unknown): boolean =>
  typeof value === "object" &&
  value !== null &&
  (Symbol.iterator in value || Symbol.asyncIterator in value || "@@asyncIterator" in value);

/** A property, own or inherited, of something that has no type: a driver's row or error, say. */
export const propertyOf = (holder: unknown, name: string): unknown => (isRecord(holder) ? holder[name] : undefined);

export function requireString(value: unknown, name: string): string {
  if (typeof value !== "string") throw invalidArgument(name, "a string", value);
  return value;
}

/** The caller's own array, not a copy. */
export function requireBytes(value: unknown, name: string, length?: number): Uint8Array {
  if (!isBytes(value)) throw invalidArgument(name, "a Uint8Array", value);
  try {
    // An array whose buffer was transferred reads as empty, which would make it the empty pickle key.
    if (value.length === 0) Uint8Array.prototype.fill.call(value, 0);
  } catch {
    throw new OlmError("INVALID_ARGUMENT", `${name}'s buffer has been transferred`);
  }
  if (length !== undefined && value.length !== length) {
    throw new OlmError("INVALID_ARGUMENT", `${name} must be ${length} bytes, not ${value.length}`);
  }
  return value;
}

/** A promise would pass for an object whose members are all missing. */
export function requireRecord(value: unknown, name: string): Record<string, unknown> {
  if (!isRecord(value) || value instanceof Promise) throw invalidArgument(name, "an object", value);
  return value;
}

export function requireArray(value: unknown, name: string): readonly unknown[] {
  if (!Array.isArray(value)) throw invalidArgument(name, "an array", value);
  return value;
}

export function requireFunction<Callback>(callback: Callback, name: string): Callback {
  if (typeof callback !== "function") throw invalidArgument(name, "a function", callback);
  return callback;
}

export function requireUint32(value: unknown, name: string): number {
  if (typeof value !== "number" || !Number.isInteger(value) || value < 0 || value > MAX_UINT32) {
    throw invalidArgument(name, `a whole number from 0 to ${MAX_UINT32}`, value);
  }
  return value >>> 0;
}

/** One member of an optional options object. Any object will do, even a promise, as in the first release. */
export const optionOf = (options: unknown, name: string): unknown =>
  options === undefined ? undefined : (isRecord(options) ? options : requireRecord(options, "options"))[name];

/** An optional callback among the options, with its result left for the caller to check. */
export function callbackOf(options: unknown, name: string): ((argument: unknown) => unknown) | undefined {
  const callback = optionOf(options, name);
  if (callback === undefined) return undefined;
  if (typeof callback !== "function") throw invalidArgument(`options.${name}`, "a function", callback);
  return (argument): unknown => Reflect.apply(callback, options, [argument]);
}

/** Checks `options.signal`, and gives a function that throws once it is aborted. */
export function abortCheckOf(options: unknown): () => void {
  const signal = requireRecord(optionOf(options, "signal") ?? {}, "options.signal");
  return () => {
    if (signal.aborted === true) throw new OlmError("ABORTED", "The transfer was aborted", { cause: signal.reason });
  };
}
