// The asynchronous APIs' way of running an operation, in the shape of an engine, and platforms with faults to run it on.
import { webcrypto } from "node:crypto";
import { runAsync } from "../../../src/crypto/async/run.ts";
import { engine as portable } from "../../../src/crypto/engines/portable.ts";

export const OPERATIONS = [
  "aesCbcEncrypt",
  "aesCbcDecrypt",
  "x25519PublicKey",
  "x25519",
  "ed25519PublicKey",
  "ed25519Sign",
];

function* only(operation) {
  return yield operation;
}

export const asyncEngine = {
  ...portable,
  ...Object.fromEntries(
    OPERATIONS.map((name) => [name, (...parameters) => runAsync(only((engine) => engine[name](...parameters)))]),
  ),
};

const METHODS = ["importKey", "exportKey", "encrypt", "decrypt", "deriveBits", "sign", "verify"];

/** A `crypto` with Node's WebCrypto, but for `changes`, each of which is given the real method first. */
export function cryptoWith(changes) {
  const methodOf = (name) => {
    const real = webcrypto.subtle[name].bind(webcrypto.subtle);
    return changes[name] ? async (...parameters) => changes[name](real, ...parameters) : real;
  };
  return {
    getRandomValues: (array) => webcrypto.getRandomValues(array),
    subtle: changes && Object.fromEntries(METHODS.map((name) => [name, methodOf(name)])),
  };
}
