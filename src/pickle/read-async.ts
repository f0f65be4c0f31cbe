import { runAsync } from "../crypto/async/run.js";
import { withSecret } from "../encoding/bytes.js";
import { decryptPickle } from "./envelope.js";
import type { Layouts, Warn } from "./format.js";
import { detectFormat, readKind } from "./kind.js";

/** `readPickle`, for a caller that can wait for WebCrypto. `key` is used before this returns. */
export async function readPickleAsync<State>(
  layouts: Layouts<State>,
  pickle: unknown,
  key: Uint8Array,
  warn: Warn = () => undefined,
): Promise<State> {
  return withSecret(await runAsync(decryptPickle(pickle, key)), (plaintext) =>
    readKind(layouts.libolm.kind, layouts[detectFormat(plaintext)] ?? layouts.libolm, plaintext, warn),
  );
}
