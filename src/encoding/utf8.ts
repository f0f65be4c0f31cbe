// Hermes and Jest's jsdom have no TextEncoder or TextDecoder. These give the results of the WHATWG Encoding standard.
import { byteAt, fromCodeUnits, type Bytes } from "./bytes.js";

const REPLACEMENT = 0xfffd;

/** The code point at an offset within the text, with U+FFFD for a lone surrogate. */
function scalarAt(text: string, offset: number): number {
  const unit = text.charCodeAt(offset);
  if (unit < 0xd800 || unit > 0xdfff) return unit;
  const next = text.charCodeAt(offset + 1);
  const isPair = unit < 0xdc00 && next >= 0xdc00 && next <= 0xdfff;
  return isPair ? 0x10000 + ((unit & 0x3ff) << 10) + (next & 0x3ff) : REPLACEMENT;
}

const widthOf = (scalar: number): number => (scalar < 0x80 ? 1 : scalar < 0x800 ? 2 : scalar < 0x10000 ? 3 : 4);

export function utf8Length(text: string): number {
  let length = 0;
  for (let i = 0; i < text.length; i++) {
    const width = widthOf(scalarAt(text, i));
    length += width;
    if (width === 4) i++;
  }
  return length;
}

/** Undefined unless all of the text is ASCII, as most JSON is. */
function encodeAscii(text: string): Bytes | undefined {
  const bytes = new Uint8Array(text.length);
  let all = 0;
  for (let i = 0; i < bytes.length; i++) all |= bytes[i] = text.charCodeAt(i);
  if (all < 0x80) return bytes;
  bytes.fill(0);
  return undefined;
}

export function encodeUtf8(text: string): Bytes {
  const ascii = encodeAscii(text);
  if (ascii) return ascii;

  const bytes = new Uint8Array(utf8Length(text));
  for (let i = 0, written = 0; i < text.length; i++) {
    const scalar = scalarAt(text, i);
    if (scalar < 0x80) {
      bytes[written++] = scalar;
      continue;
    }
    const width = widthOf(scalar);
    bytes[written++] = (0xf00 >> width) | (scalar >> (6 * (width - 1)));
    for (let shift = 6 * (width - 2); shift >= 0; shift -= 6) bytes[written++] = 0x80 | ((scalar >> shift) & 63);
    if (width === 4) i++;
  }
  return bytes;
}

/** Never throws: each ill-formed sequence becomes U+FFFD. NUL and a leading byte-order mark are kept. */
export function decodeUtf8(bytes: Uint8Array): string {
  let all = 0;
  for (let i = 0; i < bytes.length; i++) all |= bytes[i] ?? 0;
  if (all < 0x80) return fromCodeUnits(bytes);

  const units = new Uint16Array(bytes.length);
  let written = 0;
  for (let i = 0; i < bytes.length;) {
    const lead = byteAt(bytes, i++);
    if (lead < 0xc2 || lead > 0xf4) {
      units[written++] = lead < 0x80 ? lead : REPLACEMENT;
      continue;
    }
    let missing = lead < 0xe0 ? 1 : lead < 0xf0 ? 2 : 3;
    let scalar = lead & (0x3f >> missing);
    // The second byte's range rules out over-long forms, surrogates and values past U+10FFFF.
    let low = lead === 0xe0 ? 0xa0 : lead === 0xf0 ? 0x90 : 0x80;
    let high = lead === 0xed ? 0x9f : lead === 0xf4 ? 0x8f : 0xbf;
    for (; missing > 0 && i < bytes.length; missing--, i++, low = 0x80, high = 0xbf) {
      const byte = byteAt(bytes, i);
      if (byte < low || byte > high) break;
      scalar = (scalar << 6) | (byte & 63);
    }
    if (missing > 0) scalar = REPLACEMENT;
    if (scalar > 0xffff) units[written++] = 0xd7c0 + (scalar >> 10);
    units[written++] = scalar > 0xffff ? 0xdc00 | (scalar & 0x3ff) : scalar;
  }
  const text = fromCodeUnits(units, written);
  units.fill(0);
  return text;
}
