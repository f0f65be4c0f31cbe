import { OlmError } from "olm-ts";
import { expect } from "vitest";
import { errorOf, worded } from "../errors.mjs";

/** The OlmError that a promise rejects with. */
export async function rejection(promise) {
  const error = await promise.then(
    () => undefined,
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(OlmError);
  return worded(error);
}

export const rejectionCode = async (promise) => (await rejection(promise)).code;

/** The code and message of the OlmError that `work` throws. */
export function refusalOf(work) {
  const { code, message } = worded(errorOf(work));
  return `${code}: ${message}`;
}
