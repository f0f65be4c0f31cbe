// Signatures for the differential test, by key. `valid` is what their construction says the verdict must be.
import { createPrivateKey, createPublicKey, sign } from "node:crypto";
import { bytesToNumberLE, concatBytes } from "@noble/curves/utils.js";
import { challenge, craft, L, P, Point, seededIntegers, SMALL_ORDER, toBytes } from "./ed25519-reference.mjs";

const random = seededIntegers("cases");
const scalar = () => random() % L;
const bytes = (length) => Uint8Array.from({ length }, (_, i) => (i * 151 + length) & 255);
const fresh = () => toBytes(scalar());
const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
const flip = (source, bit) => source.map((byte, i) => (i === bit >> 3 ? byte ^ (1 << (bit & 7)) : byte));
const bad = (message, signature) => ({ message, signature, valid: false });
const pair = (k = scalar()) => [k, Point.BASE.multiply(k)];

/** Every encoding of a point of small order, and every y from p up, with either sign. */
export const badEncodings = [...new Set(SMALL_ORDER.map((T) => T.y)), ...times(19, (i) => P + BigInt(i))]
  .flatMap((y) => [y, y | (1n << 255n)])
  .map(toBytes);

function signedByOpenSsl(lengths) {
  const der = Buffer.concat([Buffer.from("302e020100300506032b657004220420", "hex"), fresh()]);
  const key = createPrivateKey({ key: der, format: "der", type: "pkcs8" });
  const publicKey = new Uint8Array(createPublicKey(key).export({ format: "der", type: "spki" }).subarray(-32));
  const item = (message) => ({ message, signature: new Uint8Array(sign(null, message, key)), valid: true });
  return { publicKey, items: lengths.map(bytes).map(item) };
}

function mutated() {
  const { publicKey, items } = signedByOpenSsl([8]);
  const [good] = items;
  const { message, signature } = good;
  const withS = (S) => bad(message, concatBytes(signature.subarray(0, 32), toBytes(S)));
  const S = bytesToNumberLE(signature.subarray(32));
  const mutations = [
    ...times(512, (bit) => bad(message, flip(signature, bit))),
    ...times(16, (i) => bad(flip(message, 4 * i), signature)),
    ...times(15, (i) => withS(S + BigInt(i + 1) * L)),
    ...[0n, L - 1n, L, L - S, (1n << 256n) - 1n].map(withS),
    ...[0, 32, 63, 65, 128].map((length) => bad(message, concatBytes(signature, signature).subarray(0, length))),
  ];
  const otherKeys = [
    ...times(32, (i) => flip(publicKey, 8 * i + (i % 8))),
    ...[0, 31, 33, 64].map((length) => concatBytes(publicKey, new Uint8Array(32)).subarray(0, length)),
  ];
  return [
    { publicKey, items: mutations.flatMap((item, i) => (i % 16 ? [item] : [good, item])) },
    ...otherKeys.map((key) => ({ publicKey: key, items: [bad(message, signature)] })),
  ];
}

/** A = a B + T and R = r B + U: the equation with a cofactor always holds, the one without only if U = -h T. */
function mixedOrder(T) {
  const [a, aB] = pair();
  const publicKey = aB.add(T).toBytes();
  const items = SMALL_ORDER.flatMap((U) => {
    const [r, rB] = pair();
    const R = rB.add(U).toBytes();
    return times(4, fresh).map((message) => {
      const hT = T.multiplyUnsafe(challenge(R, publicKey, message) % 8n);
      return { ...craft(a, publicKey, r, R, message), valid: hT.add(U).is0() };
    });
  });
  return { publicKey, items };
}

/** Searches for a message for which the equation holds, so that only the strict checks can refuse it. */
function satisfying(a, publicKey, T, r, R, U) {
  for (;;) {
    const message = fresh();
    const hT = T.multiplyUnsafe(challenge(R, publicKey, message) % 8n);
    if (hT.add(U).is0()) return { ...craft(a, publicKey, r, R, message), valid: false };
  }
}

function smallOrderR() {
  const T = SMALL_ORDER.find((point) => !point.double().double().is0());
  const [a, aB] = pair();
  const publicKey = aB.add(T).toBytes();
  const holding = SMALL_ORDER.map((U) => satisfying(a, publicKey, T, 0n, U.toBytes(), U));
  const encodings = badEncodings.map((R) => ({ ...craft(a, publicKey, 0n, R, fresh()), valid: false }));
  return { publicKey, items: [...holding, ...encodings] };
}

/** S is made for R's bytes with one bit changed, so the equation gives a point one bit away from them. */
function nearMisses() {
  const [[a, aB], [r, rB]] = [pair(), pair()];
  const publicKey = aB.toBytes();
  const item = (R, valid) => ({ ...craft(a, publicKey, r, R, fresh()), valid });
  const bits = [0, 21, 22, 63, 64, 127, 128, 233, 234, 254, 255];
  return { publicKey, items: [item(rB.toBytes(), true), ...bits.map((bit) => item(flip(rB.toBytes(), bit), false))] };
}

function badKey(publicKey) {
  const y = (bytesToNumberLE(publicKey) & ((1n << 255n) - 1n)) % P;
  const T = SMALL_ORDER.some((point) => point.y === y) ? Point.fromBytes(publicKey, true) : Point.ZERO;
  const [r, rB] = pair();
  return { publicKey, items: [satisfying(0n, publicKey, T, r, rB.toBytes(), Point.ZERO)] };
}

export const families = {
  "signed by OpenSSL": times(24, (i) => signedByOpenSsl([0, 47 + i, 48 * i, 1000])),
  mutated: mutated(),
  "R wrong in one bit, its sign included": [nearMisses()],
  "mixed-order A and R": SMALL_ORDER.map(mixedOrder),
  "small-order or non-canonical R": [smallOrderR()],
  "small-order or non-canonical A": badEncodings.map(badKey),
};
