// Makes the fuzzer's bytes authentic, as a peer who holds the keys could. Each function changes `bytes` in place: the
// ciphertext field is taken as padded plaintext and encrypted, and the MAC and signature are filled in.
import { createCipheriv, hkdfSync } from "node:crypto";
import { decodeMegolmMessage, decodeNormalMessage, decodePreKeyMessage } from "olm-ts/codec";
import { runSync } from "../../../src/crypto/procedure.js";
import { signEd25519 } from "../../../src/crypto/ed25519.js";
import { advanceRatchet } from "../../../src/megolm/ratchet.js";
import { findKey } from "../../../src/olm/account-keys.js";
import { advanceRoot } from "../../../src/olm/chain.js";
import { deriveInboundSession } from "../../../src/olm/handshake.js";
import { hmac } from "../../support/core/envelope.mjs";
import { attempt } from "./checks.mjs";

/** Returns the plaintext that a reader must give, or undefined if the padding is wrong. */
export function sealInPlace(secret, info, { ciphertext, authenticated, mac }) {
  const padding = ciphertext.at(-1);
  const isPadded = padding >= 1 && padding <= 16 && ciphertext.subarray(-padding).every((byte) => byte === padding);
  const plaintext = isPadded && ciphertext.length % 16 === 0 ? ciphertext.slice(0, -padding) : undefined;
  const keys = Buffer.from(hkdfSync("sha256", secret, Buffer.alloc(0), info, 80));
  ciphertext.set(createCipheriv("aes-256-cbc", keys.subarray(0, 32), keys.subarray(64)).update(ciphertext));
  mac.set(hmac(keys.subarray(32, 64), authenticated).subarray(0, mac.length));
  return plaintext;
}

function messageKeyFor(session, { ratchetKey, index }) {
  const isTheirs = (entry) => Buffer.compare(entry.ratchetKey, ratchetKey) === 0;
  let chain = session.receiverChains.find(isTheirs);
  if (!chain && session.senderChain) {
    chain = { index: 0, ...runSync(advanceRoot(session.rootKey, session.senderChain.ratchetKey, ratchetKey)) };
  }
  // A little past the largest gap, so that a missing limit would show.
  if (!chain || index - chain.index > 2010) return undefined;
  if (index < chain.index) return session.skippedKeys.find((key) => isTheirs(key) && key.index === index)?.messageKey;
  let { chainKey } = chain;
  for (let at = chain.index; at < index; at++) chainKey = hmac(chainKey, [2]);
  return hmac(chainKey, [1]);
}

export const forgeNormal = (session, bytes) =>
  attempt(() => {
    const message = decodeNormalMessage(bytes, { version: session.version });
    const key = messageKeyFor(session, message);
    return key && sealInPlace(key, "OLM_KEYS", message);
  });

export const forgePreKey = (account, bytes, version) =>
  attempt(() => {
    const preKey = decodePreKeyMessage(bytes);
    const { ratchetKey } = decodeNormalMessage(preKey.message, { version });
    const { keyPair } = findKey(account, preKey.oneTimeKey);
    return forgeNormal(runSync(deriveInboundSession(account, keyPair, preKey, ratchetKey, version)), preKey.message);
  });

export function signInPlace(signingKey, bytes) {
  if (bytes.length >= 64) bytes.set(runSync(signEd25519(signingKey, bytes.subarray(0, -64))), bytes.length - 64);
}

export function forgeMegolm({ ratchet, signingKey, version }, bytes) {
  const message = attempt(() => decodeMegolmMessage(bytes, { version }));
  const plaintext =
    message?.index >= ratchet.index
      ? sealInPlace(advanceRatchet(ratchet, message.index).data, "MEGOLM_KEYS", message)
      : undefined;
  signInPlace(signingKey, bytes);
  return plaintext;
}
