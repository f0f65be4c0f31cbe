// Only libolm's own format: whatever compat stores, libolm can open again.
import { invalidArgument, isBytes } from "../../encoding/arguments.js";
import { withSecret } from "../../encoding/bytes.js";
import { OlmError } from "../../errors.js";
import { openPickle, sealPickle } from "../../pickle/envelope.js";
import type { Layout, LibolmLayout, Warn } from "../../pickle/format.js";
import { readKind } from "../../pickle/kind.js";
import { base64Text, withData } from "./arguments.js";
import { withLibolmErrors } from "./errors.js";

/** libolm's API has no way to report a repair. */
const ignoreWarning: Warn = () => undefined;

function withKey<Result>(key: unknown, use: (key: Uint8Array) => Result): Result {
  if (typeof key === "string" || isBytes(key)) return withData(key, "The pickle key", use);
  const { message } = invalidArgument("The pickle key", "a string or Uint8Array", key);
  throw new OlmError(
    "INVALID_ARGUMENT",
    `${message}. libolm took a number, an ArrayBuffer, a promise or a CryptoKey as the ` +
      'empty key: open what it wrote that way with ""',
  );
}

export const pickleState = <State>(layout: Layout<State>, state: State, key: unknown): string =>
  withKey(key, (bytes) => withSecret(layout.write(state, ignoreWarning), (plaintext) => sealPickle(plaintext, bytes)));

export function unpickleState<State>(layout: LibolmLayout<State>, key: unknown, pickle: unknown): State {
  const open = (bytes: Uint8Array) => openPickle(base64Text(pickle, "The pickle"), bytes);
  // libolm blames the key for whatever is wrong with the encryption.
  const plaintext = withLibolmErrors(() => withKey(key, open), { CORRUPTED_PICKLE: "BAD_ACCOUNT_KEY" });
  return withLibolmErrors(() => withSecret(plaintext, () => readKind(layout.kind, layout, plaintext, ignoreWarning)));
}
