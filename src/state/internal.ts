// What TypeScript keeps private, plain JavaScript can still call.
import { OlmError } from "../errors.js";

/** Names the members by which one public class reaches another's state. No entry point exports it. */
export const INTERNAL = Symbol("internal");

/**
 * For a private constructor, to which its factories pass {@link INTERNAL}.
 * @param factories What to call in its place.
 */
export function requireFactory(token: symbol, name: string, factories = "its static methods"): void {
  if (token !== INTERNAL) throw new OlmError("INVALID_ARGUMENT", `new ${name}() is not supported; use ${factories}`);
}
