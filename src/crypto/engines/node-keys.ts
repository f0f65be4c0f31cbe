// Raw Curve25519 and Ed25519 keys as node:crypto's key objects.
import { createPrivateKey, createPublicKey, type KeyObject } from "node:crypto";
import { isZero, withSecret } from "../../encoding/bytes.js";
import { toPkcs8, type Curve } from "./pkcs8.js";

const base64Url = (bytes: Uint8Array): string =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("base64url");

export const importPublicKey = (curve: Curve, publicKey: Uint8Array): KeyObject =>
  createPublicKey({ format: "jwk", key: { kty: "OKP", crv: curve, x: base64Url(publicKey) } });

export interface ImportedKey {
  readonly object: KeyObject;
  /** As derived from the private key. */
  readonly publicKey: Uint8Array;
}

function withPublicKey(object: KeyObject): ImportedKey {
  const { x = "" } = createPublicKey(object).export({ format: "jwk" });
  return { object, publicKey: new Uint8Array(Buffer.from(x, "base64url")) };
}

/** Node decodes a JWK's private key into the slab that all small Buffers share, where any of them would show it. */
function unpooled<Result>(work: () => Result): Result {
  const { poolSize } = Buffer;
  Buffer.poolSize = 0;
  try {
    return work();
  } finally {
    Buffer.poolSize = poolSize;
  }
}

function importPrivateKey(curve: Curve, privateKey: Uint8Array): ImportedKey {
  try {
    // Node reads JWK ten times faster than PKCS#8, and derives the public key itself, though it does not promise to.
    const jwk = { kty: "OKP", crv: curve, d: base64Url(privateKey), x: "" };
    const key = withPublicKey(unpooled(() => createPrivateKey({ format: "jwk", key: jwk })));
    if (key.publicKey.length === 32) return key;
  } catch {
    // Bun wants the public key in a JWK, as RFC 8037 does.
  }
  return withSecret(toPkcs8(curve, privateKey), (der) =>
    withPublicKey(createPrivateKey({ format: "der", type: "pkcs8", key: Buffer.from(der.buffer) })),
  );
}

/**
 * Importing a private key costs as much as using it, so each is imported once. The platform's copy lives as long as the
 * array that it came from, and is erased when that is collected.
 */
export class PrivateKeys {
  readonly #curve: Curve;
  readonly #imported = new WeakMap<Uint8Array, ImportedKey>();

  constructor(curve: Curve) {
    this.#curve = curve;
  }

  add(privateKey: Uint8Array): ImportedKey {
    const key = importPrivateKey(this.#curve, privateKey);
    this.#imported.set(privateKey, key);
    return key;
  }

  get(privateKey: Uint8Array): ImportedKey {
    const known = this.#imported.get(privateKey);
    // Wiping the array must end the key's use here as it does on the portable engine.
    return known && !isZero(privateKey) ? known : this.add(privateKey);
  }
}
