// A protocol step that needs AES or a curve is written once, as a generator which yields those operations. The
// synchronous APIs run it here. The asynchronous ones run it in async/run.ts, where WebCrypto may answer.
import { engine } from "#engine";
import type { Bytes } from "../encoding/bytes.js";
import type { SecretOperations } from "./engines/engine.js";

export type Operation = <Output>(engine: SecretOperations<Output>) => Output;

/**
 * Its arguments must stay as they are until it has ended. On a hot path, declare the generator at the top level: one
 * that is made for each call costs several microseconds.
 */
export type Procedure<Result> = Generator<Operation, Result, Bytes>;

/** Lends a secret to `use`, and zeroes it once that procedure has ended, whether or not it throws. */
export function* lendSecret<Secret extends Uint8Array, Result>(
  secret: Secret,
  use: (secret: Secret) => Procedure<Result>,
): Procedure<Result> {
  try {
    return yield* use(secret);
  } finally {
    secret.fill(0);
  }
}

export function runSync<Result>(procedure: Procedure<Result>): Result {
  let state = procedure.next();
  while (!state.done) {
    let output: Bytes;
    try {
      output = state.value<Bytes>(engine);
    } catch (error) {
      state = procedure.throw(error);
      continue;
    }
    state = procedure.next(output);
  }
  return state.value;
}
