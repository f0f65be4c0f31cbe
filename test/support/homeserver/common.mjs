/** Throws what a transport rejects with: `status`, `errcode`, and the whole error reply as `body`. */
export function refuse(status, errcode, error, more = {}) {
  throw Object.assign(new Error(error), { status, errcode, body: { errcode, error, ...more } });
}
export const notFound = (what) => refuse(404, "M_NOT_FOUND", `${what} not found`);

export const entries = (object) => Object.entries(object ?? {});
/** Entries that map to `undefined` are left out. */
export const mapValues = (object, map) =>
  Object.fromEntries(
    (object instanceof Map ? [...object] : entries(object))
      .map(([key, value]) => [key, map(value, key)])
      .filter(([, value]) => value !== undefined),
  );

/** A copy as a network would make it. Bytes, which are media, stay bytes. */
export const overTheWire = (value) =>
  value instanceof Uint8Array ? value.slice() : value === undefined ? undefined : JSON.parse(JSON.stringify(value));

export function canonicalJson(value) {
  if (Array.isArray(value)) return `[${value.map(canonicalJson).join(",")}]`;
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  const keys = Object.keys(value).filter((key) => value[key] !== undefined);
  return `{${keys.sort().map((key) => `${JSON.stringify(key)}:${canonicalJson(value[key])}`)}}`;
}
/** The text that a signature of this object covers. */
export const signedText = (object) => canonicalJson({ ...object, signatures: undefined, unsigned: undefined });
export const utf8 = (text) => new TextEncoder().encode(text);
export const serverOf = (userId) => userId.slice(userId.indexOf(":") + 1);
