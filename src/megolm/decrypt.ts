// Reading Megolm messages. The signature is checked first, so that only the sender can make us advance a ratchet.
import { decodeMegolmMessage, type DecodedMegolmMessage } from "../codec/megolm.js";
import { macLength } from "../codec/version.js";
import { openMessage } from "../crypto/envelope.js";
import { runSync, type Procedure } from "../crypto/procedure.js";
import { verifyEd25519, verifyEd25519Many } from "../crypto/verify.js";
import { decodeBase64 } from "../encoding/base64.js";
import { wipe, withSecret, type Bytes } from "../encoding/bytes.js";
import { OlmError, orRefusal } from "../errors.js";
import { MAX_MESSAGE_BYTES } from "../state/limits.js";
import type { InboundGroupState, MegolmRatchet } from "../state/megolm.js";
import type { Version } from "../state/version.js";
import { ratchetAt, rememberRatchet } from "./inbound.js";
import { MESSAGE_KEYS_INFO } from "./ratchet.js";

export interface GroupPlaintext {
  readonly plaintext: Bytes;
  readonly messageIndex: number;
}

/** Checks a caller's message, and parses it. */
export const readGroupMessage = (message: unknown, version: Version): DecodedMegolmMessage =>
  decodeMegolmMessage(decodeBase64(message, "The Megolm message", MAX_MESSAGE_BYTES), { version });

export const badSignature = (): OlmError =>
  new OlmError("BAD_SIGNATURE", "The message's signature is wrong: it was altered, or belongs to another session");

/** For each message, whether the session's key signed it. Checking them together is faster than one by one. */
export const checkSignatures = (session: InboundGroupState, messages: readonly DecodedMegolmMessage[]): boolean[] =>
  verifyEd25519Many(
    session.signingKey,
    messages.map(({ signed, signature }) => ({ message: signed, signature })),
  );

/** Checks the MAC and decrypts. Only for a message whose signature holds, with the ratchet at its index. */
export const openWithRatchet = (
  ratchet: MegolmRatchet,
  message: DecodedMegolmMessage,
  version: Version,
): Procedure<Bytes> => openMessage(ratchet.data, MESSAGE_KEYS_INFO, message, macLength(version));

/** A signed message that the ratchet opens shows that the two belong together. */
function afterOpening(session: InboundGroupState, ratchet: MegolmRatchet): InboundGroupState {
  return rememberRatchet(session.signingKeyVerified ? session : { ...session, signingKeyVerified: true }, ratchet);
}

/** Leaves `session` as it is. A message decrypts any number of times: detecting replays is the caller's job. */
export function decryptGroupMessage(
  session: InboundGroupState,
  message: DecodedMegolmMessage,
): GroupPlaintext & { session: InboundGroupState } {
  if (!verifyEd25519(session.signingKey, message.signed, message.signature)) throw badSignature();
  const ratchet = ratchetAt(session, message.index);
  return withSecret(ratchet.data, () => ({
    plaintext: runSync(openWithRatchet(ratchet, message, session.version)),
    messageIndex: message.index,
    session: afterOpening(session, ratchet),
  }));
}

/**
 * The results and the state that {@link decryptGroupMessage} would give one message at a time, but with the signatures
 * checked together and the ratchet walked once, in order of index.
 */
export function decryptGroupMessages(
  session: InboundGroupState,
  messages: readonly unknown[],
): { session: InboundGroupState; results: (GroupPlaintext | OlmError)[] } {
  const results = new Array<GroupPlaintext | OlmError>(messages.length);
  const parsed: { position: number; message: DecodedMegolmMessage }[] = [];
  for (const [position, text] of messages.entries()) {
    const message = orRefusal(() => readGroupMessage(text, session.version));
    if (message instanceof OlmError) results[position] = message;
    else parsed.push({ position, message });
  }
  parsed.sort((a, b) => a.message.index - b.message.index);
  const verdicts = checkSignatures(
    session,
    parsed.map(({ message }) => message),
  );

  const walked: MegolmRatchet[] = [];
  let furthestOpened: MegolmRatchet | undefined;
  for (const [i, { position, message }] of parsed.entries()) {
    results[position] = orRefusal(() => {
      if (verdicts[i] !== true) throw badSignature();
      const ratchet = ratchetAt(session, message.index, walked[walked.length - 1]);
      walked.push(ratchet);
      const plaintext = runSync(openWithRatchet(ratchet, message, session.version));
      furthestOpened = ratchet;
      return { plaintext, messageIndex: message.index };
    });
  }
  const next = furthestOpened ? afterOpening(session, furthestOpened) : session;
  for (const ratchet of walked) wipe(ratchet.data);
  return { session: next, results };
}
