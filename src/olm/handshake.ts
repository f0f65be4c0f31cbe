// Olm specification, "Initial setup": the triple Diffie-Hellman exchange that begins a session.
import { decodeNormalMessage, decodePreKeyMessage, type PreKeyMessage } from "../codec/olm.js";
import { curve25519KeyPair, diffieHellman } from "../crypto/curve25519.js";
import { hmacSha256, sha256 } from "../crypto/hashes/sha2.js";
import { lendSecret, type Procedure } from "../crypto/procedure.js";
import { KEY_LENGTH } from "../crypto/public-key.js";
import type { Random } from "../crypto/random.js";
import { encodeBase64 } from "../encoding/base64.js";
import { concatBytes, equalBytes, wipe, type Bytes } from "../encoding/bytes.js";
import { encodeUtf8 } from "../encoding/utf8.js";
import { OlmError } from "../errors.js";
import type { AccountState } from "../state/account.js";
import type { Curve25519KeyPair } from "../state/keys.js";
import type { Limits } from "../state/limits.js";
import { sessionSecrets, type SessionKeys, type SessionState } from "../state/session.js";
import { wipeExcept } from "../state/vault.js";
import type { Version } from "../state/version.js";
import { findKey, spendEveryCopy } from "./account-keys.js";
import { initialRoot, type RootStep } from "./chain.js";
import type { RawMessage } from "./message.js";
import { decryptMessage } from "./receive.js";

const HANDSHAKE_ID_LABEL = /* @__PURE__ */ encodeUtf8("olm-ts handshake id");

type Exchange = Parameters<typeof diffieHellman>;

function* tripleDiffieHellman(exchanges: readonly [Exchange, Exchange, Exchange]): Procedure<RootStep> {
  const secrets: Uint8Array[] = [];
  try {
    for (const exchange of exchanges) secrets.push(yield* diffieHellman(...exchange));
    return initialRoot(concatBytes(secrets));
  } finally {
    wipe(...secrets);
  }
}

export const sessionIdOf = (keys: SessionKeys): string =>
  encodeBase64(sha256(concatBytes([keys.aliceIdentityKey, keys.aliceBaseKey, keys.bobOneTimeKey])));

/** The id of the session that a pre-key message names. */
export const sessionIdOfPreKey = ({ identityKey, baseKey, oneTimeKey }: PreKeyMessage): string =>
  sessionIdOf({ aliceIdentityKey: identityKey, aliceBaseKey: baseKey, bobOneTimeKey: oneTimeKey });

/** Alice's side. */
export function createOutboundSession(
  { identityKey }: Pick<AccountState, "identityKey">,
  theirIdentityKey: Uint8Array,
  theirOneTimeKey: Uint8Array,
  version: Version,
  random: Random,
): Procedure<SessionState> {
  return lendSecret(random(2 * KEY_LENGTH), function* (bytes) {
    // A view, so that the private base key is wiped with the draw.
    const baseKey = yield* curve25519KeyPair(bytes.subarray(0, KEY_LENGTH));
    const { rootKey, chainKey } = yield* tripleDiffieHellman([
      [identityKey, theirOneTimeKey, "Their one-time key"],
      [baseKey, theirIdentityKey, "Their identity key"],
      [baseKey, theirOneTimeKey, "Their one-time key"],
    ]);
    return {
      version,
      received: false,
      keys: {
        aliceIdentityKey: identityKey.publicKey,
        aliceBaseKey: baseKey.publicKey,
        bobOneTimeKey: theirOneTimeKey,
      },
      rootKey,
      senderChain: { ratchetKey: yield* curve25519KeyPair(bytes.slice(KEY_LENGTH)), chainKey, index: 0 },
      receiverChains: [],
      skippedKeys: [],
    };
  });
}

/** Bob's side, with nothing authenticated yet: anyone can make the message that leads here. */
export function* deriveInboundSession(
  { identityKey }: Pick<AccountState, "identityKey">,
  oneTimeKey: Curve25519KeyPair,
  message: PreKeyMessage,
  theirRatchetKey: Uint8Array,
  version: Version,
): Procedure<SessionState> {
  const { rootKey, chainKey } = yield* tripleDiffieHellman([
    [oneTimeKey, message.identityKey, "Their identity key"],
    [identityKey, message.baseKey, "Their base key"],
    [oneTimeKey, message.baseKey, "Their base key"],
  ]);
  return {
    version,
    received: false,
    keys: {
      aliceIdentityKey: message.identityKey.slice(),
      aliceBaseKey: message.baseKey.slice(),
      bobOneTimeKey: message.oneTimeKey.slice(),
    },
    rootKey,
    senderChain: undefined,
    receiverChains: [{ ratchetKey: theirRatchetKey.slice(), chainKey, index: 0 }],
    skippedKeys: [],
  };
}

/** Names a handshake by its secret. `derived` is what {@link deriveInboundSession} gave. Stores keep the result. */
export const handshakeIdOf = (derived: SessionState): Uint8Array => hmacSha256(derived.rootKey, HANDSHAKE_ID_LABEL);

export interface Accepted {
  /** Without the one-time key, if the message used one. */
  readonly account: AccountState;
  readonly session: SessionState;
  readonly plaintext: Bytes;
  /**
   * Present if the message used a fallback key, which would accept it again. It is a hash of the shared secret, so
   * unlike the session id it stays the same when an attacker respells the unauthenticated keys around the message.
   */
  readonly fallbackHandshakeId: Uint8Array | undefined;
}

/** Bob's side, whole. The one-time key is spent only once the message has decrypted, or anyone could burn it. */
export function* acceptPreKeyMessage(
  account: AccountState,
  { type, bytes }: RawMessage,
  theirIdentityKey: Uint8Array | undefined,
  version: Version,
  limits: Limits,
): Procedure<Accepted> {
  if (type !== 0) throw new OlmError("BAD_MESSAGE_FORMAT", "Only a pre-key message (type 0) can begin a session");
  const preKey = decodePreKeyMessage(bytes);
  const message = decodeNormalMessage(preKey.message, { version });
  if (theirIdentityKey && !equalBytes(theirIdentityKey, preKey.identityKey)) {
    throw new OlmError("IDENTITY_KEY_MISMATCH", "The message's identity key is not that of the stated sender");
  }
  const key = findKey(account, preKey.oneTimeKey);
  const derived = yield* deriveInboundSession(account, key.keyPair, preKey, message.ratchetKey, version);
  let kept: Uint8Array[] = [];
  try {
    const { session, plaintext } = yield* decryptMessage(derived, message, limits);
    const isFallback = account.fallbackKeys.includes(key);
    const fallbackHandshakeId = isFallback ? handshakeIdOf(derived) : undefined;
    kept = sessionSecrets(session);
    return { account: spendEveryCopy(account, key), session, plaintext, fallbackHandshakeId };
  } finally {
    wipeExcept(sessionSecrets(derived), kept);
  }
}

/** Whether a pre-key message names this session's handshake. No MAC is involved. */
export function matchesSession(keys: SessionKeys, { type, bytes }: RawMessage, theirIdentityKey?: Uint8Array): boolean {
  if (type !== 0) return false;
  const { identityKey, baseKey, oneTimeKey } = decodePreKeyMessage(bytes);
  return (
    equalBytes(identityKey, keys.aliceIdentityKey) &&
    equalBytes(baseKey, keys.aliceBaseKey) &&
    equalBytes(oneTimeKey, keys.bobOneTimeKey) &&
    (!theirIdentityKey || equalBytes(theirIdentityKey, identityKey))
  );
}
