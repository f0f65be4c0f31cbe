// X25519 and Ed25519 on WebCrypto. The known answers are those of RFC 7748, 6.1, and RFC 8032, 7.1 (test 2).
import { encodeBase64Url, toStandardAlphabet } from "../../encoding/base64.js";
import { byteAt, equalBytes, isZero, type Bytes } from "../../encoding/bytes.js";
import type { Ed25519KeyPair } from "../../state/keys.js";
import { toPkcs8, type Curve } from "../engines/pkcs8.js";
import { decodePublicKey } from "../public-key.js";
import { verifyEd25519 } from "../verify.js";
import { expectAnswer, importRawKey, knownBytes, outputOf, probed, withCopy } from "./web-crypto.js";

const ALICE_PRIVATE_KEY = "dwdtCnMYpX08FsFyUbJmRd9ML4frwJkqsXf7pR25LCo";
const ALICE_PUBLIC_KEY = "hSDwCYkwp1R0i33ctD73Wg2/Og0mOBr066SpjqqbTmo";
const BOB_PUBLIC_KEY = "3p7bfXt9wbTTW2HC7OQ1Nz+DQ8hbeGdNrfx+FG+IK08";
const SHARED_SECRET = "Sl2dW6TOLeFyjjv0gDUPJeB+IclH0Z4zdvCbPB4WF0I";

const SEED = "TM0Imyj/ltqdtsNG7BFOD1uKMZ81q6Yk2oz27U+4pvs";
const PUBLIC_KEY = "PUAXw+hDiVqStwqnTRt+vJyYLM8uxJaMwM1V8Sr0Zgw";
const MESSAGE = "cg";
const SIGNATURE = "kqAJqfDUyrhyDoILX2QlQKKye1QWUD+Ps3YiI+vbadoIWsHkPhWZbkWPNhPQ8R2MOHsurrQwKu6wDSkWErsMAA";
/** Its R is the base point plus a point of order 8, so only the equation with the cofactor holds for it. */
const COFACTORED_SIGNATURE = "mFGerfNbmVIztRtc0j6cxaKLY5taSvDskDy5YNgbeBlO9aC6gWQaFd8p7/J6pnna/w2wagjgjq7Ky/zZZQsKDA";
/**
 * The key has a part of small order, and the equation holds only if the hash is not reduced first. libgcrypt, under
 * WebKitGTK, accepts this. It also aborts the page on a key with a short coordinate, so it must not see a stranger's key.
 */
const UNREDUCED = {
  publicKey: "r+mF5DLRarru0PvYSNtEUg7xk73eZdlEtqlCqPl6sRw",
  message: "Ag",
  signature: "YqG05mrLCzfQYDD7MXrAvKixZPVDmZrAMxFDeAePj88zN/9Xz5AEikJ/Kjh9jwEOhautl1ym/YYQcNVNH7AuDQ",
};

/** Wipes `der`. */
async function importPkcs8(subtle: SubtleCrypto, name: Curve, der: Bytes, extractable: boolean, usage: KeyUsage) {
  try {
    return await subtle.importKey("pkcs8", der, { name }, extractable, [usage]);
  } finally {
    der.fill(0);
  }
}

/** Importing a private key costs as much as using it. The platform's copy lives as long as the array that it came from. */
function oncePerKey<Imported>(importKey: (privateKey: Uint8Array) => Promise<Imported>) {
  const imported = new WeakMap<Uint8Array, Promise<Imported>>();
  return (privateKey: Uint8Array): Promise<Imported> => {
    // Wiping the array must end the key's use here as it does on the other engines.
    const known = isZero(privateKey) ? undefined : imported.get(privateKey);
    if (known) return known;
    const key = importKey(privateKey);
    imported.set(privateKey, key);
    // One failure must not leave a long-lived key to noble for good.
    key.catch(() => imported.delete(privateKey));
    return key;
  };
}

/**
 * RFC 7748 ignores the top bit and reduces the rest. A platform that refuses such spellings instead would let a peer
 * choose that noble handle our key.
 */
function canonicalCoordinate(key: Uint8Array): Uint8Array {
  const u = key.slice();
  u[31] = byteAt(u, 31) & 127;
  const excess = byteAt(u, 0) - 0xed;
  const isAtLeastP = excess >= 0 && u[31] === 127 && u.subarray(1, 31).every((byte) => byte === 255);
  return isAtLeastP ? u.fill(0).fill(excess, 0, 1) : u;
}

export const webX25519 = /* @__PURE__ */ probed(async (subtle) => {
  const name = "X25519";
  const importPrivateKey = oncePerKey((privateKey) => {
    const der = toPkcs8(name, privateKey);
    // WebKit refuses a key that begins with a zero byte. X25519 ignores this bit.
    der[der.length - 32] = byteAt(privateKey, 0) | 1;
    return importPkcs8(subtle, name, der, false, "deriveBits");
  });

  /** Undefined where the result is all zeros, if the platform does not throw for that. */
  async function derive(privateKey: Uint8Array, publicKey: Promise<CryptoKey>): Promise<Bytes | undefined> {
    const [ours, theirs] = await Promise.all([importPrivateKey(privateKey), publicKey]);
    const secret = outputOf(await subtle.deriveBits({ name, public: theirs }, ours, 256), 32);
    return isZero(secret) ? undefined : secret;
  }

  const importPublicKey = (key: Uint8Array) => importRawKey(subtle, name, canonicalCoordinate(key), []);
  const exchange = (privateKey: Uint8Array, publicKey: Uint8Array) => derive(privateKey, importPublicKey(publicKey));
  // An export would give the public half too, but with the private one as a string, which cannot be wiped.
  const basePoint = importPublicKey(new Uint8Array(32).fill(9, 0, 1));
  const publicKeyOf = (privateKey: Uint8Array) => derive(privateKey, basePoint);

  const key = knownBytes(ALICE_PRIVATE_KEY);
  const [publicKey, secret] = await Promise.all([publicKeyOf(key), exchange(key, knownBytes(BOB_PUBLIC_KEY))]);
  expectAnswer(publicKey, ALICE_PUBLIC_KEY);
  expectAnswer(secret, SHARED_SECRET);
  return { publicKeyOf, exchange };
});

export const webEd25519Signer = /* @__PURE__ */ probed(async (subtle) => {
  const name = "Ed25519";
  const importSeed = oncePerKey(async (seed) => {
    const object = await importPkcs8(subtle, name, toPkcs8(name, seed), true, "sign");
    const { x = "" } = await subtle.exportKey("jwk", object);
    return { object, publicKey: decodePublicKey(toStandardAlphabet(x), "The public key") };
  });
  const publicKeyOf = async (seed: Uint8Array): Promise<Bytes> => new Uint8Array((await importSeed(seed)).publicKey);

  /** WebKit takes a seed that begins with a zero byte only in this form, and checks the public half that comes with it. */
  async function importJwk(seed: Uint8Array, publicKey: Uint8Array) {
    const jwk = { kty: "OKP", crv: name, d: encodeBase64Url(seed), x: encodeBase64Url(publicKey) };
    return { object: await subtle.importKey("jwk", jwk, { name }, false, ["sign"]), publicKey };
  }

  /** The platform signs only from a seed, and hashes the public key that it derives, whatever a pickle held. */
  async function sign(
    { seed, publicKey }: Omit<Ed25519KeyPair, "expandedKey">,
    message: Uint8Array,
  ): Promise<Bytes | undefined> {
    if (!seed) return undefined;
    const key = await importSeed(seed).catch(() => importJwk(seed, publicKey));
    if (!equalBytes(key.publicKey, publicKey)) return undefined;
    return outputOf(await withCopy(message, (copy) => subtle.sign({ name }, key.object, copy)), 64);
  }

  const [publicKey, message] = [knownBytes(PUBLIC_KEY), knownBytes(MESSAGE)];
  const signature = await sign({ seed: knownBytes(SEED), publicKey }, message);
  // Apple's platforms randomise their signatures, which are valid all the same.
  const isRandomised =
    signature && !equalBytes(signature, knownBytes(SIGNATURE)) && verifyEd25519(publicKey, message, signature);
  if (!isRandomised) expectAnswer(signature, SIGNATURE);
  return { publicKeyOf, sign };
});

export const webEd25519Verifier = /* @__PURE__ */ probed(async (subtle) => {
  const name = "Ed25519";
  async function verify(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): Promise<boolean> {
    const key = await importRawKey(subtle, name, publicKey, ["verify"]);
    return withCopy(message, (copy) => subtle.verify({ name }, key, new Uint8Array(signature), copy));
  }
  const accepts = (signature: string, publicKey = PUBLIC_KEY, message = MESSAGE) =>
    verify(knownBytes(publicKey), knownBytes(message), knownBytes(signature));
  const [isRight, ...isLax] = await Promise.all([
    accepts(SIGNATURE),
    accepts(COFACTORED_SIGNATURE),
    accepts(UNREDUCED.signature, UNREDUCED.publicKey, UNREDUCED.message),
  ]);
  if (!isRight || isLax.includes(true)) throw new Error("WebCrypto's equation is not ours");
  return { verify };
});
