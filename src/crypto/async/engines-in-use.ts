import { usesNodeCrypto } from "./run.js";
import { webAesCbc, webAesCtr } from "./web-aes.js";
import type { Probed } from "./web-crypto.js";
import { webEd25519Signer, webX25519 } from "./web-curves.js";

/** `node` is `node:crypto`, `webcrypto` is `crypto.subtle`, and `noble` is JavaScript. */
export type CryptoEngine = "node" | "webcrypto" | "noble";

export interface CryptoEngines {
  x25519: CryptoEngine;
  /** For signing with a key whose seed is known. A key from a libolm pickle has none, and always signs with noble. */
  ed25519: CryptoEngine;
  /** For Olm and Megolm messages, and backup entries. */
  aesCbc: CryptoEngine;
  /** For attachments, key files and secret storage. */
  aesCtr: CryptoEngine;
}

const webOr = async (probe: Probed<unknown>): Promise<CryptoEngine> =>
  (await probe()) ? "webcrypto" : usesNodeCrypto() ? "node" : "noble";

const nodeOr = async (probe: Probed<unknown>): Promise<CryptoEngine> => (usesNodeCrypto() ? "node" : webOr(probe));

/**
 * Says what handles the secrets of `OlmDevice`, `MatrixCrypto` and `olm-ts/matrix-sdk-crypto` here. WebCrypto is used
 * for an algorithm only after it has given a known answer. The synchronous APIs use `node:crypto` or noble.
 * @example
 * ```ts
 * import { getCryptoEngines } from "olm-ts/device";
 *
 * const { x25519 } = await getCryptoEngines();
 * if (x25519 === "noble") console.warn("Key exchanges run in JavaScript here.");
 * ```
 */
export async function getCryptoEngines(): Promise<CryptoEngines> {
  return {
    x25519: await nodeOr(webX25519),
    ed25519: await nodeOr(webEd25519Signer),
    aesCbc: await nodeOr(webAesCbc),
    aesCtr: await webOr(webAesCtr),
  };
}
