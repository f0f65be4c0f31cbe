// Turns the fuzzer's bytes into arguments.

const SEPARATOR = "\x1e~\x1e";

/** Up to `limit` pieces. A separator survives insertions and deletions, where a length would not. */
export const pieces = (bytes, limit) =>
  bytes
    .toString("latin1")
    .split(SEPARATOR, limit)
    .map((piece) => Buffer.from(piece, "latin1"));

export const joinPieces = (list) =>
  Buffer.concat(list.flatMap((piece) => [Buffer.from(SEPARATOR), Buffer.from(piece)]).slice(1));

/** Reads from the front, and gives zeros past the end. */
export class Input {
  constructor(bytes) {
    this.rest = bytes;
  }

  take(length) {
    const taken = Buffer.concat([this.rest.subarray(0, length)], length);
    this.rest = this.rest.subarray(length);
    return taken;
  }

  byte() {
    return this.take(1)[0];
  }

  pick(list) {
    return list[(list.length > 256 ? this.take(2).readUInt16LE() : this.byte()) % list.length];
  }
}

const NAMES = ["", "__proto__", "constructor", "toString", "length", "0", "\0", "\ud800", "é😀", "a|b/c:d", "*"];
const ZERO_KEY = "A".repeat(43);
const ODD_VALUES = [
  ...[null, true, false, 0, 1, 2, -1, 0.5, 255, 256, 2 ** 31, 2 ** 32 - 1, 2 ** 32, 2 ** 53 - 1, 2 ** 53, 1e300],
  ...[
    ...NAMES,
    "A",
    "AAAA",
    ZERO_KEY,
    `AQ${ZERO_KEY.slice(2)}`,
    "x".repeat(600),
    "x".repeat(70_000),
    "null",
    "{}",
    "[]",
  ],
  ...[[], [null], [[]], [""], [{}], Array(32).fill(0), {}, { length: 2 ** 32 }],
].map((value) => JSON.stringify(value));
// What JSON.parse takes, but JSON.stringify does not give back.
const nested = (depth) => "[".repeat(depth) + "]".repeat(depth);
const TOO_DEEP = nested(20_000);
ODD_VALUES.push("1e999", "-0", nested(120));
/** Values on which String, Number or JSON.stringify throws. */
const TRAPS = [TOO_DEEP, '{"toString":0,"valueOf":0}'];

const define = (parent, name, value) =>
  Object.defineProperty(parent, name, { value, enumerable: true, writable: true, configurable: true });

const isBytes = (value) => Array.isArray(value) && value.length >= 32 && value.every(Number.isInteger);

/** Every `[parent, name]` down to a depth that real documents do not pass. Of a key as numbers, only the ends. */
function placesIn(parent, places = [], depth = 0) {
  if (typeof parent !== "object" || parent === null || depth > 12) return places;
  for (const name of isBytes(parent) ? [0, parent.length - 1] : Object.keys(parent)) {
    places.push([parent, name]);
    placesIn(parent[name], places, depth + 1);
  }
  return places;
}

/** JSON.stringify for a value of any depth. */
export function stringify(root) {
  try {
    return JSON.stringify(root) ?? "";
  } catch {
    const marker = "too deep";
    const prune = (value, depth) => {
      if (typeof value !== "object" || value === null) return value;
      if (depth > 150) return marker;
      if (Array.isArray(value)) return value.map((item) => prune(item, depth + 1));
      return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, prune(item, depth + 1)]));
    };
    return JSON.stringify(prune(root, 0)).replaceAll(`"${marker}"`, TOO_DEEP);
  }
}

const copy = (value) => JSON.parse(stringify(value) || "null");

const EDITS = [
  (parent, name, input) => define(parent, name, JSON.parse(input.pick(ODD_VALUES))),
  (parent, name, input) => define(parent, name, JSON.parse(input.pick(TRAPS))),
  (parent, name) => (Array.isArray(parent) ? parent.splice(Number(name), 1) : delete parent[name]),
  (parent, name, input, place) => define(parent, name, copy(Reflect.get(...place()))),
  (parent, name, input, place) => {
    if (Array.isArray(parent)) parent.push(copy(parent[name]));
    else define(parent, input.pick([...NAMES, String(place()[1])]), copy(parent[name]));
  },
  (parent, name, input) => {
    const value = parent[name];
    if (typeof value === "number") define(parent, name, value + input.take(1).readInt8());
    else if (typeof value !== "string") define(parent, name, Array.isArray(value) ? value.reverse() : !value);
    else {
      const at = input.take(2).readUInt16LE() % (value.length + 1);
      const [removed, added] = [input.byte() % 4, input.take(input.byte() % 4).toString("latin1")];
      define(parent, name, value.slice(0, at) + added + value.slice(at + removed));
    }
  },
  (parent, name, input) => define(parent, name, input.take(input.byte() % 64).toString()),
  (parent, name) => typeof parent[name] === "string" && define(parent, name, `${parent[name]}=`),
];

/**
 * A copy of `document` with up to eight edits, each chosen by a few bytes. Changing the bytes of JSON mostly breaks
 * its syntax; these edits keep it, and so reach the code behind the parser.
 */
export function edited(document, input) {
  const root = { document: structuredClone(document) };
  for (let count = 0; count < 8 && input.rest.length > 0; count++) {
    const places = placesIn(root);
    if (places.length === 0) break;
    const place = () => places[input.take(2).readUInt16LE() % places.length];
    const [parent, name] = place();
    input.pick(EDITS)(parent, name, input, place);
  }
  return root.document;
}

/** A case whose input chooses one of `documents` and edits it. `run` also gets the one chosen. */
export function jsonCase(documents, run) {
  return {
    // Each as it is, and with one edit for the fuzzer to vary.
    seeds: documents.slice(0, 256).flatMap((_, index) => [[index], [index, 3, 0, 0, 0]]),
    run(bytes) {
      const input = new Input(bytes);
      const document = input.pick(documents);
      return run(edited(document, input), document);
    },
  };
}

export function* chunked(bytes, length) {
  for (let start = 0; start < bytes.length; start += length) yield bytes.subarray(start, start + length);
}
