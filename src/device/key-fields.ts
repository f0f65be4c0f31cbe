import { KEY_LENGTH } from "../crypto/public-key.js";
import type { Reader } from "../pickle/binary.js";
import type { Curve25519KeyPair, Ed25519KeyPair } from "../state/keys.js";
import { optional, readOptional, type Field } from "../storage/record-type.js";

export const readKey = (reader: Reader): Uint8Array => reader.bytes(KEY_LENGTH, "key");

export const curve25519Pair = (pair: Curve25519KeyPair): Field => [pair.publicKey, pair.privateKey];

export const readCurve25519Pair = (reader: Reader): Curve25519KeyPair => ({
  publicKey: readKey(reader),
  privateKey: readKey(reader),
});

export const ed25519Pair = (pair: Ed25519KeyPair): Field => [
  pair.publicKey,
  pair.expandedKey,
  optional(pair.seed, (seed) => seed),
];

export const readEd25519Pair = (reader: Reader): Ed25519KeyPair => ({
  publicKey: readKey(reader),
  expandedKey: reader.bytes(2 * KEY_LENGTH, "expanded key"),
  seed: readOptional(reader, "seed", () => readKey(reader)),
});
