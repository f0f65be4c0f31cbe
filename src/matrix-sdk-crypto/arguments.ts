// Checks of the arguments that this API has and the rest of the package does not.
import { invalidArgument, requireArray, requireString } from "../encoding/arguments.js";
import { OlmError } from "../errors.js";
import { Fields, isTooDeep, MAX_DEPTH, parseAnyDepth } from "../matrix/formats/fields.js";

type ClassOf<Instance> = abstract new (...parameters: never) => Instance;

export function requireInstance<Instance>(value: unknown, Class: ClassOf<Instance>, name: string): Instance {
  if (value instanceof Class) return value;
  throw invalidArgument(name, `an instance of this package's ${Class.name}`, value);
}

export const requireInstances = <Instance>(values: unknown, Class: ClassOf<Instance>, name: string): Instance[] =>
  requireArray(values, name).map((value) => requireInstance(value, Class, `Each of ${name}`));

/** For JSON text that the application made. */
export const parseJson = (text: unknown, name: string): Fields =>
  Fields.parse(requireString(text, name), "BAD_JSON", name);

/** Far enough past the machine's limit that an item which was cut is still too deep for it, wherever it lies. */
const CUT_DEPTH = MAX_DEPTH + 28;

function cutOff(holder: object, depth: number): void {
  for (const [name, member] of Object.entries<unknown>({ ...holder })) {
    if (typeof member !== "object" || member === null) continue;
    if (depth < CUT_DEPTH) cutOff(member, depth + 1);
    else Reflect.set(holder, name, null);
  }
}

/**
 * For JSON text that gathers what several parties wrote, where one of them must not spoil it all by nesting deeply.
 * What lies too deep to be written out again becomes null.
 */
export function parseReceived(text: unknown, name: string): Fields {
  const value = parseAnyDepth(requireString(text, name), "BAD_JSON", name);
  if (typeof value === "object" && value !== null && isTooDeep(value, 0)) cutOff(value, 1);
  return new Fields(value, "BAD_JSON", name);
}

export function parseJsonArray(text: unknown, name: string): readonly unknown[] {
  const { value } = parseReceived(text, name);
  if (!Array.isArray(value)) throw new OlmError("BAD_JSON", `${name} must be a JSON array`);
  return value;
}

/** What a table has for one of an enum's values. */
export function requireChoice<Meaning>(
  table: Readonly<Record<number, Meaning>>,
  value: unknown,
  name: string,
): Meaning {
  const meaning = typeof value === "number" ? table[value] : undefined;
  if (meaning === undefined) throw invalidArgument(name, "a value of its enum", value);
  return meaning;
}
