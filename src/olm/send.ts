// Olm specification, "Sending the first pre-key messages" and "Sending normal messages".
import { encodePreKeyMessage, layOutNormalMessage } from "../codec/olm.js";
import { macLength } from "../codec/version.js";
import { curve25519KeyPair } from "../crypto/curve25519.js";
import { sealMessage } from "../crypto/envelope.js";
import { lendSecret, type Procedure } from "../crypto/procedure.js";
import { KEY_LENGTH } from "../crypto/public-key.js";
import type { Random } from "../crypto/random.js";
import { encodeBase64 } from "../encoding/base64.js";
import { MAX_UINT32, wipe } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";
import { hasLostRatchetKey, type SenderChain, type SessionState } from "../state/session.js";
import type { Version } from "../state/version.js";
import { advanceChain, advanceRoot, messageKeyOf } from "./chain.js";
import { MESSAGE_KEYS_INFO, type OlmMessage } from "./message.js";

/** Answers their newest ratchet key with a new one of ours. */
function* startSenderChain(
  session: SessionState,
  random: Random,
): Procedure<{ rootKey: Uint8Array; chain: SenderChain }> {
  const [theirs] = session.receiverChains;
  if (!theirs || hasLostRatchetKey(theirs)) {
    const remedy = "decrypt their next message first, or start a new session";
    throw new OlmError("INVALID_KEY", `Their ratchet key is a low-order point, or was lost in a pickle: ${remedy}`);
  }
  const ratchetKey = yield* curve25519KeyPair(random(KEY_LENGTH));
  try {
    const { rootKey, chainKey } = yield* advanceRoot(session.rootKey, ratchetKey, theirs.ratchetKey);
    return { rootKey, chain: { ratchetKey, chainKey, index: 0 } };
  } catch (error) {
    wipe(ratchetKey.privateKey);
    throw error;
  }
}

function seal(
  { ratchetKey, chainKey, index }: SenderChain,
  plaintext: Uint8Array,
  version: Version,
): Procedure<Uint8Array> {
  const layOut = (ciphertext: Uint8Array) =>
    layOutNormalMessage({ ratchetKey: ratchetKey.publicKey, index, ciphertext }, version);
  return lendSecret(messageKeyOf(chainKey), (messageKey) =>
    sealMessage(messageKey, MESSAGE_KEYS_INFO, plaintext, layOut, macLength(version)),
  );
}

export const nextMessageType = (session: SessionState): 0 | 1 => (session.received ? 1 : 0);

function wrap(session: SessionState, message: Uint8Array): OlmMessage {
  const type = nextMessageType(session);
  const { aliceIdentityKey: identityKey, aliceBaseKey: baseKey, bobOneTimeKey: oneTimeKey } = session.keys;
  const bytes = type === 0 ? encodePreKeyMessage({ oneTimeKey, baseKey, identityKey, message }) : message;
  return { type, body: encodeBase64(bytes) };
}

/** Leaves `session` as it is. The message must not be sent unless the state returned replaces it. */
export function* encryptMessage(
  session: SessionState,
  plaintext: Uint8Array,
  random: Random,
): Procedure<{ session: SessionState; message: OlmMessage }> {
  const { rootKey, chain } = session.senderChain
    ? { rootKey: session.rootKey, chain: session.senderChain }
    : yield* startSenderChain(session, random);
  if (chain.index === MAX_UINT32) {
    throw new OlmError("LIMIT_EXCEEDED", "The sender chain has run out of indices: start a new session");
  }
  const message = wrap(session, yield* seal(chain, plaintext, session.version));
  const senderChain = { ratchetKey: chain.ratchetKey, chainKey: advanceChain(chain.chainKey), index: chain.index + 1 };
  if (chain !== session.senderChain) wipe(chain.chainKey);
  return { session: { ...session, rootKey, senderChain }, message };
}
