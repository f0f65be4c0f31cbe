// Stands in for `#engine`. It gives the Node engine's results, and also counts the work, remembers the results of curve
// operations, and shows the checks each plaintext that is encrypted.
import { engine as node } from "../../../../src/crypto/engines/node.ts";

const MAX_REMEMBERED = 100_000;
const text = (bytes) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("latin1");
/** In CBC the last block depends on all the others. */
const nameOf = (ciphertext) => text(ciphertext.subarray(-16));

export const meter = { curveOperations: 0 };
const plaintexts = new Map();
export const plaintextOf = (ciphertext) => plaintexts.get(nameOf(ciphertext));
export const forgetPlaintexts = () => plaintexts.clear();

function remembered(operation, inputsOf) {
  const results = new Map();
  return (...args) => {
    meter.curveOperations++;
    const name = inputsOf(...args).reduce((all, bytes) => all + text(bytes), "");
    if (results.size === MAX_REMEMBERED) results.clear();
    if (!results.has(name)) results.set(name, operation(...args));
    const result = results.get(name);
    return result instanceof Uint8Array ? result.slice() : result;
  };
}

export const engine = {
  ...node,
  x25519PublicKey: remembered(node.x25519PublicKey, (key) => [key]),
  x25519: remembered(node.x25519, (ours, theirs) => [ours.privateKey, theirs]),
  ed25519PublicKey: remembered(node.ed25519PublicKey, (key) => [key.expandedKey]),
  ed25519Sign: remembered(node.ed25519Sign, (key, message) => [key.expandedKey, key.publicKey, message]),
  ed25519Verify: remembered(node.ed25519Verify, (key, message, signature) => [key, signature, message]),
  aesCbcEncrypt(key, iv, plaintext) {
    const ciphertext = node.aesCbcEncrypt(key, iv, plaintext);
    plaintexts.set(nameOf(ciphertext), Buffer.from(plaintext).toString());
    return ciphertext;
  },
};
