// Tells the five wire formats apart, and gives what is public in each.
import { decodeMegolmMessage } from "../codec/megolm.js";
import { decodeNormalMessage, decodePreKeyMessage } from "../codec/olm.js";
import { decodeSessionExport, decodeSessionKey } from "../codec/session-key.js";
import { verifyEd25519 } from "../crypto/verify.js";
import { encodeBase64 } from "../encoding/base64.js";
import { OlmError } from "../errors.js";
import { sessionIdOfPreKey } from "../olm/handshake.js";
import type { Version } from "../state/version.js";
import { CommandError } from "./command.js";
import type { Facts } from "./print.js";

export type WireFacts = Facts & { kind: string };

const versionIn = (message: Uint8Array): Version => (message[0] === 4 ? 2 : 1);

function normalMessage(bytes: Uint8Array): WireFacts {
  const sessionVersion = versionIn(bytes);
  const { ratchetKey, index, ciphertext } = decodeNormalMessage(bytes, { version: sessionVersion });
  return {
    kind: "olm-message",
    type: 1,
    sessionVersion,
    ratchetKey: encodeBase64(ratchetKey),
    chainIndex: index,
    ciphertextBytes: ciphertext.length,
  };
}

function preKeyMessage(bytes: Uint8Array): WireFacts {
  const preKey = decodePreKeyMessage(bytes);
  const { identityKey, baseKey, oneTimeKey, message } = preKey;
  return {
    ...normalMessage(message),
    kind: "olm-pre-key-message",
    type: 0,
    sessionId: sessionIdOfPreKey(preKey),
    identityKey: encodeBase64(identityKey),
    baseKey: encodeBase64(baseKey),
    oneTimeKey: encodeBase64(oneTimeKey),
  };
}

function megolmMessage(bytes: Uint8Array): WireFacts {
  const sessionVersion = versionIn(bytes);
  const { index, ciphertext } = decodeMegolmMessage(bytes, { version: sessionVersion });
  return { kind: "megolm-message", sessionVersion, messageIndex: index, ciphertextBytes: ciphertext.length };
}

function sessionKey(bytes: Uint8Array): WireFacts {
  const { signingKey, index, signed, signature } = decodeSessionKey(bytes);
  // In an altered key, what stands in the id's place could be part of the ratchet.
  if (!verifyEd25519(signingKey, signed, signature)) {
    throw new OlmError("BAD_SIGNATURE", "The input is a Megolm session key whose signature is wrong: it was altered");
  }
  return { kind: "megolm-session-key", sessionId: encodeBase64(signingKey), firstKnownIndex: index };
}

function sessionExport(bytes: Uint8Array): WireFacts {
  const { signingKey, index } = decodeSessionExport(bytes);
  return { kind: "megolm-session-export", sessionId: encodeBase64(signingKey), firstKnownIndex: index };
}

/** What `bytes` is, if it is a whole message, session key or export. */
export function describeWire(bytes: Uint8Array): WireFacts | undefined {
  for (const describe of [preKeyMessage, normalMessage, megolmMessage, sessionKey, sessionExport]) {
    try {
      return describe(bytes);
    } catch (error) {
      if (!(error instanceof OlmError) || error.code === "BAD_SIGNATURE") throw error;
    }
  }
  return undefined;
}

/** The error for bytes that are nothing known, with the best guess at what they were. */
export function unrecognised(bytes: Uint8Array): CommandError {
  const [first, second] = bytes;
  const isMessage = (first === 3 || first === 4) && (second === 0x08 || second === 0x0a);
  let guess = "they are no Olm or Megolm message, session key or pickle, or one that is cut short";
  if (bytes.length === 32) guess = "that is the size of a bare key or session id, and nothing in it says which";
  else if (isMessage)
    guess = `they begin as ${second === 8 ? "a Megolm" : "an Olm"} message, but are cut short or damaged`;
  else if (first === 2 && second === 0) guess = "they begin as a Megolm session key, which has 229";
  else if (first === 1 && second === 0) guess = "they begin as a Megolm session export, which has 165";
  return new CommandError("BAD_INPUT", `The input decodes to ${bytes.length} bytes: ${guess}`);
}
