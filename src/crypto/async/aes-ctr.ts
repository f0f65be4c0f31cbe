import { aesCtrSync } from "../blocking.js";
import { webAesCtr } from "./web-aes.js";

/** AES-256-CTR, which is its own inverse. The whole 16-byte block counts. On Node too, WebCrypto frees the event loop. */
export async function aesCtr(key: Uint8Array, counter: Uint8Array, data: Uint8Array): Promise<Uint8Array> {
  const output = await (await webAesCtr())?.encrypt(key, counter, data).catch(() => undefined);
  return output ?? aesCtrSync(key, counter, data);
}
