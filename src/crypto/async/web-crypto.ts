// Finding out what the platform's WebCrypto can do. React Native and pages served over plain HTTP have none, and a
// polyfill or an older browser has a part. Each algorithm is used only once it has given a known answer.
import { decodeBase64, encodeBase64 } from "../../encoding/base64.js";
import type { Bytes } from "../../encoding/bytes.js";

/** Looked up at each use, since a polyfill may load after this module. */
export function platformSubtle(): SubtleCrypto | undefined {
  const scope: { crypto?: { subtle?: SubtleCrypto } } = globalThis;
  return scope.crypto?.subtle;
}

/** Gives an algorithm's functions, or undefined if the platform cannot be trusted with it. */
export type Probed<Api> = () => Promise<Api | undefined>;

/** @param probe Throws unless the algorithm works. It runs once, at the first use. */
export function probed<Api>(probe: (subtle: SubtleCrypto) => Promise<Api>): Probed<Api> {
  let known: { subtle: SubtleCrypto; api: Promise<Api | undefined> } | undefined;
  return () => {
    const subtle = platformSubtle();
    if (!subtle) return Promise.resolve(undefined);
    if (known?.subtle !== subtle) known = { subtle, api: probe(subtle).catch(() => undefined) };
    return known.api;
  };
}

export const knownBytes = (base64: string): Bytes => decodeBase64(base64, "A known answer");

export function expectAnswer(answer: Uint8Array | undefined, base64: string): void {
  if (!answer || encodeBase64(answer) !== base64) throw new Error("WebCrypto gave a wrong answer");
}

/** The platform's output, if it has the length that the algorithm must give. */
export function outputOf(buffer: ArrayBuffer, length: number): Bytes {
  const output = new Uint8Array(buffer);
  if (output.length === length) return output;
  output.fill(0);
  throw new Error("WebCrypto gave an answer of the wrong length");
}

/** Lends WebCrypto a copy, since it refuses views of shared memory, and wipes it afterwards. */
export async function withCopy<Result>(bytes: Uint8Array, use: (copy: Bytes) => Promise<Result>): Promise<Result> {
  const copy = new Uint8Array(bytes);
  try {
    return await use(copy);
  } finally {
    copy.fill(0);
  }
}

export const importRawKey = (subtle: SubtleCrypto, name: string, key: Uint8Array, usages: KeyUsage[]) =>
  withCopy(key, (raw) => subtle.importKey("raw", raw, { name }, false, usages));
