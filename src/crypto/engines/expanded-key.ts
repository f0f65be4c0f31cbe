// libolm stores only the expanded Ed25519 key, while noble's and Node's signers want the seed.
// These are the steps of RFC 8032, 5.1.5 and 5.1.6, that follow the expansion, on noble's points and scalars.
import { ed25519 } from "@noble/curves/ed25519.js";
import { concatBytes, withSecret, type Bytes } from "../../encoding/bytes.js";
import type { Ed25519KeyPair } from "../../state/keys.js";
import type { Engine } from "./engine.js";
import { readInteger, writeInteger } from "../integers.js";

const toScalar = (bytes: Uint8Array): bigint => ed25519.Point.Fn.create(readInteger(bytes));
const timesBase = (scalar: bigint): Bytes => ed25519.Point.BASE.multiply(scalar).toBytes().slice();

export const publicKeyOfExpanded = (expandedKey: Uint8Array): Bytes => timesBase(toScalar(expandedKey.subarray(0, 32)));

export function signWithExpanded(
  engine: Pick<Engine, "sha512">,
  { expandedKey, publicKey }: Ed25519KeyPair,
  message: Uint8Array,
): Bytes {
  const { Fn } = ed25519.Point;
  const r = withSecret(engine.sha512([expandedKey.subarray(32), message]), toScalar);
  const R = timesBase(r);
  const k = toScalar(engine.sha512([R, publicKey, message]));
  const S = Fn.add(r, Fn.mul(k, toScalar(expandedKey.subarray(0, 32))));
  return concatBytes([R, writeInteger(S)]);
}
