// The encryption around a pickle of any format. It has no nonce: one state under one key always gives the same text.
import { openMessage, sealMessage } from "../crypto/envelope.js";
import { runSync, type Procedure } from "../crypto/procedure.js";
import { requireString, tooLarge } from "../encoding/arguments.js";
import { base64Length, decodeBase64, encodeBase64 } from "../encoding/base64.js";
import { concatBytes } from "../encoding/bytes.js";
import { encodeUtf8 } from "../encoding/utf8.js";
import { OlmError } from "../errors.js";
import { MAX_PICKLE_LENGTH } from "../state/limits.js";

const INFO = /* @__PURE__ */ encodeUtf8("Pickle");
const MAC_LENGTH = 8;

function layOut(ciphertext: Uint8Array): Uint8Array {
  // What we would refuse to read must not be written.
  if (base64Length(ciphertext.length + MAC_LENGTH) > MAX_PICKLE_LENGTH) throw tooLarge("The pickle", MAX_PICKLE_LENGTH);
  return concatBytes([ciphertext, new Uint8Array(MAC_LENGTH)]);
}

export const sealPickle = (plaintext: Uint8Array, key: Uint8Array): string =>
  encodeBase64(runSync(sealMessage(key, INFO, plaintext, layOut, MAC_LENGTH)));

/** The plaintext, which the caller must wipe. */
export function* decryptPickle(pickle: unknown, key: Uint8Array): Procedure<Uint8Array> {
  if (requireString(pickle, "The pickle").length > MAX_PICKLE_LENGTH) throw tooLarge("The pickle", MAX_PICKLE_LENGTH);
  const bytes = decodeBase64(pickle, "The pickle");
  if (bytes.length < 16 + MAC_LENGTH || bytes.length % 16 !== MAC_LENGTH) {
    throw new OlmError("CORRUPTED_PICKLE", `No pickle has ${bytes.length} bytes: it is cut short, or not a pickle`);
  }
  const ciphertext = bytes.subarray(0, -MAC_LENGTH);
  const sealed = { ciphertext, authenticated: ciphertext, mac: bytes.subarray(-MAC_LENGTH) };
  try {
    return yield* openMessage(key, INFO, sealed, MAC_LENGTH);
  } catch (error) {
    if (!(error instanceof OlmError)) throw error;
    throw error.code === "BAD_MESSAGE_MAC"
      ? new OlmError("BAD_PICKLE_KEY", "The pickle key is wrong, or the pickle has been altered")
      : new OlmError("CORRUPTED_PICKLE", "The pickle's key is right, but its padding is wrong");
  }
}

export const openPickle = (pickle: unknown, key: Uint8Array): Uint8Array => runSync(decryptPickle(pickle, key));
