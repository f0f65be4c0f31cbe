// Running procedures for the asynchronous APIs: on node:crypto where that is the engine, else on WebCrypto as far as it
// goes, and else on noble. A refusal or a failure of WebCrypto is never the verdict: noble then gives its own.
import { engine } from "#engine";
import type { Bytes } from "../../encoding/bytes.js";
import { isRefusal, OlmError } from "../../errors.js";
import { badPadding, type SecretOperations } from "../engines/engine.js";
import { runSync, type Operation, type Procedure } from "../procedure.js";
import { TimeSlice } from "./time-slice.js";
import { webAesCbc } from "./web-aes.js";
import { webEd25519Signer, webX25519 } from "./web-curves.js";

/** Enough to keep the platform's threads busy, and few enough that their answers do not hold up the event loop. */
const MAX_AT_ONCE = 32;

export const usesNodeCrypto = (): boolean => engine.name === "node";

/** Undefined leaves the operation to noble. */
type Answer = Bytes | undefined | "refused";

const webCrypto: SecretOperations<Promise<Answer>> = {
  aesCbcEncrypt: async (key, iv, plaintext) => (await webAesCbc())?.encrypt(key, iv, plaintext),
  async aesCbcDecrypt(key, iv, ciphertext) {
    const aes = await webAesCbc();
    // A server can spoil a backup entry without knowing its key, and must not get to time noble's tables that way.
    return aes && ((await aes.decrypt(key, iv, ciphertext)) ?? "refused");
  },
  x25519PublicKey: async (privateKey) => (await webX25519())?.publicKeyOf(privateKey),
  // noble refuses a low-order point before it touches our key.
  x25519: async (ours, theirs) => (await webX25519())?.exchange(ours.privateKey, theirs),
  ed25519PublicKey: async ({ seed }) => seed && (await webEd25519Signer())?.publicKeyOf(seed),
  ed25519Sign: async (key, message) => (await webEd25519Signer())?.sign(key, message),
};

async function perform(operation: Operation, slice: TimeSlice): Promise<Bytes> {
  const answer = await operation(webCrypto).catch(() => undefined);
  if (answer === "refused") throw badPadding();
  return answer ?? slice.run(() => operation<Bytes>(engine));
}

/** It begins at once, and runs up to its first operation before this returns. */
export async function runAsync<Result>(procedure: Procedure<Result>, slice = new TimeSlice()): Promise<Result> {
  if (usesNodeCrypto()) return runSync(procedure);
  let state = procedure.next();
  while (!state.done) {
    state = await perform(state.value, slice).then(
      (output) => procedure.next(output),
      (error: unknown) => procedure.throw(error),
    );
  }
  return state.value;
}

/**
 * Does the work for each item, side by side where that is faster. The items begin in order, so that they draw the same
 * random bytes on every engine. An item that is refused has its error for a result.
 * @param discard Is given the results so far if a failure is not an item's. Nothing is still running by then.
 */
export async function mapConcurrently<Item, Result>(
  items: readonly Item[],
  work: (item: Item, slice: TimeSlice) => Promise<Result>,
  discard?: (result: Result) => void,
): Promise<(Result | OlmError)[]> {
  const [results, slice, queue] = [new Array<Result | OlmError>(), new TimeSlice(), items.entries()];
  const [succeeded, failures] = [new Array<Result>(), new Array<unknown>()];
  async function takeItems(): Promise<void> {
    for (;;) {
      while (slice.isOver) await slice.yieldIfOver();
      const next = queue.next();
      if (next.done || failures.length > 0) return;
      const [position, item] = next.value;
      try {
        succeeded.push((results[position] = await work(item, slice)));
      } catch (error) {
        if (isRefusal(error)) results[position] = error;
        else failures.push(error);
      }
    }
  }
  await Promise.all(Array.from({ length: Math.min(items.length, usesNodeCrypto() ? 1 : MAX_AT_ONCE) }, takeItems));
  if (failures.length === 0) return results;
  for (const result of succeeded) discard?.(result);
  throw failures[0];
}

/** {@link mapConcurrently}, for a procedure an item. */
export const runAll = <Item, Result>(
  items: readonly Item[],
  procedureFor: (item: Item) => Procedure<Result>,
  discard?: (result: Result) => void,
): Promise<(Result | OlmError)[]> =>
  mapConcurrently(items, (item, slice) => runAsync(procedureFor(item), slice), discard);

/** One item's result, or its refusal thrown. */
export function resultAt<Result>(results: readonly (Result | OlmError)[], position: number): Result {
  const result = results[position] ?? new OlmError("INVALID_STATE", "A batch gave too few results");
  if (result instanceof OlmError) throw result;
  return result;
}
