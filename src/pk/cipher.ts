// The cipher of the key backup algorithm m.megolm_backup.v1.curve25519-aes-sha2.
import { curve25519KeyPair, diffieHellman } from "../crypto/curve25519.js";
import { computeMac, encryptBody, openMessage, withEnvelopeKeys } from "../crypto/envelope.js";
import { lendSecret, type Procedure } from "../crypto/procedure.js";
import { decodePublicKey, KEY_LENGTH } from "../crypto/public-key.js";
import type { Random } from "../crypto/random.js";
import { requireRecord } from "../encoding/arguments.js";
import { decodeBase64, encodeBase64 } from "../encoding/base64.js";
import type { Bytes } from "../encoding/bytes.js";
import type { Curve25519KeyPair } from "../state/keys.js";
import { MAX_MESSAGE_BYTES } from "../state/limits.js";

/** The `session_data` of a backed-up room key. All three are base64. */
export interface PkMessage {
  ciphertext: string;
  /** Covers no part of the ciphertext. */
  mac: string;
  ephemeral: string;
}

export const PK_MAC_LENGTH = 8;

/** The HKDF info, and also all that the MAC covers: a fault of libolm's that every implementation has to share. */
const NOTHING = /* @__PURE__ */ new Uint8Array(0);

export const pkSecrets = (key: Curve25519KeyPair): Uint8Array[] => [key.privateKey];

export const encryptPk = (recipientKey: Uint8Array, plaintext: Uint8Array, random: Random): Procedure<PkMessage> =>
  lendSecret(random(KEY_LENGTH), function* (privateKey) {
    const ephemeral = yield* curve25519KeyPair(privateKey);
    return yield* lendSecret(yield* diffieHellman(ephemeral, recipientKey, "The recipient's key"), (secret) =>
      withEnvelopeKeys(secret, NOTHING, function* (keys) {
        return {
          ciphertext: encodeBase64(yield* encryptBody(keys, plaintext)),
          mac: encodeBase64(computeMac(keys, NOTHING, PK_MAC_LENGTH)),
          ephemeral: encodeBase64(ephemeral.publicKey),
        };
      }),
    );
  });

/** Checks a caller's {@link PkMessage}. */
export function readPkMessage(message: unknown): Record<keyof PkMessage, Uint8Array> {
  const { ephemeral, mac, ciphertext } = requireRecord(message, "The message");
  return {
    ephemeral: decodePublicKey(ephemeral, "The ephemeral key"),
    mac: decodeBase64(mac, "The MAC", MAX_MESSAGE_BYTES),
    ciphertext: decodeBase64(ciphertext, "The ciphertext", MAX_MESSAGE_BYTES),
  };
}

export function* decryptPk(key: Curve25519KeyPair, message: Record<keyof PkMessage, Uint8Array>): Procedure<Bytes> {
  return yield* lendSecret(yield* diffieHellman(key, message.ephemeral, "The ephemeral key"), (secret) =>
    openMessage(secret, NOTHING, { ...message, authenticated: NOTHING }, PK_MAC_LENGTH),
  );
}
