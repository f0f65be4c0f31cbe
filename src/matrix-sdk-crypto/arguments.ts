// Checks of the arguments that this API has and the rest of the package does not.
import { invalidArgument, requireArray, requireString } from "../encoding/arguments.js";
import { OlmError } from "../errors.js";
import { Fields } from "../matrix/formats/fields.js";

type ClassOf<Instance> = abstract new (...parameters: never) => Instance;

export function requireInstance<Instance>(value: unknown, Class: ClassOf<Instance>, name: string): Instance {
  if (value instanceof Class) return value;
  throw invalidArgument(name, `an instance of this package's ${Class.name}`, value);
}

export const requireInstances = <Instance>(values: unknown, Class: ClassOf<Instance>, name: string): Instance[] =>
  requireArray(values, name).map((value) => requireInstance(value, Class, `Each of ${name}`));

export function requireFunction<Callback>(callback: Callback, name: string): Callback {
  if (typeof callback !== "function") throw invalidArgument(name, "a function", callback);
  return callback;
}

/** Events, contents and replies cross this API as JSON text. */
export const parseJson = (text: unknown, name: string): Fields =>
  Fields.parse(requireString(text, name), "BAD_JSON", name);

export function parseJsonArray(text: unknown, name: string): readonly unknown[] {
  const { value } = parseJson(text, name);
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
