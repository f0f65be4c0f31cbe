import { cbc } from "@noble/ciphers/aes.js";
import { x25519 } from "@noble/curves/ed25519.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { withSecret } from "../../encoding/bytes.js";
import { badPadding, type Engine } from "./engine.js";
import { publicKeyOfExpanded, signWithExpanded } from "./expanded-key.js";
import { hkdfSha256, hmacSha256, sha512Of } from "./pooled-sha2.js";

export const engine: Engine = {
  name: "portable",
  sha256: (data) => sha256(data),
  sha512: sha512Of,
  hmacSha256,
  hkdfSha256,
  aesCbcEncrypt: (key, iv, plaintext) => cbc(key, iv).encrypt(plaintext),
  aesCbcDecrypt(key, iv, ciphertext) {
    try {
      // noble gives a view, with the padding still behind it in the buffer.
      return withSecret(cbc(key, iv).decrypt(ciphertext), (view) => view.slice());
    } catch {
      throw badPadding();
    }
  },
  x25519PublicKey: (privateKey) => x25519.getPublicKey(privateKey),
  x25519: (ours, theirs) => x25519.getSharedSecret(ours.privateKey, theirs),
  ed25519PublicKey: (key) => publicKeyOfExpanded(key.expandedKey),
  ed25519Sign: (key, message) => signWithExpanded(engine, key, message),
};
