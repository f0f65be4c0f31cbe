import {
  createCipheriv,
  createDecipheriv,
  createHash,
  createHmac,
  createSecretKey,
  diffieHellman,
  sign,
  verify,
} from "node:crypto";
import { concatBytes, equalBytes, isZero, wipe, type Bytes } from "../../encoding/bytes.js";
import { badPadding, type Engine } from "./engine.js";
import { signWithExpanded } from "./expanded-key.js";
import { importPublicKey, PrivateKeys } from "./node-keys.js";
import { engine as portable } from "./portable.js";

const x25519Keys = new PrivateKeys("X25519");
const ed25519Keys = new PrivateKeys("Ed25519");

/** Node 24 throws and catches two errors of its own for each key given as bytes, which takes five times the work. */
const secretKey = Number.parseInt(process.versions.node) >= 24 ? createSecretKey : (key: Uint8Array) => key;

/** Moves Buffers into one plain array. A Buffer may share its memory, and its `slice` does not copy. */
function take(...buffers: Uint8Array[]): Bytes {
  const bytes = concatBytes(buffers);
  wipe(...buffers);
  return bytes;
}

export const engine: Engine = {
  ...portable,
  name: "node",
  sha512(parts) {
    const hash = createHash("sha512");
    for (const part of parts) hash.update(part);
    return take(hash.digest());
  },
  // Up to the size of a usual message, making and collecting the platform's object costs more than noble's hashing.
  hmacSha256: (key, data) =>
    data.length < 512
      ? portable.hmacSha256(key, data)
      : take(createHmac("sha256", secretKey(key)).update(data).digest()),
  aesCbcEncrypt(key, iv, plaintext) {
    const cipher = createCipheriv("aes-256-cbc", secretKey(key), iv);
    return take(cipher.update(plaintext), cipher.final());
  },
  aesCbcDecrypt(key, iv, ciphertext) {
    // Deno would take no blocks at all for an empty plaintext.
    if (ciphertext.length === 0) throw badPadding();
    const cipher = createDecipheriv("aes-256-cbc", secretKey(key), iv);
    const head = cipher.update(ciphertext);
    try {
      return take(head, cipher.final());
    } catch {
      wipe(head);
      throw badPadding();
    }
  },
  aesCtr(key, counter, data) {
    const cipher = createCipheriv("aes-256-ctr", secretKey(key), counter);
    return take(cipher.update(data), cipher.final());
  },
  x25519PublicKey: (privateKey) => x25519Keys.add(privateKey).publicKey.slice(),
  x25519(ours, theirs) {
    const keys = { privateKey: x25519Keys.get(ours.privateKey).object, publicKey: importPublicKey("X25519", theirs) };
    const secret = take(diffieHellman(keys));
    // OpenSSL refuses it too, but not every runtime's node:crypto is OpenSSL.
    if (isZero(secret)) throw new RangeError("The shared secret is all zeros");
    return secret;
  },
  ed25519PublicKey: (key) => (key.seed ? ed25519Keys.add(key.seed).publicKey.slice() : portable.ed25519PublicKey(key)),
  ed25519Sign(key, message) {
    // The platform signs only from a seed, and hashes the public key that it derives, whatever a pickle held.
    const imported = key.seed && ed25519Keys.get(key.seed);
    return imported && equalBytes(imported.publicKey, key.publicKey)
      ? take(sign(null, message, imported.object))
      : signWithExpanded(engine, key, message);
  },
  ed25519Verify(publicKey, message, signature) {
    try {
      return verify(null, message, importPublicKey("Ed25519", publicKey), signature);
    } catch {
      // A platform may throw for a key that is no point.
      return false;
    }
  },
};
