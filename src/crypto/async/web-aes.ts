// AES-256 on WebCrypto. The known answers are those of NIST SP 800-38A, F.2.5 and F.5.5.
import { byteAt, concatBytes, wipe, withSecret, type Bytes } from "../../encoding/bytes.js";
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

async function apply(
  subtle: SubtleCrypto,
  usage: "encrypt" | "decrypt",
  algorithm: AesCbcParams | AesCtrParams,
  key: Uint8Array,
  data: Uint8Array,
): Promise<ArrayBuffer> {
  const imported = await importRawKey(subtle, algorithm.name, key, [usage]);
  return withCopy(data, (input) => subtle[usage](algorithm, imported, input));
}

export const webAesCbc = /* @__PURE__ */ probed(async (subtle) => {
  const cbc = (usage: "encrypt" | "decrypt", key: Uint8Array, iv: Uint8Array, data: Uint8Array) =>
    withCopy(iv, (copy) => apply(subtle, usage, { name: "AES-CBC", iv: copy }, key, data));
  const encrypt = async (key: Uint8Array, iv: Uint8Array, plaintext: Uint8Array) =>
    outputOf(await cbc("encrypt", key, iv, plaintext), paddedLength(plaintext));

  /** Undefined if the platform refuses, for whatever reason. WebKit takes a zero for padding, which the length shows. */
  async function decryptDirectly(key: Uint8Array, iv: Uint8Array, ciphertext: Uint8Array): Promise<Bytes | undefined> {
    const output = await cbc("decrypt", key, iv, ciphertext).catch(() => undefined);
    const plaintext = output && new Uint8Array(output);
    if (!plaintext || paddedLength(plaintext) === ciphertext.length) return plaintext;
    wipe(plaintext);
    return undefined;
  }

  /**
   * No error's name tells bad padding from a fault of the platform. With a well-padded block of ours appended, only a
   * fault can throw, and the message's own padding comes out for us to judge.
   */
  async function decryptAndUnpad(key: Uint8Array, iv: Uint8Array, ciphertext: Uint8Array): Promise<Bytes | undefined> {
    const extended = concatBytes([ciphertext, await encrypt(key, ciphertext.subarray(-16), new Uint8Array(1))]);
    const output = outputOf(await cbc("decrypt", key, iv, extended), ciphertext.length + 1);
    return withSecret(output, () => withoutPadding(output.subarray(0, -1)));
  }

  const [key, iv, ciphertext] = [knownBytes(KEY), knownBytes(IV), knownBytes(CBC_CIPHERTEXT)];
  // Spoils the first byte of the padding, which a platform that reads only the last one lets through.
  const spoilt = ciphertext.slice();
  spoilt[16] = byteAt(spoilt, 16) ^ 1;
  const [encrypted, decrypted, accepted] = await Promise.all([
    encrypt(key, iv, knownBytes(PLAINTEXT)),
    decryptDirectly(key, iv, ciphertext),
    decryptDirectly(key, iv, spoilt),
  ]);
  expectAnswer(encrypted, CBC_CIPHERTEXT);
  expectAnswer(decrypted, PLAINTEXT);

  /** Undefined for partial blocks or bad padding. */
  async function decrypt(key: Uint8Array, iv: Uint8Array, ciphertext: Uint8Array): Promise<Bytes | undefined> {
    // WebKit crashes on an empty ciphertext.
    if (ciphertext.length === 0 || ciphertext.length % 16 !== 0) return undefined;
    const plaintext = accepted ? undefined : await decryptDirectly(key, iv, ciphertext);
    return plaintext ?? decryptAndUnpad(key, iv, ciphertext);
  }
  return { encrypt, decrypt };
});

export const webAesCtr = /* @__PURE__ */ probed(async (subtle) => {
  async function encrypt(key: Uint8Array, counter: Uint8Array, data: Uint8Array): Promise<Bytes> {
    const algorithm = { name: "AES-CTR", counter: new Uint8Array(counter), length: 128 };
    return outputOf(await apply(subtle, "encrypt", algorithm, key, data), data.length);
  }
  expectAnswer(await encrypt(knownBytes(KEY), knownBytes(COUNTER), knownBytes(PLAINTEXT)), CTR_CIPHERTEXT);
  return { encrypt };
});
