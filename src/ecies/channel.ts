// The secure channel of QR-code login (MSC4108). G shows the QR code; S scans it and sends the first message.
import { CHACHA_NONCE_LENGTH, chachaDecrypt, chachaEncrypt } from "../crypto/chacha.js";
import { diffieHellman } from "../crypto/curve25519.js";
import { hkdfSha512 } from "../crypto/hashes/hkdf-sha512.js";
import { runSync } from "../crypto/procedure.js";
import { decodeBase64, encodeBase64 } from "../encoding/base64.js";
import { encodeUint32, MAX_UINT32, withSecret, type Bytes } from "../encoding/bytes.js";
import { encodeUtf8 } from "../encoding/utf8.js";
import { OlmError } from "../errors.js";
import type { Curve25519KeyPair } from "../state/keys.js";
import { MAX_MESSAGE_BYTES } from "../state/limits.js";

/** The counter is the nonce. It is not sent, so messages must arrive in order. */
interface Direction {
  readonly key: Uint8Array;
  readonly counter: number;
}

export interface Channel {
  readonly publicKey: Uint8Array;
  readonly sending: Direction;
  readonly receiving: Direction;
  readonly checkCode: Uint8Array;
}

export const channelSecrets = ({ sending, receiving }: Channel): Uint8Array[] => [sending.key, receiving.key];

export function deriveChannel(role: "G" | "S", ours: Curve25519KeyPair, theirs: Uint8Array, prefix: string): Channel {
  const keys = (role === "G" ? [ours.publicKey, theirs] : [theirs, ours.publicKey]).map(encodeBase64).join("|");
  return withSecret(runSync(diffieHellman(ours, theirs, "Their ECIES key")), (secret) => {
    const derive = (label: string, length: number) =>
      hkdfSha512(secret, encodeUtf8(`${prefix}_${label}|${keys}`), length);
    return {
      publicKey: ours.publicKey,
      sending: { key: derive(`ENCKEY_${role}`, 32), counter: 0 },
      receiving: { key: derive(`ENCKEY_${role === "G" ? "S" : "G"}`, 32), counter: 0 },
      checkCode: derive("CHECKCODE", 2),
    };
  });
}

/** The counter, little-endian. */
function nonceOf({ counter }: Direction): Uint8Array {
  if (counter > MAX_UINT32) throw new OlmError("LIMIT_EXCEEDED", "The channel has run out of nonces");
  const nonce = new Uint8Array(CHACHA_NONCE_LENGTH);
  nonce.set(encodeUint32(counter).reverse());
  return nonce;
}

const advance = ({ key, counter }: Direction): Direction => ({ key, counter: counter + 1 });

/** Leaves `channel` as it is. The message must not be sent unless the channel returned replaces it. */
export function encryptEcies(channel: Channel, plaintext: Uint8Array): { channel: Channel; message: string } {
  const message = encodeBase64(chachaEncrypt(channel.sending.key, nonceOf(channel.sending), plaintext));
  return { channel: { ...channel, sending: advance(channel.sending) }, message };
}

/** Leaves `channel` as it is. */
export function decryptEcies(channel: Channel, message: unknown): { channel: Channel; plaintext: Bytes } {
  const ciphertext = decodeBase64(message, "The ECIES message", MAX_MESSAGE_BYTES);
  const plaintext = chachaDecrypt(channel.receiving.key, nonceOf(channel.receiving), ciphertext);
  if (!plaintext) {
    const fault = "it was altered, is out of order, or was made for another channel";
    throw new OlmError("BAD_MESSAGE_MAC", `The ECIES message's tag is wrong: ${fault}`);
  }
  return { channel: { ...channel, receiving: advance(channel.receiving) }, plaintext };
}
