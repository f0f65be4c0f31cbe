import { runSync } from "../crypto/procedure.js";
import { callbackOf, invalidArgument, optionOf } from "../encoding/arguments.js";
import { withSecret } from "../encoding/bytes.js";
import { copyData } from "../encoding/data.js";
import { OlmError } from "../errors.js";
import { MAX_PICKLE_LENGTH } from "../state/limits.js";
import { cannotHold } from "./capacity.js";
import { decryptPickle, sealPickle } from "./envelope.js";
import type { Layouts, PickleFormat, Warn, Warning } from "./format.js";
import { detectFormat, readKind } from "./kind.js";

const withKey = <Result>(key: unknown, use: (key: Uint8Array) => Result): Result =>
  withSecret(copyData(key, "The pickle key", MAX_PICKLE_LENGTH), use);

/** Holds warnings back until the work has succeeded, so that a failed call reports only its error. */
function withWarnings<Result>(options: unknown, work: (warn: Warn) => Result): Result {
  const onWarning = callbackOf(options, "onWarning");
  const warnings: Warning[] = [];
  const result = work((code, message) => warnings.push({ code, message }));
  for (const warning of warnings) onWarning?.(warning);
  return result;
}

function formatOf(options: unknown): PickleFormat {
  const format = optionOf(options, "format") ?? "libolm";
  if (format === "libolm" || format === "vodozemac" || format === "goolm-json") return format;
  throw invalidArgument("options.format", '"libolm", "vodozemac" or "goolm-json"', format);
}

/** The envelope takes any key, but a pickle that its own library cannot be asked to open is of no use. */
function checkKey(format: PickleFormat, { length }: Uint8Array): void {
  const needs = (size: string) =>
    new OlmError("INVALID_ARGUMENT", `The ${format} format needs a key of ${size}, not ${length}`);
  if (format === "vodozemac" && length !== 32) throw needs("32 bytes");
  if (format === "goolm-json" && length === 0) throw needs("at least 1 byte");
}

/** Takes the caller's `key` and `PickleOptions` unchecked. */
export function writePickle<State>(layouts: Layouts<State>, state: State, key: unknown, options?: unknown): string {
  const format = formatOf(options);
  const layout = layouts[format];
  if (!layout) throw cannotHold(format, "this kind of object");
  return withWarnings(options, (warn) =>
    withKey(key, (keyBytes) => {
      checkKey(format, keyBytes);
      return withSecret(layout.write(state, warn), (plaintext) => sealPickle(plaintext, keyBytes));
    }),
  );
}

/** Takes the caller's `pickle`, `key` and `Warned` options unchecked. */
export function readPickle<State>(layouts: Layouts<State>, pickle: unknown, key: unknown, options?: unknown): State {
  return withWarnings(options, (warn) => {
    const plaintext = withKey(key, (keyBytes) => runSync(decryptPickle(pickle, keyBytes)));
    const layout = layouts[detectFormat(plaintext)] ?? layouts.libolm;
    return withSecret(plaintext, () => readKind(layouts.libolm.kind, layout, plaintext, warn));
  });
}
