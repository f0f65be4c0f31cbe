// Makes the observations of two back ends comparable: random values get names, and what has no order is sorted.
import { describe } from "../support/describe.mjs";

const KEY = /(?<![\w+/-])[A-Za-z0-9+/]{43}(?![\w+/-])/g;
/** Members whose values are random or are the time, and name nothing that comes up again. */
const MASKED = new Set([
  "ciphertext",
  "mac",
  "ephemeral",
  "commitment",
  "session_key",
  "secret",
  "timestamp",
  "key",
  "org.matrix.msgid",
  "id",
  "txn_id",
  "flowId",
  "transaction_id",
  "request_id",
  "asJSON",
  "device_pickle",
  "nonce",
  "iv",
  "sha256",
  "inviteAcceptedAtMillis",
]);
/** Text in each back end's own words. */
const PROSE = new Set(["description", "reason"]);

const textOf = (value) => JSON.stringify(value, (_, inner) => (typeof inner === "bigint" ? `${inner}n` : inner));
export const sorted = (items) => [...items].sort((a, b) => (textOf(a) < textOf(b) ? -1 : 1));

/** Gives a function from what `api` made to plain data. Keys are numbered as they first appear. */
export function normalizer(api, original) {
  const names = new Map();
  const rename = (text) => text.replace(KEY, (key) => names.get(key) ?? names.set(key, `<key ${names.size}>`).get(key));
  const masked = (text) => text.replace(KEY, (key) => names.get(key) ?? "<new>");

  function plain(value, name) {
    if (value !== undefined && (MASKED.has(name) || (PROSE.has(name) && typeof value === "string")))
      return `<${typeof value}>`;
    if (typeof value === "string") {
      if (/^[[{]/.test(value)) return plain(JSON.parse(value), name);
      return value.length === 86 ? "<signature>" : rename(value);
    }
    if (value === null || typeof value !== "object") return value;
    if (Array.isArray(value)) {
      const items = value.map((item) => plain(item));
      const hasOrder = !["Map", "Set"].includes(name) && !value.some((item) => item?.session_id ?? item?.sessionId);
      return hasOrder ? items : sorted(items);
    }
    if (value.class === "UserId") return value.toString;
    // One-time keys are numbered differently, and each is new.
    if (["one_time_keys", "fallback_keys"].includes(name) && !Object.keys(value).some((key) => key.startsWith("@")))
      return Object.keys(value).length;
    const entries = Object.entries(value)
      .filter(([, inner]) => inner !== undefined)
      .sort(([a], [b]) => (masked(a) < masked(b) ? -1 : 1));
    return Object.fromEntries(entries.map(([key, inner]) => [rename(key), plain(inner, key)]));
  }
  return (value) => plain(describe(value, api, original));
}
