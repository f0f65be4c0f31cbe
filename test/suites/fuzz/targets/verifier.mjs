// The fast Ed25519 verifier against the plain reference, and its field arithmetic against BigInt.
import assert from "node:assert/strict";
import { bytesToNumberLE } from "@noble/curves/utils.js";
import { verifySignature } from "olm-ts";
import { CombCache } from "../../../../src/crypto/verifier/cache.js";
import { fromBigInt, invert, isSquare, toBigInt } from "../../../../src/crypto/verifier/field.js";
import { add, element, multiply, square, subtract } from "../../../../src/crypto/verifier/limbs.js";
import { verifySignatures } from "../../../../src/crypto/verifier/signatures.js";
import { isEd25519PublicKey, verifyEd25519Many } from "../../../../src/crypto/verify.js";
import { bytesOf, join, toBase64 } from "../../../support/core/forge.mjs";
import * as reference from "../../../support/crypto/ed25519-reference.mjs";
import { attempt } from "../checks.mjs";
import { Input } from "../input.mjs";
import { dataOf, stepsOf } from "../seeds.mjs";

const { craft, L, P, Point, referenceVerify, sha512, SMALL_ORDER, strictPoint, toBytes } = reference;

/** With the smallest tables, in a batch large enough for the biggest that a key gets, and through the public API. */
function compare(publicKey, item) {
  const expected = referenceVerify(publicKey, item.message, item.signature);
  assert.equal(verifySignatures(publicKey, [item], sha512, new CombCache())[0], expected);
  assert.deepEqual(verifyEd25519Many(publicKey, Array(9).fill(item)), Array(9).fill(expected));
  const verify = () => (verifySignature(toBase64(publicKey), item.message, toBase64(item.signature)), true);
  assert.equal(attempt(verify) ?? false, expected);
}

const integer = (input) => bytesToNumberLE(input.take(32));
const EDGES = [0n, 1n, L - 1n, L, P - 1n, P, 2n ** 255n - 1n].map(toBytes);

export const cases = {
  "any key and signature": {
    seeds: stepsOf(/^ed25519\.verify/).map((step) =>
      join(bytesOf(step.key), bytesOf(step.signature), dataOf(step.message).subarray(0, 200)),
    ),
    run(bytes) {
      const input = new Input(bytes);
      const publicKey = input.take(32);
      assert.equal(isEd25519PublicKey(publicKey), strictPoint(publicKey) !== undefined);
      compare(publicKey, { signature: input.take(64), message: input.rest });
    },
  },
  // Random bytes never satisfy the equation. Here the fuzzer picks the scalars, a torsion point for each, and a
  // multiple of L to add to S.
  "signatures that satisfy the equation": {
    seeds: EDGES.flatMap((edge, i) => [join([i, 0, 0], edge, EDGES[2]), join([0, i, i % 2], EDGES[1], edge)]),
    run(bytes) {
      const input = new Input(bytes);
      const [T, U, excess] = [input.pick(SMALL_ORDER), input.pick(SMALL_ORDER), input.pick([0n, 1n, 0n, 0n, 0n, 14n])];
      const [a, r] = [integer(input) % L, integer(input) % L];
      const [A, R] = [Point.BASE.multiplyUnsafe(a).add(T), Point.BASE.multiplyUnsafe(r).add(U)].map((p) => p.toBytes());
      const { message, signature } = craft(a, A, r, R, input.rest);
      signature.set(toBytes(bytesToNumberLE(signature.subarray(32)) + excess * L), 32);
      compare(A, { message, signature });
    },
  },
  "field arithmetic": {
    seeds: EDGES.map((edge, i) => join(edge, EDGES.at(-i))),
    run(bytes) {
      const input = new Input(bytes);
      const [x, y] = [integer(input), integer(input)].map((value) => BigInt.asUintN(255, value));
      const [a, b, sum, difference] = [fromBigInt(element(), x), fromBigInt(element(), y), element(), element()];
      add(sum, a, b);
      subtract(difference, a, b);
      multiply(a, sum, difference);
      square(b, sum);
      assert.equal(toBigInt(a), (((x * x - y * y) % P) + P) % P);
      assert.equal(toBigInt(b), (x + y) ** 2n % P);
      const value = toBigInt(a);
      invert(b, a);
      assert.equal(toBigInt(b), value && Point.Fp.inv(value));
      assert.equal(isSquare(a), Point.Fp.pow(value, (P - 1n) / 2n) !== P - 1n);
    },
  },
};
