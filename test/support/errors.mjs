import assert from "node:assert";

/** The OlmError that `work` throws. Fails if it throws anything else, or nothing. */
export function errorOf(work) {
  try {
    work();
  } catch (error) {
    if (error?.name !== "OlmError") throw error;
    return error;
  }
  assert.fail("Expected an OlmError, but nothing was thrown");
}

/** Gives the error back, unless its message is empty or has a gap where a name or a cause should stand. */
export function worded(error) {
  assert.doesNotMatch(
    error.message,
    /^$|^[\s:]|[\s:]$| {2}|: ""|\(\)/,
    `The ${error.code} error says "${error.message}"`,
  );
  return error;
}

export const codeOf = (work) => errorOf(work).code;
