// AES-256 on WebCrypto. The known answers are those of NIST SP 800-38A, F.2.5 and F.5.5.
import { byteAt, equalBytes, wipe, type Bytes } from "../../encoding/bytes.js";
import { propertyOf } from "../../encoding/arguments.js";
import { expectAnswer, importRawKey, knownBytes, outputOf, probed, withCopy } from "./web-crypto.js";

const KEY = "YD3rEBXKcb4rc67whX13gR81LAc7YQjXLZgQowkU3/Q";
const PLAINTEXT = "a8G+4i5An5bpPX4Rc5MXKq4tilceA6ycnrdvrEWvjlE";
const IV = "AAECAwQFBgcICQoLDA0ODw";
/** The third block is the padding's. */
const CBC_CIPHERTEXT = "9YxMBNbl8bp3nqv7X3v71pz8TpZ+24CNZ593e8ZwLH06OqXgIT2xqZAfkDbPUQLS";
const COUNTER = "8PHy8/T19vf4+fr7/P3+/w";
const CTR_CIPHERTEXT = "YB7DE3dXiaW3p/UEu/PSKPRD48pNYrWayoTpkMrK9cU";

const paddedLength = ({ length }: Uint8Array): number => length + 16 - (length % 16);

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
  let checksPadding = true;

  /** Undefined for partial blocks or bad padding. */
  async function decrypt(key: Uint8Array, iv: Uint8Array, ciphertext: Uint8Array): Promise<Bytes | undefined> {
    // WebKit crashes on an empty ciphertext.
    if (ciphertext.length === 0 || ciphertext.length % 16 !== 0) return undefined;
    let plaintext: Bytes;
    try {
      plaintext = new Uint8Array(await cbc("decrypt", key, iv, ciphertext));
    } catch (error) {
      if (propertyOf(error, "name") === "OperationError") return undefined;
      throw error;
    }
    // The platform keeps the padding to itself, and WebKit takes a zero for one. Only the right padding encrypts to the
    // same blocks again.
    const isPadded =
      paddedLength(plaintext) === ciphertext.length &&
      (checksPadding || equalBytes(await encrypt(key, iv, plaintext), ciphertext));
    if (isPadded) return plaintext;
    wipe(plaintext);
    return undefined;
  }

  const [key, iv, ciphertext] = [knownBytes(KEY), knownBytes(IV), knownBytes(CBC_CIPHERTEXT)];
  // Spoils the first byte of the padding, which a platform that reads only the last one lets through.
  const spoilt = ciphertext.slice();
  spoilt[16] = byteAt(spoilt, 16) ^ 1;
  const [encrypted, decrypted, accepted] = await Promise.all([
    encrypt(key, iv, knownBytes(PLAINTEXT)),
    decrypt(key, iv, ciphertext),
    decrypt(key, iv, spoilt).catch(() => undefined),
  ]);
  expectAnswer(encrypted, CBC_CIPHERTEXT);
  expectAnswer(decrypted, PLAINTEXT);
  checksPadding = !accepted;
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
