// AES-256 on WebCrypto. The known answers are those of NIST SP 800-38A, F.2.5 and F.5.5.
import { byteAt, concatBytes, withSecret, type Bytes } from "../../encoding/bytes.js";
import { expectAnswer, importRawKey, knownBytes, outputOf, probed, withCopy } from "./web-crypto.js";

const KEY = "YD3rEBXKcb4rc67whX13gR81LAc7YQjXLZgQowkU3/Q";
const PLAINTEXT = "a8G+4i5An5bpPX4Rc5MXKq4tilceA6ycnrdvrEWvjlE";
const IV = "AAECAwQFBgcICQoLDA0ODw";
/** The third block is the padding's. */
const CBC_CIPHERTEXT = "9YxMBNbl8bp3nqv7X3v71pz8TpZ+24CNZ593e8ZwLH06OqXgIT2xqZAfkDbPUQLS";
const COUNTER = "8PHy8/T19vf4+fr7/P3+/w";
const CTR_CIPHERTEXT = "YB7DE3dXiaW3p/UEu/PSKPRD48pNYrWayoTpkMrK9cU";

const paddedLength = ({ length }: Uint8Array): number => length + 16 - (length % 16);

/** A copy of whole blocks without their PKCS#7 padding, or undefined. It reads the whole last block either way. */
function withoutPadding(padded: Uint8Array): Bytes | undefined {
  const count = byteAt(padded, padded.length - 1);
  let fault = (count - 1) >> 4;
  for (let i = 0; i < 16; i++) fault |= ((i - count) >> 8) & (byteAt(padded, padded.length - 1 - i) ^ count);
  return fault === 0 ? padded.slice(0, -count) : undefined;
}

export const webAesCbc = /* @__PURE__ */ probed(async (subtle) => {
  const name = "AES-CBC";
  const apply = (usage: "encrypt" | "decrypt", key: CryptoKey, iv: Uint8Array, data: Uint8Array) =>
    withCopy(iv, (ivCopy) => withCopy(data, (input) => subtle[usage]({ name, iv: ivCopy }, key, input)));

  async function encrypt(key: Uint8Array, iv: Uint8Array, plaintext: Uint8Array): Promise<Bytes> {
    const imported = await importRawKey(subtle, name, key, ["encrypt"]);
    return outputOf(await apply("encrypt", imported, iv, plaintext), paddedLength(plaintext));
  }

  /**
   * Undefined for partial blocks or bad padding. Platforms differ in the padding that they take, and no error's name
   * tells bad padding from a fault of theirs. So a well-padded block of ours is appended: only a fault can then throw,
   * the message's own padding comes out for us to judge, and the calls are the same whether it is good or bad.
   */
  async function decrypt(key: Uint8Array, iv: Uint8Array, ciphertext: Uint8Array): Promise<Bytes | undefined> {
    if (ciphertext.length === 0 || ciphertext.length % 16 !== 0) return undefined;
    const imported = await importRawKey(subtle, name, key, ["encrypt", "decrypt"]);
    const block = outputOf(await apply("encrypt", imported, ciphertext.subarray(-16), new Uint8Array(1)), 16);
    const output = await apply("decrypt", imported, iv, concatBytes([ciphertext, block]));
    return withSecret(outputOf(output, ciphertext.length + 1), (bytes) => withoutPadding(bytes.subarray(0, -1)));
  }

  const [key, iv] = [knownBytes(KEY), knownBytes(IV)];
  const [encrypted, decrypted] = await Promise.all([
    encrypt(key, iv, knownBytes(PLAINTEXT)),
    decrypt(key, iv, knownBytes(CBC_CIPHERTEXT)),
  ]);
  expectAnswer(encrypted, CBC_CIPHERTEXT);
  expectAnswer(decrypted, PLAINTEXT);
  return { encrypt, decrypt };
});

export const webAesCtr = /* @__PURE__ */ probed(async (subtle) => {
  const name = "AES-CTR";
  async function encrypt(key: Uint8Array, counter: Uint8Array, data: Uint8Array): Promise<Bytes> {
    const algorithm = { name, counter: new Uint8Array(counter), length: 128 };
    const imported = await importRawKey(subtle, name, key, ["encrypt"]);
    return outputOf(await withCopy(data, (input) => subtle.encrypt(algorithm, imported, input)), data.length);
  }
  expectAnswer(await encrypt(knownBytes(KEY), knownBytes(COUNTER), knownBytes(PLAINTEXT)), CTR_CIPHERTEXT);
  return { encrypt };
});
