// What must hold for every input.
import assert from "node:assert/strict";
import { OlmError } from "olm-ts";

export const KEY = "k".repeat(32);

function refusal(error) {
  if (!(error instanceof OlmError)) throw error;
  return undefined;
}

/** The result of `work`, or undefined if it throws an OlmError. Any other error is a finding. */
export function attempt(work) {
  try {
    return work();
  } catch (error) {
    return refusal(error);
  }
}

export const attemptAsync = async (work) => work().catch(refusal);

/** The same, where a refusal must leave `snapshot()` as it was. */
export function atomically(snapshot, work) {
  const before = snapshot();
  try {
    return work();
  } catch (error) {
    refusal(error);
    assert.equal(snapshot(), before, `A call that threw ${error.code} changed the state`);
    return undefined;
  }
}

/** A snapshot of an object of any version. */
export const stateOf = (object) => () =>
  attempt(() => object.pickle(KEY)) ?? attempt(() => object.pickle(KEY, { format: "vodozemac" }));

export function assertSameBytes(actual, expected, message) {
  assert(Buffer.compare(actual, expected) === 0, message);
}
