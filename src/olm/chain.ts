// The key derivations of the Olm specification, "The Olm Algorithm".
import { diffieHellman } from "../crypto/curve25519.js";
import { hkdfSha256, hmacSha256 } from "../crypto/hashes/sha2.js";
import type { Procedure } from "../crypto/procedure.js";
import { withSecret } from "../encoding/bytes.js";
import { encodeUtf8 } from "../encoding/utf8.js";
import type { Curve25519KeyPair } from "../state/keys.js";

const ROOT_INFO = /* @__PURE__ */ encodeUtf8("OLM_ROOT");
const RATCHET_INFO = /* @__PURE__ */ encodeUtf8("OLM_RATCHET");
const MESSAGE_KEY_SEED = /* @__PURE__ */ Uint8Array.of(1);
const CHAIN_KEY_SEED = /* @__PURE__ */ Uint8Array.of(2);

export interface RootStep {
  readonly rootKey: Uint8Array;
  readonly chainKey: Uint8Array;
}

/** Wipes `secret`. */
function deriveRoot(secret: Uint8Array, salt: Uint8Array | undefined, info: Uint8Array): RootStep {
  const keys = withSecret(secret, () => hkdfSha256(secret, salt, info, 64));
  return withSecret(keys, () => ({ rootKey: keys.slice(0, 32), chainKey: keys.slice(32) }));
}

/** "Initial setup": R0 and C0,0 from the shared secret S, which is wiped. */
export const initialRoot = (sharedSecret: Uint8Array): RootStep => deriveRoot(sharedSecret, undefined, ROOT_INFO);

/** "Advancing the root key". */
export function* advanceRoot(rootKey: Uint8Array, ours: Curve25519KeyPair, theirs: Uint8Array): Procedure<RootStep> {
  return deriveRoot(yield* diffieHellman(ours, theirs, "Their ratchet key"), rootKey, RATCHET_INFO);
}

/** "Advancing the chain key". */
export const advanceChain = (chainKey: Uint8Array): Uint8Array => hmacSha256(chainKey, CHAIN_KEY_SEED);

/** "Creating a message key". */
export const messageKeyOf = (chainKey: Uint8Array): Uint8Array => hmacSha256(chainKey, MESSAGE_KEY_SEED);
