// Olm specification, "Receiving messages".
import type { DecodedNormalMessage } from "../codec/olm.js";
import { macLength } from "../codec/version.js";
import { openMessage } from "../crypto/envelope.js";
import type { Procedure } from "../crypto/procedure.js";
import { equalBytes, MAX_UINT32, wipe, withSecret, type Bytes } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";
import { MAX_MESSAGE_GAP, MAX_RECEIVER_CHAINS, MAX_SKIPPED_KEYS, type Limits } from "../state/limits.js";
import {
  hasLostRatchetKey,
  sessionSecrets,
  type ReceiverChain,
  type SessionState,
  type SkippedKey,
} from "../state/session.js";
import { wipeExcept } from "../state/vault.js";
import { advanceChain, advanceRoot, messageKeyOf } from "./chain.js";
import { MESSAGE_KEYS_INFO } from "./message.js";
import { addNewest, addSkippedKeys, dropOrphanedKeys } from "./skipped-keys.js";

/** The state to adopt if the message proves genuine, and a copy of the key that will tell. */
interface Step {
  readonly next: SessionState;
  readonly messageKey: Uint8Array;
}

function checkGap(from: number, index: number): void {
  if (index - from > MAX_MESSAGE_GAP) {
    const gap = `${index - from} ahead of its chain; the limit is ${MAX_MESSAGE_GAP}`;
    throw new OlmError("MESSAGE_GAP_TOO_LARGE", `The message is ${gap}`);
  }
  if (index === MAX_UINT32) throw new OlmError("LIMIT_EXCEEDED", "The receiver chain has run out of indices");
}

/** Moves a chain past `index`. Of the messages passed over, only those whose keys would be kept get one. */
function walkChain(chain: ReceiverChain, index: number) {
  const { ratchetKey } = chain;
  const skipped: SkippedKey[] = [];
  let chainKey: Uint8Array = chain.chainKey.slice();
  for (let passed = chain.index; passed < index; passed++) {
    if (index - passed <= MAX_SKIPPED_KEYS) {
      skipped.unshift({ ratchetKey, messageKey: messageKeyOf(chainKey), index: passed });
    }
    chainKey = withSecret(chainKey, advanceChain);
  }
  const messageKey = messageKeyOf(chainKey);
  return {
    messageKey,
    skipped,
    walked: { ratchetKey, chainKey: withSecret(chainKey, advanceChain), index: index + 1 },
  };
}

function stepBack(session: SessionState, { ratchetKey, index }: DecodedNormalMessage): Step {
  const isKey = (key: SkippedKey) => key.index === index && equalBytes(key.ratchetKey, ratchetKey);
  const key = session.skippedKeys.find(isKey);
  if (!key) {
    const fault = "it was decrypted already, or too many later ones came first";
    throw new OlmError("MESSAGE_KEY_UNAVAILABLE", `The key of message ${index} is gone: ${fault}`);
  }
  const skippedKeys = session.skippedKeys.filter((other) => !isKey(other));
  return { next: { ...session, skippedKeys }, messageKey: key.messageKey.slice() };
}

function stepAlong(session: SessionState, chain: ReceiverChain, index: number, limits: Limits): Step {
  checkGap(chain.index, index);
  const { messageKey, skipped, walked } = walkChain(chain, index);
  const receiverChains = session.receiverChains.map((other) => (other === chain ? walked : other));
  const skippedKeys = addSkippedKeys(session.skippedKeys, skipped, chain, limits);
  return { next: { ...session, receiverChains, skippedKeys }, messageKey };
}

function* stepToNewChain(
  session: SessionState,
  { ratchetKey, index }: DecodedNormalMessage,
  limits: Limits,
): Procedure<Step> {
  // They make a ratchet key only in answer to one of ours.
  if (!session.senderChain) {
    const fault = "it belongs to another session, or to a chain too old to be kept";
    throw new OlmError("UNKNOWN_RATCHET_KEY", `The message's ratchet key is unknown: ${fault}`);
  }
  checkGap(0, index);
  const { rootKey, chainKey } = yield* advanceRoot(session.rootKey, session.senderChain.ratchetKey, ratchetKey);
  const chain = { ratchetKey: ratchetKey.slice(), chainKey, index: 0 };
  const receiverChains = addNewest(session.receiverChains, [chain], MAX_RECEIVER_CHAINS);
  const ratcheted = dropOrphanedKeys({ ...session, rootKey, senderChain: undefined, receiverChains }, limits);
  return withSecret(chainKey, () => stepAlong(ratcheted, chain, index, limits));
}

/** Until we answer, all that they send is on their newest chain. The MAC will show whether this is its ratchet key. */
function withLostRatchetKey(session: SessionState, { ratchetKey }: DecodedNormalMessage): SessionState | undefined {
  const [newest, ...older] = session.receiverChains;
  if (session.senderChain || !newest || !hasLostRatchetKey(newest)) return undefined;
  return { ...session, receiverChains: [{ ...newest, ratchetKey: ratchetKey.slice() }, ...older] };
}

function* step(session: SessionState, message: DecodedNormalMessage, limits: Limits): Procedure<Step> {
  const chain = session.receiverChains.find(({ ratchetKey }) => equalBytes(ratchetKey, message.ratchetKey));
  if (!chain) {
    const rescued = withLostRatchetKey(session, message);
    return yield* rescued ? step(rescued, message, limits) : stepToNewChain(session, message, limits);
  }
  return message.index < chain.index ? stepBack(session, message) : stepAlong(session, chain, message.index, limits);
}

export interface Decrypted {
  readonly session: SessionState;
  readonly plaintext: Bytes;
}

/** Leaves `session` as it is, and returns the next state only for a message that authenticates. */
export function* decryptMessage(
  session: SessionState,
  message: DecodedNormalMessage,
  limits: Limits,
): Procedure<Decrypted> {
  const { next, messageKey } = yield* step(session, message, limits);
  try {
    const plaintext = yield* openMessage(messageKey, MESSAGE_KEYS_INFO, message, macLength(session.version));
    return { session: { ...next, received: true }, plaintext };
  } catch (error) {
    wipeExcept(sessionSecrets(next), sessionSecrets(session));
    throw error;
  } finally {
    wipe(messageKey);
  }
}
