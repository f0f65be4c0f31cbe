import { expect } from "vitest";
import { errorOf } from "../errors.mjs";
import { KEY } from "../pairs.mjs";

/** Asserts that `work` throws an OlmError with this code, and that the object then pickles exactly as before. */
export function expectRefusal(object, code, work, message = /./) {
  const before = object.pickle(KEY);
  const error = errorOf(work);
  expect(error.code).toBe(code);
  expect(error.message).toMatch(message);
  expect(object.pickle(KEY)).toBe(before);
}
