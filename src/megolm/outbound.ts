// The sending side of Megolm, as steps from one state to the next.
import { layOutMegolmMessage } from "../codec/megolm.js";
import { layOutSessionKey } from "../codec/session-key.js";
import { macLength, SIGNATURE_LENGTH } from "../codec/version.js";
import { ed25519KeyPair, signEd25519 } from "../crypto/ed25519.js";
import { sealMessage } from "../crypto/envelope.js";
import { lendSecret, type Procedure } from "../crypto/procedure.js";
import { KEY_LENGTH } from "../crypto/public-key.js";
import type { Random } from "../crypto/random.js";
import { encodeBase64 } from "../encoding/base64.js";
import { MAX_UINT32 } from "../encoding/bytes.js";
import { OlmError } from "../errors.js";
import type { Ed25519KeyPair } from "../state/keys.js";
import { MEGOLM_RATCHET_LENGTH, type OutboundGroupState } from "../state/megolm.js";
import type { Version } from "../state/version.js";
import { advanceRatchet, MESSAGE_KEYS_INFO } from "./ratchet.js";

export const createOutboundGroup = (version: Version, random: Random): Procedure<OutboundGroupState> =>
  lendSecret(random(MEGOLM_RATCHET_LENGTH + KEY_LENGTH), function* (bytes) {
    const ratchet = { data: bytes.slice(0, MEGOLM_RATCHET_LENGTH), index: 0 };
    return { version, ratchet, signingKey: yield* ed25519KeyPair(bytes.slice(MEGOLM_RATCHET_LENGTH)) };
  });

/** Fills the last 64 bytes with the signature of all before them, and gives the whole as base64. */
function* signInPlace(key: Ed25519KeyPair, bytes: Uint8Array): Procedure<string> {
  const offset = bytes.length - SIGNATURE_LENGTH;
  bytes.set(yield* signEd25519(key, bytes.subarray(0, offset)), offset);
  return encodeBase64(bytes);
}

/** The session-sharing format at the current index. */
export function sessionKeyOf({ ratchet, signingKey }: OutboundGroupState): Procedure<string> {
  const unsigned = layOutSessionKey({ index: ratchet.index, ratchet: ratchet.data, signingKey: signingKey.publicKey });
  return lendSecret(unsigned, () => signInPlace(signingKey, unsigned));
}

/** Leaves `session` as it is. The message must not be sent unless the state returned replaces it. */
export function* encryptGroupMessage(
  session: OutboundGroupState,
  plaintext: Uint8Array,
): Procedure<{ session: OutboundGroupState; message: string }> {
  const { version, ratchet, signingKey } = session;
  if (ratchet.index === MAX_UINT32) {
    throw new OlmError("LIMIT_EXCEEDED", "The group session has run out of message indices: create a new one");
  }
  const layOut = (ciphertext: Uint8Array) => layOutMegolmMessage({ index: ratchet.index, ciphertext }, version);
  const unsigned = yield* sealMessage(
    ratchet.data,
    MESSAGE_KEYS_INFO,
    plaintext,
    layOut,
    macLength(version),
    SIGNATURE_LENGTH,
  );
  const message = yield* signInPlace(signingKey, unsigned);
  return { session: { version, ratchet: advanceRatchet(ratchet, ratchet.index + 1), signingKey }, message };
}
