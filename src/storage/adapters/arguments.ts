import { isBytes } from "../../encoding/arguments.js";
import { OlmError } from "../../errors.js";
import type { Commit, Page } from "../store.js";

const MAX_KEY_LENGTH = 1024;

/** With the longest key, this stays well inside PostgreSQL's 2,704 bytes for an index entry. */
const MAX_NAMESPACE_LENGTH = 512;

const PRINTABLE_ASCII = /^[ -~]*$/;

/** Sorts after every character that a key may hold. */
const PAST_PRINTABLE = "\x7f";

/** The keys from `from`, inclusive, up to `below`, exclusive. It is empty if `from` is not less than `below`. */
export interface KeyRange {
  readonly from: string;
  readonly below: string;
}

function checkText(name: string, text: unknown, min: number, max: number): void {
  if (typeof text !== "string" || text.length < min || text.length > max || !PRINTABLE_ASCII.test(text)) {
    throw new OlmError("INVALID_ARGUMENT", `A store ${name} must be ${min} to ${max} printable ASCII characters`);
  }
}

export function checkNamespace(namespace: string): void {
  checkText("namespace", namespace, 0, MAX_NAMESPACE_LENGTH);
}

export function checkKeys(keys: Iterable<string>): void {
  for (const key of keys) checkText("key", key, 1, MAX_KEY_LENGTH);
}

/** Checks the arguments of `Store.list`, and gives the range of keys that they ask for. */
export function pageRange(prefix: string, { limit, after }: Page): KeyRange {
  checkText("prefix", prefix, 0, MAX_KEY_LENGTH);
  if (after !== undefined) checkKeys([after]);
  if (!Number.isSafeInteger(limit) || limit < 1) {
    throw new OlmError("INVALID_ARGUMENT", "The limit of a page must be a whole number, 1 or more");
  }
  // A space is the lowest character, so no key lies between `after` and `after + " "`.
  return { from: after === undefined || after < prefix ? prefix : `${after} `, below: prefix + PAST_PRINTABLE };
}

export function checkCommit({ conditions, writes }: Commit): void {
  checkKeys(conditions.keys());
  checkKeys(writes.keys());
  for (const version of conditions.values()) {
    if (version !== null) checkText("version", version, 1, MAX_KEY_LENGTH);
  }
  for (const value of writes.values()) {
    if (value !== null && !isBytes(value)) {
      throw new OlmError("INVALID_ARGUMENT", "A store value must be a Uint8Array, or null to delete the record");
    }
  }
}
