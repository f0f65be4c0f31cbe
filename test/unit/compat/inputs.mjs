// Arguments for the differential test, good and bad, and independent judges of what is wrong with them.
import { seededRandom } from "../../support/libolm.mjs";
import { b64 } from "../../support/pairs.mjs";
import { Spellings } from "./twins.mjs";

export const bytesOf = (text) => Buffer.from(text, "base64");

/** Every choice of one step, from one seed. */
export function chooser(seed) {
  const bytes = seededRandom(seed);
  const below = (limit) => Buffer.from(bytes(4)).readUInt32BE() % limit;
  const oneOf = (list) => list[below(list.length)];
  const text = () =>
    Array.from({ length: oneOf([0, 1, 3, 15, 16, 17, 40]) }, () =>
      below(4) > 0 ? oneOf([...'abc {}"\n']) : oneOf(["é", "語", "🔑", "\ud800", "\udfff"]),
    ).join("");
  const data = () => oneOf([text, () => `${text()}\0${text()}`, () => bytes(below(70))])();

  const alterations = {
    flip(good) {
      const altered = bytesOf(good);
      // Half of the time near the start, where the version, tags and lengths are.
      altered[below(below(2) ? 4 : altered.length)] ^= 1 << below(8);
      return b64(altered);
    },
    cut: (good) => b64(bytesOf(good).subarray(0, below(bytesOf(good).length))),
    extend: (good) => b64(Buffer.concat([bytesOf(good), bytes(1 + below(20))])),
    replace: (good) => b64(bytes(bytesOf(good).length)),
    empty: () => "",
    badLength: (good) => good.slice(0, 4 * below(good.length >> 2) + 1),
    badCharacter: (good) => `${good.slice(0, -5)}${oneOf([..."-_ !="])}${good.slice(-4)}`,
    pad: (good) => new Spellings(good, bytesOf(good).toString("base64")),
  };
  /** Usually the good base64 text itself. */
  const spoil = (good, except = []) =>
    below(3) > 0 ? good : alterations[oneOf(Object.keys(alterations).filter((name) => !except.includes(name)))](good);

  return { bytes, below, oneOf, text, data, spoil };
}

/** Of the right length for base64, yet not base64. */
export const isJunk = (text) => typeof text === "string" && text.length % 4 !== 1 && b64(bytesOf(text)) !== text;

/** The fields by tag, or undefined unless the version is 3 and all before the trailer parses. */
function fieldsOf(bytes, trailer) {
  const end = bytes.length - trailer;
  const fields = new Map();
  let at = 1;
  const varint = () => {
    let value = 0;
    for (let scale = 1; at < end; scale *= 128) {
      value += (bytes[at] & 127) * scale;
      if (bytes[at++] < 128) return value;
    }
    return Infinity;
  };
  while (at < end) {
    const tag = varint();
    const value = varint();
    if (![0, 2].includes(tag % 8) || value >= 2 ** 32) return undefined;
    fields.set(tag, tag % 8 === 0 ? value : bytes.subarray(at, (at += value)));
  }
  return at === end && bytes[0] === 3 ? fields : undefined;
}

const hasKeys = (fields, ...tags) => tags.every((tag) => fields?.get(tag)?.length === 32);

export const isWellFormed = {
  megolm: (bytes) => fieldsOf(bytes, 72) !== undefined,
  normal(bytes) {
    const fields = fieldsOf(bytes, 8);
    return hasKeys(fields, 0x0a) && fields.has(0x10) && fields.has(0x22);
  },
  preKey(bytes) {
    const fields = fieldsOf(bytes, 0);
    return hasKeys(fields, 0x0a, 0x12, 0x1a) && fields.has(0x22) && isWellFormed.normal(fields.get(0x22));
  },
};
