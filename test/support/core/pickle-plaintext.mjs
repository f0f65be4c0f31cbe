// Looks inside pickles with node:crypto alone, so that what is learnt about a peer owes nothing to this library.
import { createCipheriv, createDecipheriv, createHmac, hkdfSync } from "node:crypto";
import { PICKLE_KEY } from "../peers/peer.mjs";

function envelopeKeys(key) {
  // HMAC pads its key with zeros, so no salt is the same as an empty one.
  const keys = Buffer.from(hkdfSync("sha256", Buffer.from(key), Buffer.alloc(0), "Pickle", 80));
  return { aes: keys.subarray(0, 32), mac: keys.subarray(32, 64), iv: keys.subarray(64) };
}

export function open(pickle, key = PICKLE_KEY) {
  const { aes, iv } = envelopeKeys(key);
  const cipher = createDecipheriv("aes-256-cbc", aes, iv);
  return Buffer.concat([cipher.update(Buffer.from(pickle, "base64").subarray(0, -8)), cipher.final()]);
}

export function seal(plaintext, key = PICKLE_KEY) {
  const { aes, mac, iv } = envelopeKeys(key);
  const cipher = createCipheriv("aes-256-cbc", aes, iv);
  const ciphertext = Buffer.concat([cipher.update(plaintext), cipher.final()]);
  const tag = createHmac("sha256", mac).update(ciphertext).digest().subarray(0, 8);
  return Buffer.concat([ciphertext, tag]).toString("base64").replace(/=+$/, "");
}

/** The JSON in a vodozemac or goolm pickle. */
export function openJson(pickle, key) {
  const text = open(pickle, key).toString();
  return JSON.parse(text.slice(text.indexOf("{"), text.lastIndexOf("}") + 1));
}

export function sealJson(json, format, key) {
  return seal(`${format === "goolm-json" ? "\x01" : ""}${JSON.stringify(json)}`, key);
}

/** The number in a key id of 4 or 8 bytes. */
export const idNumber = (id) => parseInt(Buffer.from(id, "base64").toString("hex"), 16);

const entries = (plaintext, at, size) =>
  Array.from({ length: plaintext.readUInt32BE(at) }, (_, i) => plaintext.subarray(at + 4 + i * size).subarray(0, size));

/** Views into a version 4 account in libolm's format: writing to one changes `plaintext`. */
export function openAccount(pickle, key) {
  const plaintext = open(pickle, key);
  const oneTimeKeys = entries(plaintext, 164, 69);
  return {
    plaintext,
    publicKey: plaintext.subarray(4, 36),
    privateKey: plaintext.subarray(36, 100),
    curvePublicKey: plaintext.subarray(100, 132),
    oneTimeKeys,
    ids: oneTimeKeys.map((entry) => entry.readUInt32BE()),
    fallbackAt: 168 + 69 * oneTimeKeys.length,
    counter: plaintext.readUInt32BE(plaintext.length - 4),
  };
}

/** The same for an Olm session. */
export function openSession(pickle, key) {
  const plaintext = open(pickle, key);
  const chainsAt = 137 + 100 * plaintext.readUInt32BE(133);
  const chains = entries(plaintext, chainsAt, 68);
  const skipped = entries(plaintext, chainsAt + 4 + 68 * chains.length, 68);
  return { plaintext, chainsAt, chains, skipped, skippedIndices: skipped.map((entry) => entry.readUInt32BE(64)) };
}
